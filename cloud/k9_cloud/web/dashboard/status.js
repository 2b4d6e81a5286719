// A dog's status, as the live screens show it. A number that is old or doubtful never looks like a fresh one.

import { isInMonitoredDrill, RADIO_ABSENT } from "../alarms/connection.js";
import { activeAlertsOf, concernOf, levelOf, traitsOf } from "../alarms/traits.js";
import { now } from "../api.js";
import { zoneOf } from "../charts/zones.js";
import { runningDrill } from "../edits/notes.js";
import { isCurrent, STALE_MS, staleMs, team } from "../live.js";
import { strapAlarmOn, strapOn } from "../strap/state.js";
import { signalOf, UNTRUSTED } from "../words.js";

const OFFLINE_MS = 8000;
// A dog that has sent nothing for so long, with no drill and no alert, is off duty.
const IDLE_MS = 30 * 60_000;
// For this long after work, a rate under the dog's `collapse_bpm` counts as low, not as rest.
const AFTER_WORK_MS = 120_000;
const OWN_RATE = "bpm, strap's own";

/**
 * The rate to show, where it is from, whether to trust it, and what is wrong.
 * @typedef {{bpm?: number | null, source: string, age?: number, stale?: boolean, trouble: string}} Assessment
 */

/** A phone that has a network cannot tell a weak signal from a service that hangs, so it blames neither. */
export const offlineMessage = () => (navigator.onLine ? "No answer from the service" : "This phone is offline");

/** What is wrong between this phone and the service. Empty if nothing is. */
export const outageMessage = () => (team.online ? (team.watching ? "" : "Fault at the service") : offlineMessage());

/** A summary stays current for long, so it counts only while the next one could reach this phone. */
const radioOutage = () => outageMessage() || (team.radio === "absent" ? RADIO_ABSENT : "");

/**
 * @param {Vitals} vitals
 * @param {number} age
 */
function silenceOf({ by_radio, by_phone, source }, age) {
  if (by_radio) return "No radio contact";
  const sender = by_phone ? "The strap's phone is" : source ? "Gateway" : "Harness";
  return age > OFFLINE_MS ? `${sender} offline` : "Waiting for data";
}

/**
 * @param {Vitals | null} vitals
 * @returns {Assessment}
 */
export function assessRate(vitals) {
  if (!vitals) return { trouble: outageMessage() || "No data yet", source: "bpm" };
  const age = now() - vitals.t_ms;
  const unit = vitals.by_radio ? "bpm, by radio" : vitals.source === "strap_rate" ? OWN_RATE : "bpm";
  const shown = {
    bpm: vitals.hr_bpm,
    source: vitals.sources > 1 ? `${unit}, 1 of ${vitals.sources} sources` : unit,
    age,
  };
  if (vitals.by_radio && radioOutage()) return { ...shown, stale: true, trouble: radioOutage() };
  if (age > staleMs(vitals)) return { ...shown, stale: true, trouble: outageMessage() || silenceOf(vitals, age) };
  if (vitals.ahead) return { ...shown, stale: true, trouble: "The sender's clock is ahead" };
  if (age < -OFFLINE_MS) return { ...shown, stale: true, trouble: "Waiting for data" };
  if (vitals.trusted) return { ...shown, trouble: "" };
  const trouble =
    (vitals.no_beats ? null : UNTRUSTED[vitals.untrusted ?? ""]) ?? signalOf(vitals)?.[1] ?? "No clear beats";
  if (vitals.pulse_bpm != null) return { bpm: vitals.pulse_bpm, source: "bpm, from motion", age, trouble };
  return { ...shown, stale: true, trouble };
}

/**
 * The rate of a strap on this phone, which is shown while the service has no current data, or only a summary.
 * @param {Dog} dog
 * @returns {Assessment | null}
 */
function assessLocalStrap(dog) {
  const strap = strapOn(dog);
  if (!strap) return null;
  const { vitals } = dog;
  if (vitals?.by_radio ? isCurrent(vitals) && strap.bpm == null : vitals && now() - vitals.t_ms <= STALE_MS)
    return null;
  if (strap.bpm == null)
    return { source: "bpm", trouble: signalOf({ ...strap, source: true })?.[1] ?? "No clear beats" };
  const trouble = team.online ? "Not at the service yet" : "Only this phone can sound an alarm";
  return { bpm: strap.bpm, source: OWN_RATE, trouble };
}

/**
 * Why the service expects no data from the dog. Empty if it does expect some.
 * @param {Dog} dog
 * @param {boolean} isHeard
 */
function whyUnmonitored(dog, isHeard) {
  if (dog.harness_off_ms != null) return "Harness off: not being watched";
  return !isHeard && runningDrill(dog) && !isInMonitoredDrill(dog) ? "Drill without a sensor" : "";
}

/**
 * @param {Dog} dog
 * @param {number} bpm
 */
function isLow({ limits, trace, effort }, bpm) {
  const hasWorked = () =>
    ["working", "recovering"].includes(effort?.state ?? "") ||
    trace.some(({ t_ms, hr_bpm }) => t_ms > now() - AFTER_WORK_MS && (hr_bpm ?? 0) >= limits.work_bpm);
  return bpm < limits.low_bpm || (bpm < limits.collapse_bpm && hasWorked());
}

/**
 * `vitals` are null unless they are current, and `zone` unless the rate is trusted too.
 * `byRadio` says that the rate is from a summary, which feeds neither the effort nor a cue.
 * While there is a `concern` about the dog's body, nothing may reassure.
 * `cue` is whether the dog may have found someone. That is good news, so a concern hides it.
 * `warning` is what is wrong, and `level` how loudly.
 * @param {Dog} dog
 */
export function statusOf(dog) {
  const [here, own] = [assessLocalStrap(dog), strapAlarmOn(dog)];
  const told = here ?? assessRate(dog.vitals);
  const { bpm = null, age = Infinity } = told;
  const byRadio = !here && Boolean(dog.vitals?.by_radio);
  const isFresh = dog.vitals && age <= staleMs(dog.vitals) && age >= -OFFLINE_MS && !dog.vitals.ahead;
  const present = !here && Boolean(isFresh) && !(byRadio && radioOutage());
  const holding = activeAlertsOf(dog);
  const [alert, stopped] = [holding.at(0), holding.find((one) => levelOf(one) === "heartbeat")];
  const unwatched = here ? "" : whyUnmonitored(dog, present);
  const trouble = stopped && team.online ? stopped.text : unwatched || told.trouble;
  const trusted = bpm != null && !trouble;
  const concern = concernOf(dog) ?? own;
  // A dangerously low rate must not be shown in the colour of the Rest zone.
  const low = trusted && (isLow(dog, bpm) || alert?.kind === "low_heart_rate");
  const idle = !here && !alert && (Boolean(unwatched) || (age > IDLE_MS && !runningDrill(dog)));
  // The reason for a missing rate replaces an alert that only says it is missing.
  const alerted = holding.filter((one) => one.urgent || !(trouble && traitsOf(one).rate_missing));
  // A card may have room for only one warning, so the most urgent comes first.
  const first = own ?? (alert?.urgent && team.online ? alert : null);
  const warnings = new Set([first?.text, trouble, ...alerted.map(({ text }) => text), concern?.text]);
  const warning = [...warnings].filter(Boolean).join(" · ");
  return {
    ...told,
    bpm,
    byRadio,
    trusted,
    low,
    concern: Boolean(concern) || low,
    warning,
    // While no heartbeat is found, any rate is from another sensor, or is an engine's vibration.
    stale: Boolean((told.stale || (stopped && !here)) && bpm != null),
    cue: present && !byRadio && trusted && !low && !concern && now() < (dog.cue?.until_ms ?? 0),
    vitals: present ? dog.vitals : null,
    zone: trusted && !low && !concern && dog.zones_bpm ? zoneOf(Math.round(bpm), dog.zones_bpm) : null,
    level: alert?.urgent || own ? "urgent" : idle ? "idle" : warning ? "warning" : "fine",
  };
}

/** @typedef {ReturnType<typeof statusOf>} Status */
