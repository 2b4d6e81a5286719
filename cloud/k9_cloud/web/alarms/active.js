// Which alarms this phone shows, in which order, and which of them it sounds.

import { team } from "../live.js";
import { phone, strapAlarm } from "../strap/state.js";
import { acknowledgedHere, keyOf, silenceKey } from "./acknowledgements.js";
import { connectionAlarm } from "./connection.js";
import { isActive, levelOf, rankOf } from "./traits.js";

/**
 * An alarm that is `calling` sounds, and asks for an answer. The phone's own alarms have no `alert`.
 * One that is `silenced` is answered on this phone alone, and can still be acknowledged.
 * @typedef {{key: string, level: Level, text: string, state: "calling" | "answered" | "quiet", silenced?: boolean,
 *   buzzes?: boolean}} Alarm
 * @typedef {import("./traits.js").Level} Level
 * @typedef {Alarm & {dog: Dog, alert: Alert}} AlertItem
 * @typedef {Alarm & {dog?: Dog, alert?: Alert}} Item
 */

/** @type {Level[]} */
const LOUDEST_FIRST = ["heartbeat", "urgent", "line", "strain", "minor"];

/** @param {Item} item */
export const isUrgent = ({ level }) => level === "heartbeat" || level === "urgent";

/** @type {(a: Item, b: Item) => number} An urgent alarm keeps its place when it is answered. */
const mostUrgentFirst = (a, b) =>
  Number(isUrgent(b)) - Number(isUrgent(a)) ||
  Number(b.state === "calling") - Number(a.state === "calling") ||
  LOUDEST_FIRST.indexOf(a.level) - LOUDEST_FIRST.indexOf(b.level) ||
  Number(!a.alert) - Number(!b.alert) ||
  (a.alert && b.alert ? rankOf(a.alert) - rankOf(b.alert) || b.alert.since_ms - a.alert.since_ms : 0);

/** @returns {AlertItem[]} */
function fromTheService() {
  const here = new Set(acknowledgedHere());
  return [...team.dogs.values()].flatMap((dog) =>
    [...dog.alerts, ...dog.unseen].map((alert) => {
      const key = keyOf(dog, alert);
      const isAcknowledged = alert.acknowledged || here.has(key);
      const silenced = !isAcknowledged && here.has(silenceKey(key));
      const state = isAcknowledged || silenced ? "answered" : alert.quiet ? "quiet" : "calling";
      // An acknowledgement also stops the buzzer by which a dog that is out of coverage may be found.
      const buzzes =
        alert.urgent && isActive(alert) && !isAcknowledged && Boolean(alert.by_radio || dog.vitals?.by_radio);
      return { dog, alert, key, state, silenced, buzzes, level: levelOf(alert), text: alert.text };
    }),
  );
}

/** @returns {Item[]} */
function fromThisPhone() {
  /** @type {Item[]} */
  const items = [];
  if (phone.alarm) {
    const dog = team.dogs.get(phone.strap?.dog ?? "");
    items.push({ ...phone.alarm, dog, state: strapAlarm() ? "calling" : "answered" });
  }
  const cause = connectionAlarm();
  if (cause) items.push({ key: "line", level: "line", text: `${cause}: watch the dog`, state: "calling" });
  return items;
}

/** `holding` are active now. `past` ended or came late, and nobody has seen them. */
export function activeAlarms() {
  const alerts = fromTheService();
  /** @type {Item[]} */
  const holding = [...alerts.filter(({ alert }) => isActive(alert)), ...fromThisPhone()].sort(mostUrgentFirst);
  const past = alerts.filter(({ alert, state }) => !isActive(alert) && state === "calling").sort(mostUrgentFirst);
  return { holding, past };
}
