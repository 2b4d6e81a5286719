// Work, rest and the recovery between them. The service says which it is, and the page runs the clock on.

import { FALLS_S } from "../constants.js";
import { bar, h, setText } from "../dom.js";
import { duration, number } from "../words.js";
import { iconLabel, setData } from "./parts.js";

/** @typedef {import("./status.js").Status} Status */

export const STATES = /** @type {const} */ ({
  working: ["Working", "flame"],
  recovering: ["Recovering", "timer"],
  ready: ["Ready", "circle-check"],
  resting: ["Resting", "moon"],
  unknown: ["Effort unknown", "circle-question-mark"],
  concern: ["Check the dog", "triangle-alert"],
});

/**
 * Ready and Resting need a trusted rate. While the dog may be in trouble, Recovering is not shown either.
 * @param {Dog} dog
 * @param {Status} seen
 * @returns {keyof typeof STATES}
 */
function stateOf({ effort, limits }, seen) {
  const state = effort && seen.vitals && !seen.byRadio ? effort.state : "unknown";
  if (seen.concern && (state !== "working" || seen.low || seen.level === "urgent")) return "concern";
  if (!seen.trusted && ["ready", "resting"].includes(state)) return "unknown";
  return state === "ready" && Math.round(seen.bpm ?? 0) < limits.collapse_bpm ? "unknown" : state;
}

/**
 * The state and its timers, which stop at the time of the last data. By radio they are not known.
 * @param {Dog} dog
 * @param {Status} seen
 */
export function effortNow(dog, seen) {
  const [{ effort, vitals }, state] = [dog, stateOf(dog, seen)];
  if (!effort || seen.byRadio) return { state, clock: "", work: "–", rest: "–" };
  const atMs = Math.max(vitals && !vitals.ahead ? vitals.t_ms : 0, effort.t_ms);
  const ranMs = effort.state === "unknown" ? 0 : atMs - effort.t_ms;
  const workedMs = effort.state === "working" ? ranMs : 0;
  return {
    state,
    clock:
      state !== effort.state || state === "unknown" || effort.since_ms == null ? "" : duration(atMs - effort.since_ms),
    work: duration(1000 * effort.work_s + workedMs),
    rest: duration(1000 * effort.rest_s + ranMs - workedMs),
  };
}

/**
 * How far the recovery has come, from 0 to 1, and that in words.
 * @param {keyof typeof STATES} state
 * @param {Effort | null} effort
 * @param {number | null} bpm
 * @returns {[number, string]}
 */
function progress(state, effort, bpm) {
  if (!effort || state === "unknown" || state === "concern") return [0, "Go by the dog itself"];
  const { end_bpm, recovered_bpm, recovered_s } = effort;
  if (state === "working") return [0, `Recovered is under ${recovered_bpm}`];
  if (state === "resting") return [0, "No work to recover from"];
  if (state === "ready")
    return [1, recovered_s == null ? `Under ${recovered_bpm} bpm` : `Recovered in ${duration(1000 * recovered_s)}`];
  if (bpm == null || end_bpm == null || end_bpm <= recovered_bpm) return [0, `Ready at ${recovered_bpm} bpm`];
  const fall = Math.round(end_bpm - bpm);
  // Only the service fills the bar: the rate must stay down for a while.
  const share = Math.min(Math.max(fall / (end_bpm - recovered_bpm), 0), 0.95);
  return [share, `${fall < 0 ? "Up" : "Down"} ${Math.abs(fall)} · ready at ${recovered_bpm}`];
}

/** @param {Dog} dog */
export function effortCard(dog) {
  const [title, clock, detail, meter] = [iconLabel("b", "timer"), h("b.clock"), h("p.clip"), bar(0)];
  const filled = /** @type {HTMLElement} */ (meter.firstElementChild);
  const names = ["Work", "Rest", ...FALLS_S.map((seconds) => `${seconds / 60} min fall`)];
  const values = names.map(() => h("dd"));
  const figures = h(
    "dl",
    {},
    names.map((name, at) => h("div", {}, h("dt", {}, name), values[at])),
  );
  const element = h(
    "section.card.effort",
    { "aria-label": "Work and rest" },
    h("div", {}, title.element, clock),
    meter,
    detail,
    figures,
  );
  /** @param {Status} seen */
  function update(seen) {
    const { state, clock: time, work, rest } = effortNow(dog, seen);
    const [share, words] = progress(state, dog.effort, seen.trusted ? seen.bpm : null);
    const falls = FALLS_S.map((seconds) => number(seen.byRadio ? null : dog.effort?.fall_bpm?.[seconds]));
    setData(element, "effort", state);
    title.say(STATES[state][0], STATES[state][1]);
    setText(clock, time);
    setText(detail, seen.byRadio && state === "unknown" ? "Not measured by radio" : words);
    filled.style.width = `${Math.round(100 * share)}%`;
    for (const [at, text] of [work, rest, ...falls].entries()) setText(values[at], text);
  }
  return { element, update };
}
