// The alarm for a lost connection: during a drill or at a van, the page rings if alerts can no longer reach it.

import { now } from "../api.js";
import { runningDrill } from "../edits/notes.js";
import { emit, events, team } from "../live.js";
import { activeAlertsOf } from "./traits.js";

// This allows for an outage of two seconds, a new connection and its first clock event.
const GRACE_MS = 8000;
// A dog that was heard so lately is taken to be out still.
const OUT_MS = 10 * 60_000;
export const RADIO_ABSENT = "The van's radio is not connected";

/** @typedef {{since: number | null, silenced: boolean}} Outage `since` is by `performance.now()`. */
/** @type {Outage} Between this phone and a service that watches. */
const line = { since: null, silenced: false };
/** @type {Outage} Between the service and its radio. */
const radio = { since: null, silenced: false };
let signedOutOnDuty = false;

/**
 * A drill without a sensor is watched only once a heart has been found in it.
 * @param {Dog} dog
 */
export function isInMonitoredDrill(dog) {
  const drill = runningDrill(dog);
  if (!drill || dog.harness_off_ms != null) return false;
  return drill.sensor !== false || dog.trace.some(({ t_ms, hr_bpm }) => hr_bpm != null && t_ms > drill.start_ms);
}

const drillIsOn = () => [...team.dogs.values()].some(isInMonitoredDrill);

/** At a van this page may be the only alarm, with or without a drill. @param {Dog} dog */
function isWatchedFromVan({ vitals, harness_off_ms }) {
  // A dog's data grows old during an outage, which must not end the alarm for that outage.
  const knownMs = now() - (line.since === null ? 0 : performance.now() - line.since);
  return Boolean(team.radio && vitals && harness_off_ms == null && knownMs - vitals.t_ms <= OUT_MS);
}

/** Whether someone relies on this page to ring. */
export const isOnDuty = () => drillIsOn() || [...team.dogs.values()].some(isWatchedFromVan);

const needsRadio = () => [...team.dogs.values()].some((dog) => dog.vitals?.by_radio && isWatchedFromVan(dog));

/** @param {Outage} outage */
const calls = ({ since, silenced }) => !silenced && since !== null && performance.now() - since > GRACE_MS;

/** Why the page rings. It is empty if it does not. */
export function connectionAlarm() {
  if (team.signedOut) return signedOutOnDuty && !line.silenced ? "Signed out" : "";
  if (calls(line) && isOnDuty()) return drillIsOn() ? "Connection lost during a drill" : "Connection to the van lost";
  return calls(radio) && needsRadio() ? RADIO_ABSENT : "";
}

/** An outage stays silent until it is over and begins again. */
export function silenceConnectionAlarm() {
  (connectionAlarm() === RADIO_ABSENT ? radio : line).silenced = true;
  emit("answers");
}

/**
 * @param {Outage} outage
 * @param {boolean} holds
 */
function note(outage, holds) {
  if (holds) outage.since ??= performance.now();
  else Object.assign(outage, { since: null, silenced: false });
}

export function monitorConnection() {
  events.addEventListener("online", () => team.online || note(line, true));
  // The page is about to forget its dogs, and with them any drill or siren.
  events.addEventListener("signedout", () => {
    signedOutOnDuty = isOnDuty() || [...team.dogs.values()].some((dog) => activeAlertsOf(dog).length);
    line.silenced = false;
  });
  // Only a clock event ends an outage, because a stream can open and fail at once.
  events.addEventListener("clock", () => {
    note(line, !team.watching);
    note(radio, team.radio === "absent");
  });
}
