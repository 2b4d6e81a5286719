// The last minutes of a dog's rate: as a line, and as the way that it is going.

import { getAll, now } from "../api.js";
import { svg } from "../dom.js";
import { addToTrace } from "../live.js";

export const RECENT_S = 180;
// The scale is the same from moment to moment, so that a high line means a high rate.
const [FLOOR_BPM, TOP_BPM] = [20, 240];
// The rate is a mean of 15 s, and a resting dog's wavers by a few beats from breath to breath.
const [COMPARED_S, CHANGE_BPM, CHANGE_SHARE] = [15, 5, 0.03];
// The rate that is compared with may be this much older still.
const [SLACK_MS, RADIO_SLACK_MS] = [5000, 30_000];

/**
 * Fill a dog's trace from the store. Offline it stays as it is.
 * @param {Dog} dog
 * @param {number} spanMs
 */
export async function loadTrace(dog, spanMs) {
  try {
    addToTrace(dog, await getAll(`/v1/dogs/${dog.id}/vitals`, { from_ms: Math.round(now() - spanMs) }));
  } catch {
    // The banner already says that the phone is offline.
  }
}

/** @param {Dog} dog */
export const hasRecentSummary = ({ trace }) =>
  trace.some(({ t_ms, by_radio }) => by_radio && now() - t_ms <= 1000 * RECENT_S);

/**
 * @param {Dog} dog
 * @returns {"Rising" | "Falling" | "Steady" | null} null without a trusted rate to compare with
 */
export function direction({ vitals, trace }) {
  if (vitals?.hr_bpm == null) return null;
  const thenMs = vitals.t_ms - 1000 * COMPARED_S;
  const then = trace.findLast(({ t_ms, hr_bpm }) => t_ms <= thenMs && hr_bpm != null);
  if (then?.hr_bpm == null || thenMs - then.t_ms > (vitals.by_radio ? RADIO_SLACK_MS : SLACK_MS)) return null;
  const change = vitals.hr_bpm - then.hr_bpm;
  if (Math.abs(change) < Math.max(CHANGE_BPM, CHANGE_SHARE * then.hr_bpm)) return "Steady";
  return change > 0 ? "Rising" : "Falling";
}

/**
 * The unbroken runs of trusted seconds, each point as its place in the drawing and its rate.
 * @param {Dog["trace"]} trace
 * @param {number} endS
 */
function runsOf(trace, endS) {
  /** @type {number[][][]} */
  const runs = [];
  let last = -Infinity;
  for (const { t_ms, hr_bpm } of trace) {
    const x = RECENT_S + Math.round(t_ms / 1000) - endS;
    if (hr_bpm == null || x < 0 || x > RECENT_S + 1) continue;
    if (x - last > 1) runs.push([]);
    runs[runs.length - 1].push([x, Math.round(hr_bpm)]);
    last = x;
  }
  return runs;
}

/** @param {Dog} dog */
export function sparkline(dog) {
  const [area, line, dots] = ["heart-area", "heart-line", "heart-dots"].map((name) => svg("path", { class: name }));
  const element = svg("svg", { class: "spark", preserveAspectRatio: "none", "aria-hidden": "true" }, area, line, dots);
  /** @type {Dog["trace"] | null} */
  let drawn = null;
  let drawnS = 0;
  function update() {
    const endS = Math.floor(now() / 1000);
    // With data coming, a new second is what moves the line.
    if (drawn === dog.trace && Math.abs(endS - drawnS) < 2) return;
    [drawn, drawnS] = [dog.trace, endS];
    const runs = runsOf(dog.trace, endS);
    const top = Math.max(TOP_BPM, ...runs.flat().map(([, bpm]) => bpm + 10));
    const paths = runs.map((run) => `M${run.map(([x, bpm]) => `${x} ${top - bpm}`).join("L")}`);
    element.setAttribute("viewBox", `0 0 ${RECENT_S} ${top - FLOOR_BPM}`);
    line.setAttribute("d", paths.join(""));
    // A second between two gaps, as each radio summary is, has no line.
    dots.setAttribute("d", paths.map((path, at) => (runs[at].length > 1 ? "" : `${path}h0`)).join(""));
    area.setAttribute("d", paths.map((path, at) => `${path}V${top}H${runs[at][0][0]}z`).join(""));
  }
  return { element, update };
}
