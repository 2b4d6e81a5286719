// Traces over time, stacked on one axis and under one cursor.

import { h, setText } from "../dom.js";
import { STANDINGS } from "../emotion/meter.js";
import { duration, timeOfDay } from "../words.js";
import { followGestures } from "./gestures.js";
import { createPlot, heightOf, LEFT_PX, labelOf, loadLibrary, RIGHT_PX } from "./plot.js";
import { standingIn } from "./traces.js";

/** @import {ChartMark, ChartOptions, Columns, Trace} from "./traces.js" */

// On a live screen the cursor clears itself, so that an old value is not taken for the current one.
const LIVE_CURSOR_MS = 8000;
// No finger hits the one second in fifteen that the radio brings, so a summary this near attracts the cursor.
const SNAP_MS = 8000;

/** The index of the step that `ms` lies in, or -1. @param {number[]} times @param {number} ms */
function stepAt(times, ms) {
  const index = Math.max(
    times.findLastIndex((time) => time <= ms),
    0,
  );
  return Math.abs(ms - times[index]) < (times[1] - times[0] || 1000) ? index : -1;
}

/** The time of the nearest radio summary, if `ms` has no rate of its own. @param {Columns} columns @param {number} ms */
function snapped({ t_ms, hr_bpm, by_radio }, ms) {
  if (!by_radio || hr_bpm?.[stepAt(t_ms, ms)] != null) return ms;
  const near = t_ms.filter((time, index) => by_radio[index] && Math.abs(time - ms) <= SNAP_MS);
  return near.sort((a, b) => Math.abs(a - ms) - Math.abs(b - ms))[0] ?? ms;
}

/**
 * @param {Trace[]} traces
 * @param {AbortSignal} signal
 * @param {(fromMs: number, toMs: number) => void} [onZoom] gets the range that is asked for
 * @param {ChartOptions} options
 */
export function timeCharts(traces, signal, onZoom, options = {}) {
  const { cursor = new EventTarget(), originMs, pair } = options;
  /** @type {Columns[]} */
  let sets = [{ t_ms: [] }];
  /** @type {ChartMark[]} */
  let marks = [];
  /** @type {number | null} */
  let atMs = null;
  let [from, to, fading] = [0, 1000, 0];
  const zero = originMs ?? 0;
  const parts = traces.map((trace, index) => {
    const place = { first: index === 0, last: index === traces.length - 1 };
    const [holder, note, readout] = [h("div.chart-canvas"), h("span.chart-note"), h("span.chart-value")];
    holder.style.height = `${heightOf(trace, place)}px`;
    const caption = h("div.chart-caption", {}, h("b", {}, trace.title), note, readout);
    const plot = /** @type {uPlot | null} */ (null);
    return { trace, place, holder, note, readout, plot, dot: h("div.chart-dot"), element: [caption, holder] };
  });
  const [line, moment] = [h("div.chart-line", { hidden: true }), h("div.chart-moment")];
  const label = `Moment in the charts of ${traces.map(({ title }) => title).join(", ")}`;
  const slider = { role: "slider", tabindex: 0, "aria-label": label, "aria-valuemin": 0, "aria-valuemax": 100 };
  const element = h("div.charts", slider, moment, ...parts.map((part) => part.element), line);
  const shareOf = (/** @type {number} */ ms) => (ms - from) / (to - from);

  /** @param {(typeof parts)[number]} part @param {number} index */
  function read({ trace, plot, dot, readout }, index) {
    const values = sets.map((columns) => columns[trace.name]?.[index] ?? null);
    const words = values.map((value) => (value == null ? (pair ? "none" : "no reading") : trace.words(value, options)));
    const text = pair ? words.map((one, i) => `${pair[i]}: ${one}`).join("   ") : words[0];
    setText(readout, line.hidden ? "" : text);
    dot.hidden = line.hidden || values[0] == null;
    if (plot && values[0] != null) {
      dot.style.left = `${100 * shareOf(sets[0].t_ms[index])}%`;
      dot.style.top = `${plot.valToPos(values[0], "y")}px`;
    }
    return `${trace.title} ${text}`;
  }

  function showCursor() {
    const ms = snapped(sets[0], atMs ?? Number.NaN);
    line.hidden = !(ms >= from && ms <= to);
    const said = parts.map((part) => read(part, line.hidden ? -1 : stepAt(sets[0].t_ms, ms)));
    const slack = (to - from) / 100;
    const here = marks.filter((mark) => mark.start_ms - slack <= ms && ms <= (mark.end_ms ?? mark.start_ms) + slack);
    const times = line.hidden ? [] : [originMs != null && duration(ms - originMs), !pair && timeOfDay(ms)];
    const way = !line.hidden && sets[0].by_radio?.[stepAt(sets[0].t_ms, ms)] && "by radio";
    const when = [...times, way, ...new Set(here.map(labelOf))].filter(Boolean).join(" · ");
    setText(moment, line.hidden ? "Tap or point to read a moment." : when);
    moment.classList.toggle("pointed", !line.hidden);
    element.setAttribute("aria-valuenow", line.hidden ? "0" : (100 * shareOf(ms)).toFixed(0));
    element.setAttribute("aria-valuetext", line.hidden ? "Use the arrow keys" : [when, ...said].join(", "));
    if (!line.hidden) line.style.left = `calc(${LEFT_PX}px + (100% - ${LEFT_PX + RIGHT_PX}px) * ${shareOf(ms)})`;
  }

  function draw() {
    const seconds = sets[0].t_ms.map((ms) => (ms - zero) / 1000);
    for (const { trace, plot, note } of parts) {
      if (trace.name === "emotion") setText(note, STANDINGS[standingIn(options)]?.[0] ?? "");
      plot?.batch(() => {
        plot.setData([seconds, ...sets.map((columns) => columns[trace.name] ?? seconds.map(() => null))], false);
        plot.setScale("x", { min: (from - zero) / 1000, max: (to - zero) / 1000 });
      });
    }
    showCursor();
  }

  /** @param {number | null} ms */
  function moveTo(ms) {
    const t_ms = ms == null ? null : Math.round(ms);
    cursor.dispatchEvent(new CustomEvent("move", { detail: { t_ms, from: "charts" } }));
    clearTimeout(fading);
    if (!onZoom && ms != null) fading = setTimeout(() => moveTo(null), LIVE_CURSOR_MS);
  }

  /** @param {number} steps */
  function step(steps) {
    const stepMs = Math.max(Math.round((to - from) / 100_000), 1) * 1000;
    const ms = atMs == null || line.hidden ? (steps > 0 ? from : to) : atMs + steps * stepMs;
    const beyond = Math.max(ms - to, 0) + Math.min(ms - from, 0);
    if (beyond) onZoom?.(from + beyond, to + beyond);
    moveTo(Math.min(Math.max(ms, from), to));
  }

  function resize() {
    const width = element.clientWidth;
    for (const { trace, place, plot } of width ? parts : []) plot?.setSize({ width, height: heightOf(trace, place) });
    draw();
  }

  function createPlots() {
    if (signal.aborted) return;
    const shifted = () =>
      marks.map((mark) => ({ ...mark, start_ms: mark.start_ms - zero, end_ms: (mark.end_ms ?? mark.start_ms) - zero }));
    for (const part of parts) {
      part.holder.replaceChildren();
      part.plot = createPlot(part.trace, part.holder, part.place, shifted, options);
      part.plot.over.append(part.dot);
    }
    draw();
  }

  function start() {
    loadLibrary().then(createPlots, () => {
      setText(parts[0].holder, "The chart has not loaded. It will when there is coverage.");
      setTimeout(() => signal.aborted || start(), 5000);
    });
  }

  /** @param {Event} event */
  function follow(event) {
    atMs = /** @type {CustomEvent} */ (event).detail.t_ms;
    showCursor();
  }

  cursor.addEventListener("move", follow, { signal });
  followGestures(element, {
    point: (share) => moveTo(share == null ? null : from + share * (to - from)),
    step,
    pinned: options.pinned,
    pointed: () => (atMs == null || line.hidden ? 0.5 : shareOf(atMs)),
    zoom: onZoom && ((left, right) => onZoom(from + left * (to - from), from + right * (to - from))),
  });
  const [sizer, themes] = [new ResizeObserver(resize), new MutationObserver(draw)];
  sizer.observe(element);
  // A canvas does not redraw its text when a font has loaded.
  document.fonts.addEventListener("loadingdone", draw, { signal });
  themes.observe(document.documentElement, { attributeFilter: ["data-theme"] });
  signal.addEventListener("abort", () => {
    for (const observer of [sizer, themes]) observer.disconnect();
    for (const part of parts) {
      part.plot?.destroy();
      part.plot = null;
    }
  });
  showCursor();
  start();
  return {
    elements: [element],
    /**
     * @param {Columns} columns
     * @param {number} fromMs
     * @param {number} toMs
     * @param {ChartMark[]} shownMarks
     * @param {Columns} [second] at the same times, for a `pair`
     */
    show(columns, fromMs, toMs, shownMarks, second) {
      [sets, from, to, marks] = [
        second ? [columns, second] : [columns],
        Math.floor(fromMs),
        Math.ceil(toMs),
        shownMarks,
      ];
      draw();
    },
  };
}

/**
 * A live trace as columns with a value, or null, for every second.
 * @param {Dog["trace"]} trace
 * @param {number} fromMs
 * @param {number} toMs
 * @returns {Columns}
 */
export function columnsOf(trace, fromMs, toMs) {
  const byTime = new Map(trace.map((point) => [point.t_ms, point]));
  /** @type {number[]} */
  const t_ms = [];
  for (let ms = Math.floor(fromMs / 1000) * 1000; ms <= toMs; ms += 1000) t_ms.push(ms);
  const column = (/** @type {"hr_bpm" | "emotion"} */ name) => t_ms.map((ms) => byTime.get(ms)?.[name] ?? null);
  const by_radio = t_ms.map((ms) => Number(byTime.get(ms)?.by_radio ?? false));
  return { t_ms, hr_bpm: column("hr_bpm"), emotion: column("emotion"), by_radio };
}
