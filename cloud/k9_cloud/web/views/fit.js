// The fit check: a live strip of ECG where there is one, and whether the dog is ready to be sent.

import { concernOf } from "../alarms/traits.js";
import { now } from "../api.js";
import { iconLabel, setData } from "../dashboard/parts.js";
import { assessRate, outageMessage } from "../dashboard/status.js";
import { card, h, put, setText, svg } from "../dom.js";
import { icon } from "../icons.js";
import { dogHead, showText, stepList } from "../ui/widgets.js";
import { signalOf, sourceOf, UNTRUSTED } from "../words.js";

/**
 * @typedef {StreamEvents["ecg"]} Strip
 * @typedef {[tone: keyof typeof ICONS, headline: string, advice?: string]} Verdict
 */

const ICONS = /** @type {const} */ ({
  good: "circle-check",
  waiting: "timer",
  doubtful: "triangle-alert",
  bad: "circle-x",
  alarm: "heart-pulse",
});
const HEIGHT = 220;
const FRESH_MS = 4000;
const OLD_MS = 8000;
const SMALL_UV = 250;
const STEADY_S = 10;
const READY = "Have the dog lie down and walk a few steps. If this stays, it is ready.";
const FUR_TIPS = [
  "Part the coat under each electrode, and soak it to the skin with water.",
  "Work in plenty of ECG or ultrasound gel. Water alone dries out as the dog works.",
  "Put a strap just behind the front legs, with its electrodes low on the chest. If beats are missed, turn it a little to the dog's left.",
  "Make it snug, with room for two fingers and for panting. An elastic bandage over it stops it from slipping.",
  "On a thick double coat, clip a small patch under each electrode.",
];

/** @param {Vitals | null} vitals */
const hasNoEcg = (vitals) => ["strap_intervals", "strap_rate"].includes(vitals?.source ?? "");

/** @param {Strip} strip */
function sizeOf(strip) {
  const known = strip.ecg_uv.filter((uv) => uv != null);
  return known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
}

/**
 * @param {SVGElement} drawing
 * @param {Strip} strip
 */
function draw(drawing, strip) {
  const width = drawing.clientWidth;
  const [low, high] = sizeOf(strip);
  const span = Math.max(high - low, 1000);
  const xOf = (/** @type {number} */ ms) => width - ((strip.t_ms - ms) * width) / 4000;
  const yOf = (/** @type {number} */ uv) => 110 - ((uv - (low + high) / 2) * 160) / span;
  const line = strip.ecg_uv.map((uv, i, all) => {
    const x = xOf(strip.t_ms - ((all.length - i) * 1000) / strip.fs_hz);
    return uv == null ? "" : `${all[i - 1] == null ? "M" : "L"}${x.toFixed(1)} ${yOf(uv).toFixed(1)}`;
  });
  put(
    drawing,
    [1, 2, 3].map((second) => svg("path", { class: "rule", d: `M${(second * width) / 4} 0V${HEIGHT - 20}` })),
    svg("path", { class: "trace", d: line.join("") }),
    strip.beats.map(({ t_ms, quality }) =>
      svg("path", { class: (quality ?? 0) < 0.9 ? "review" : "ok", d: `M${xOf(t_ms) - 7} 4h14l-7 14z` }),
    ),
    svg(
      "text",
      { x: 6, y: HEIGHT - 6 },
      `4 s, ${((high - low) / 1000).toFixed(1)} mV top to bottom. ▼ is a beat found.`,
    ),
  );
}

/**
 * With no ECG to look at, a good fit is one that has missed next to nothing for a while.
 * @param {Vitals} vitals
 * @param {Dog["trace"]} trace
 * @returns {Verdict}
 */
function strapVerdict(vitals, trace) {
  const recent = trace.filter(({ t_ms, hr_bpm }) => t_ms > vitals.t_ms - 1000 * STEADY_S && hr_bpm != null);
  const rateOnly = vitals.source === "strap_rate";
  if (!vitals.trusted || (rateOnly ? recent.length < STEADY_S : vitals.coverage < 0.9)) {
    return ["doubtful", "Not steady yet", "Wait 15 s. If this stays, wet the coat and tighten the strap."];
  }
  const check = rateOnly
    ? "This strap gives only a rate, so missed beats cannot be seen."
    : "A strap made for people can miscount a dog.";
  return ["good", "Good fit", `${READY} ${check} Count the pulse by hand once, and compare.`];
}

/**
 * @param {Dog} dog
 * @param {Strip | null} strip
 * @returns {Verdict}
 */
function verdict(dog, strip) {
  const { vitals } = dog;
  const { trouble } = assessRate(vitals);
  const [, stripTrouble, advice] = signalOf(strip ?? vitals, vitals) ?? [];
  // Taps can also spoil the signal, and then they are the cause to name.
  if (strip?.tapping && !strip.no_beats && ["ok", "noise"].includes(strip.signal ?? "")) {
    return [
      "doubtful",
      "An electrode taps",
      `It adds a spike at each step, which can hide the beats. Add gel, tighten the ${vitals?.source ? "strap" : "bands and tape down loose leads"}, then walk the dog again.`,
    ];
  }
  if (!strip && vitals?.by_radio && !trouble)
    return [
      "waiting",
      "Heard only by radio",
      "The radio carries no ECG. Check the fit in coverage, or beside the van.",
    ];
  // The first window takes a while to fill.
  if (!strip && vitals && hasNoEcg(vitals) && (!trouble || trouble === UNTRUSTED.weak))
    return strapVerdict(vitals, dog.trace);
  if (strip ? stripTrouble : trouble) {
    const sender = vitals?.by_phone ? "strap's phone" : vitals ? "gateway" : "gateway or the strap's phone";
    const offline = !strip && trouble !== stripTrouble;
    if (offline && trouble === outageMessage())
      return ["bad", trouble, "The fit cannot be checked until that is over."];
    return [
      "bad",
      offline ? trouble : (stripTrouble ?? trouble),
      offline ? `Check that the ${sender} is on and has a signal.` : advice,
    ];
  }
  if (!strip)
    return [
      "waiting",
      "Beats arrive, but no ECG yet",
      "It takes a few seconds. An older gateway sends none for a strap: a Good signal is then the check.",
    ];
  const [low, high] = sizeOf(strip);
  if (high - low < SMALL_UV) {
    return [
      "doubtful",
      "Small signal",
      vitals?.source
        ? "Turn the strap a little to the dog's left, and add gel."
        : "Move the front and back electrodes further apart, along the breastbone.",
    ];
  }
  if (strip.beats.some(({ quality }) => (quality ?? 0) < 0.9) || (vitals?.coverage ?? 1) < 0.9) {
    return [
      "doubtful",
      "Not steady yet",
      `Wait 15 s. If this stays, wet the electrodes and tighten the ${vitals?.source ? "strap" : "bands"}.`,
    ];
  }
  return ["good", "Good fit", READY];
}

/** @param {DogScreen} screen */
export function fitView({ dog, on, signal }) {
  const drawing = svg("svg", {
    class: "drawing strip",
    height: HEIGHT,
    role: "img",
    "aria-label": "The last four seconds of ECG",
  });
  const [headline, advice, sensor] = [iconLabel("p.verdict", "timer"), h("p"), h("p.soft")];
  const judged = h("div.judged", { role: "status" }, headline.element, advice);
  const tips = card([icon("info"), "Tips for fur"], stepList(FUR_TIPS));
  const below = h("div");
  /** @type {EventSource | undefined} */
  let stream;
  /** @type {Strip | null} */
  let strip = null;
  let heardAt = -Infinity;

  function update() {
    const fresh = performance.now() - heardAt < FRESH_MS;
    if (!fresh) put(drawing, svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "No ECG is arriving."));
    const alarm = concernOf(dog);
    /** @type {Verdict} */
    const [tone, short, long = ""] = alarm
      ? ["alarm", alarm.text, alarm.advice ?? ""]
      : verdict(dog, fresh ? strip : null);
    // While the dog may be in trouble, nothing may suggest looking at the fit before the dog.
    if (Boolean(alarm) === below.contains(tips)) put(below, !alarm && tips);
    setData(judged, "tone", tone);
    headline.say(short, ICONS[tone]);
    setText(advice, long);
    const { bpm, trouble } = assessRate(dog.vitals);
    showText(
      sensor,
      sourceOf(dog.vitals) && `${trouble || bpm == null ? "" : `${Math.round(bpm)} bpm. `}${sourceOf(dog.vitals)}`,
    );
    drawing.toggleAttribute("hidden", !fresh && hasNoEcg(dog.vitals));
  }

  // The gateway sends ECG only while this stream is open.
  function listen() {
    stream?.close();
    if (signal.aborted || document.hidden) return;
    stream = new EventSource(`/v1/dogs/${dog.id}/fit`);
    stream.addEventListener("ecg", (event) => {
      const told = JSON.parse(event.data);
      // A new stream starts with the last strip that was ever sent, and a gateway may repeat its last.
      if (now() - told.t_ms > OLD_MS) return;
      [strip, heardAt] = [told, performance.now()];
      update();
      draw(drawing, told);
    });
  }

  signal.addEventListener("abort", listen);
  document.addEventListener("visibilitychange", listen, { signal });
  on("online", listen);
  on("tick", update);
  listen();
  update();
  const done = h("a.button.main", { href: `#/dog/${dog.id}` }, "Done");
  const title = [`Fit check: ${dog.name}`, dog.vitals?.simulated && [" ", h("span.tag", {}, "Simulated")]];
  return [dogHead(dog, title, done), h("div.columns", {}, card("", judged, sensor, drawing), below)];
}
