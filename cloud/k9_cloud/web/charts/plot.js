// One trace on a canvas, over its zones and under its marks. A null leaves the line open.

import { script, stylesheet } from "../dom.js";
import { markName } from "../ui/units.js";
import { duration } from "../words.js";
import { standingIn } from "./traces.js";
import { ZONES } from "./zones.js";

/** @import {ChartMark, ChartOptions, Trace} from "./traces.js" */

/** Every chart has these margins, so that one moment is at one place in all of them. */
export const [LEFT_PX, RIGHT_PX] = [34, 6];
const [AXIS_PX, ROW_PX, LABEL_ROWS] = [22, 15, 2];
export const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600];

export const loadLibrary = () =>
  Promise.all([
    stylesheet("/web/charts/charts.css"),
    stylesheet("/web/vendor/uPlot.min.css"),
    script("/web/vendor/uPlot.iife.min.js"),
  ]);

/** @param {string} token */
const colour = (token) => getComputedStyle(document.documentElement).getPropertyValue(token);
/** @param {number} px */
const font = (px) => `${px}px ${getComputedStyle(document.body).fontFamily}`;

/** @param {ChartMark} mark */
export const labelOf = (mark) => mark.alert ?? `${markName(mark)}${mark.excluded ? " (excluded)" : ""}`;

/** @param {uPlot} plot @param {number[]} edges */
function paintZones(plot, edges) {
  const { ctx, bbox } = plot;
  const [scale, bottom] = [uPlot.pxRatio, bbox.top + bbox.height];
  const within = (/** @type {number} */ bpm) => Math.min(Math.max(plot.valToPos(bpm, "y", true), bbox.top), bottom);
  const ys = [bottom, ...edges.map(within), bbox.top];
  ctx.save();
  Object.assign(ctx, { font: font(11 * scale), textAlign: "left", textBaseline: "top" });
  for (const [i, zone] of ZONES.entries()) {
    const height = ys[i] - ys[i + 1];
    Object.assign(ctx, { fillStyle: colour(zone.colour), globalAlpha: 0.17 });
    ctx.fillRect(bbox.left, ys[i + 1], bbox.width, height);
    Object.assign(ctx, { fillStyle: colour("--soft"), globalAlpha: 1 });
    if (height > 14 * scale) ctx.fillText(zone.word, bbox.left + 4 * scale, ys[i + 1] + 3 * scale);
  }
  ctx.restore();
}

/** @param {uPlot} plot @param {ChartMark[]} marks @param {boolean} labelled */
function paintMarks(plot, marks, labelled) {
  const { ctx, bbox } = plot;
  const [scale, edge] = [uPlot.pxRatio, bbox.left + bbox.width];
  const [ink, heart, band, alarm] = ["--soft", "--heart", "--band", "--alarm"].map(colour);
  const xOf = (/** @type {number} */ ms) => plot.valToPos(ms / 1000, "x", true);
  /** @type {number[][][]} */
  const rows = Array.from({ length: labelled ? LABEL_ROWS : 0 }, () => []);
  const labels = [];
  ctx.save();
  Object.assign(ctx, { font: `600 ${font(11.5 * scale)}`, textAlign: "left", textBaseline: "top" });
  // Where there is no room for every label, those of alerts get it, and then the temperatures.
  const rank = (/** @type {ChartMark} */ { alert, kind }) => (alert ? 0 : kind === "temperature" ? 1 : 2);
  for (const mark of marks.toSorted((a, b) => rank(a) - rank(b))) {
    const [start, end] = [xOf(mark.start_ms), xOf(mark.end_ms ?? mark.start_ms)];
    if (end < bbox.left || start > edge) continue;
    const [left, label] = [Math.max(start, bbox.left), labelOf(mark)];
    const span = Math.min(end, edge) - left;
    ctx.fillStyle = mark.alert ? alarm : band;
    if (mark.alert || !labelled) ctx.fillRect(left, bbox.top, span, bbox.height);
    const width = ctx.measureText(label).width + 7 * scale;
    const x = left + width > edge ? Math.max(left - width, 0) : left;
    const row = rows.findIndex((taken) => taken.every(([from, to]) => to <= x || from >= x + width));
    const top = row < 0 ? bbox.top : bbox.top - ROW_PX * (row + 1) * scale;
    ctx.fillStyle = mark.alert ? heart : ink;
    if (labelled) ctx.fillRect(left, bbox.top, span, 3 * scale);
    ctx.globalAlpha = mark.alert ? 1 : 0.55;
    if (start >= bbox.left) ctx.fillRect(left, top, scale, bbox.top + bbox.height - top);
    ctx.globalAlpha = 1;
    if (row < 0) continue;
    rows[row].push([x, x + width]);
    labels.push({ label, x: x + 4 * scale, y: top + scale, fill: mark.alert ? heart : ink });
  }
  // Last and with a halo, since the lines of the upper row run through the lower.
  Object.assign(ctx, { strokeStyle: colour("--card"), lineWidth: 3 * scale, lineJoin: "round" });
  for (const { label, x, y, fill } of labels) {
    ctx.fillStyle = fill;
    ctx.strokeText(label, x, y);
    ctx.fillText(label, x, y);
  }
  ctx.restore();
}

/** The values between two gaps, which are drawn as dots. @param {uPlot} plot @param {number} series */
function isolatedPoints({ data }, series) {
  const values = data[series];
  return [...values.keys()].filter((i) => values[i] != null && values[i - 1] == null && values[i + 1] == null);
}

/** @param {Trace} trace @param {{first: boolean, last: boolean}} place */
export const heightOf = (trace, { first, last }) =>
  trace.height + (first ? LABEL_ROWS * ROW_PX : 0) + (last ? AXIS_PX : 0);

/**
 * Its x is in seconds since `originMs`.
 * @param {Trace} trace
 * @param {HTMLElement} holder
 * @param {{first: boolean, last: boolean}} place
 * @param {() => ChartMark[]} marks
 * @param {ChartOptions} options
 */
export function createPlot(trace, holder, place, marks, options) {
  const { name } = trace;
  const modest = () => name === "emotion" && standingIn(options) !== "proven";
  const axis = {
    stroke: () => colour("--soft"),
    font: font(11),
    grid: { stroke: () => colour("--grid"), width: 1 },
    ticks: { show: false },
  };
  /** @param {number} seconds @param {number} step */
  const time = (seconds, step) =>
    options.originMs == null
      ? new Date(1000 * seconds).toLocaleTimeString([], { hourCycle: "h23", timeStyle: step < 60 ? "medium" : "short" })
      : duration(1000 * seconds);
  /** @type {(plot: uPlot, ticks: number[], axis: number, space: number, step: number) => string[]} */
  const times = (plot, ticks, _, __, step) =>
    // A label at the right edge would be cut in half.
    ticks.map((t) => (place.last && plot.valToPos(t, "x") < holder.clientWidth - LEFT_PX - 24 ? time(t, step) : ""));
  const sides = { splits: [0.1, 0.5, 0.9], values: ["−", "", "+"], font: font(15) };
  /** @param {() => string} token @param {number[]} dash */
  const line = (token, dash) => ({
    stroke: () => colour(token()),
    width: name === "hr_bpm" ? 1.75 : 1.25,
    dash,
    points: { show: false, filter: isolatedPoints, size: 5, fill: () => colour(token()) },
  });
  const own = line(() => (options.pair ? "--chart-first" : modest() ? "--soft" : trace.colour), []);
  const wash = () =>
    options.pair || name === "hr_bpm" || name === "emotion" ? "transparent" : `${colour(trace.colour)}26`;
  const other = options.pair ? [line(() => "--chart-second", [6 * uPlot.pxRatio, 3 * uPlot.pxRatio])] : [];
  /** @param {uPlot} plot */
  function zones(plot) {
    const edges = name === "hr_bpm" && options.zones?.();
    if (edges) paintZones(plot, edges);
  }
  /** @type {uPlot.Options} */
  const settings = {
    width: holder.clientWidth || 300,
    height: heightOf(trace, place),
    padding: [place.first ? LABEL_ROWS * ROW_PX : 5, RIGHT_PX, place.last ? 0 : 6, 0],
    legend: { show: false },
    cursor: { show: false },
    select: { show: false, left: 0, top: 0, width: 0, height: 0 },
    scales: { x: { auto: false, time: false }, y: { range: (_, low, high) => trace.range(low, high) } },
    axes: [
      { ...axis, size: place.last ? AXIS_PX : 0, space: 64, incrs: STEPS_S, values: times },
      { ...axis, size: LEFT_PX, gap: 4, space: 26, ...(name === "emotion" && sides) },
    ],
    series: [{}, { ...own, fill: wash }, ...other],
    hooks: { drawAxes: [zones], draw: [(plot) => paintMarks(plot, marks(), place.first)] },
  };
  return new uPlot(settings, [[], [], ...other.map(() => [])], holder);
}
