// What is said about an alert beside the service's own text.

import { now } from "../api.js";
import { day, duration, timeOfDay } from "../words.js";
import { traitsOf } from "./traits.js";

/** @type {Record<string, string>} Only an alert that was seen to be over is called so. */
const OUTCOMES = {
  recovered: "Over",
  replaced: "Gave way to another alert",
  harness_off: "Ended with “Harness off”",
  unknown: "Lost from sight: how it ended is not known",
};

/** @param {number} ms */
export const timeOrDate = (ms) =>
  new Date(ms).toDateString() === new Date(now()).toDateString() ? timeOfDay(ms) : day(ms);

/**
 * The alert's text without what follows the colon, which tells the handler what to do.
 * @param {{text: string}} alert
 */
export const alertTitle = ({ text }) => text.split(":")[0];

/**
 * The alert's own screen. The history is searched by time, so the address has one.
 * @param {Dog} dog
 * @param {Alert} alert
 */
export const alertHref = (dog, { id, since_ms }) => `#/alert/${dog.id}/${id}?at=${since_ms}`;

/** @param {Alert} alert */
export function alertDetails(alert) {
  const { bpm, began_ms, until_ms, late, worsened_ms, imported, by_radio } = alert;
  const { about_dog, rate_missing } = traitsOf(alert);
  // An alert about the equipment shows no rate, because a good one may be from another sensor.
  const rate = bpm != null && (about_dog || rate_missing) && `${rate_missing ? "last " : ""}${Math.round(bpm)} bpm`;
  const time =
    until_ms == null
      ? `since ${timeOrDate(began_ms)}`
      : `${timeOrDate(began_ms)}, for ${duration(until_ms - began_ms)}`;
  const worse = worsened_ms && (until_ms == null ? "Worse" : "It got worse");
  return [worse, by_radio && "by radio", rate, time, late && !imported && "reported late"].filter(Boolean).join(" · ");
}

/** @param {Alert} alert */
export function outcomeOf({ until_ms, late, outcome }) {
  if (until_ms == null) return late ? "Not known to have ended" : "It still holds";
  return OUTCOMES[outcome ?? ""] ?? "A past alert";
}

/** @param {Alert} alert */
export function acknowledgementOf({ acknowledged, acknowledged_by: by, acknowledged_ms: ms, imported }) {
  if (imported) return "Found in a recording, so nobody was called";
  if (!acknowledged) return "Not acknowledged";
  return `Acknowledged${by ? ` by ${by}` : ""}${ms == null ? "" : ` at ${timeOrDate(ms)}`}`;
}
