// The parts that a dog's own screen and its card on the team's have in common. Each keeps its size whatever it says.

import { ZONES } from "../charts/zones.js";
import { h, put, setText } from "../dom.js";
import { icon, setIcon } from "../icons.js";
import { ago, number } from "../words.js";
import { direction, sparkline } from "./sparkline.js";

/** @typedef {import("./status.js").Status} Status */

const PANTING_PER_MIN = 100;
const ARROWS = /** @type {const} */ ({ Rising: "trending-up", Falling: "trending-down", Steady: "arrow-right" });

/**
 * Setting an attribute to what it is would still have the browser work out the styles again.
 * @param {Element} element
 * @param {string} name
 * @param {string | number | null} value
 */
export function setData(element, name, value) {
  if (value == null) element.removeAttribute(`data-${name}`);
  else if (element.getAttribute(`data-${name}`) !== String(value)) element.setAttribute(`data-${name}`, String(value));
}

/**
 * Text for a box of a fixed size, the most important first. It wraps between its sentences and at each " · ",
 * so that what the box has no room for is left out whole.
 * @param {string} text
 */
export const phrases = (text) =>
  (text.match(/\S.*?(?:[·.](?= )|$)/g) ?? []).map((phrase, at) => [at > 0 && " ", h("span.phrase", {}, phrase)]);

/**
 * @param {Element} element
 * @param {string} text
 */
export function setPhrases(element, text) {
  if (element.textContent !== text) put(element, phrases(text));
}

/**
 * An icon and its words.
 * @param {string} selector
 * @param {import("../icons.js").IconName} name
 * @param {(element: Element, text: string) => void} write
 */
export function iconLabel(selector, name, write = setText) {
  const [picture, words] = [icon(name), h("span")];
  const element = h(selector, {}, picture, words);
  /**
   * @param {string} text With none, it is hidden.
   * @param {import("../icons.js").IconName} shown
   */
  function say(text, shown = name) {
    element.toggleAttribute("hidden", !text);
    write(words, text);
    setIcon(picture, shown);
  }
  return { element, say };
}

/**
 * Empty unless it is being measured, which it is only while the dog is still.
 * @param {Status} seen
 */
export function breathingOf({ vitals }) {
  const perMin = vitals?.breaths_per_min;
  return perMin == null ? "" : `${perMin >= PANTING_PER_MIN ? "Panting" : "Breaths"} ${number(perMin, "/min")}`;
}

/**
 * The name, and how old the data is or else the cue of a find.
 * @param {Dog} dog
 * @param {"h1" | "h2"} heading
 */
function nameRow(dog, heading) {
  const [name, simulated, age] = [
    h(`${heading}.clip`),
    h("span.tag", {}, h("span", {}, "Sim", h("span.rest", {}, "ulated"))),
    h("span.age"),
  ];
  const cue = iconLabel("span.tag.cue", "target");
  /**
   * @param {Status} seen
   * @param {string} news a live value to show in place of the age
   */
  function update(seen, news = "") {
    setText(name, dog.name);
    simulated.toggleAttribute("hidden", !dog.vitals?.simulated);
    // A summary can be old and still count, so its age stands out, and nothing takes its place.
    setText(age, (!seen.byRadio && news) || (seen.age == null || dog.vitals?.ahead ? "" : ago(seen.age)));
    age.classList.toggle("news", seen.byRadio || Boolean(news));
    age.hidden = seen.cue;
    cue.say(seen.cue ? "Possible find" : "");
  }
  return { element: h("div.who", {}, name, simulated, age, cue.element), update };
}

/**
 * The rate in its zone's colour, with the zone's word, its direction and its trace.
 * @param {Dog} dog
 */
function rateBlock(dog) {
  const [bpm, unit, word] = [h("span.bpm"), h("span.unit"), h("b.zone")];
  const [way, trace] = [iconLabel("span.way", "arrow-right"), sparkline(dog)];
  const element = h("div.now", {}, trace.element, bpm, unit, word, way.element);
  /** @param {Status} seen */
  function update(seen) {
    const isAlerting = seen.concern && !seen.stale && seen.bpm != null;
    const moving = seen.trusted ? direction(dog) : null;
    const going = moving === "Steady" && isAlerting ? null : moving;
    setData(element, "zone", seen.zone == null ? null : seen.zone + 1);
    element.classList.toggle("low", seen.low);
    element.classList.toggle("alerting", isAlerting);
    setText(bpm, number(seen.bpm));
    setText(unit, seen.stale ? "bpm, not current" : seen.source);
    setText(word, seen.low ? "Low" : isAlerting ? "Alert" : seen.zone == null ? "" : ZONES[seen.zone].word);
    way.say(going ?? "", ARROWS[going ?? "Steady"]);
    trace.update();
  }
  return { element, update };
}

/**
 * What a dog's card and its own screen both begin with. `holder` is coloured by the level of the warning.
 * @param {Dog} dog
 * @param {HTMLElement} holder
 * @param {"h1" | "h2"} heading
 */
export function statusParts(dog, holder, heading) {
  const [who, rate, warning] = [
    nameRow(dog, heading),
    rateBlock(dog),
    iconLabel("p.notice", "triangle-alert", setPhrases),
  ];
  holder.append(who.element, rate.element);
  /** @param {Status} seen */
  function update(seen, news = "") {
    holder.classList.toggle("stale", seen.stale);
    setData(holder, "level", seen.level);
    who.update(seen, news);
    rate.update(seen);
    warning.say(seen.warning, seen.level === "idle" ? "eye-off" : "triangle-alert");
  }
  return { warning: warning.element, update };
}

/** @param {Vitals | null} vitals */
export function batteryOf(vitals) {
  if (vitals?.battery_pct != null) return number(vitals.battery_pct, "%");
  return number(vitals?.battery_mv ? vitals.battery_mv / 1000 : null, " V", 1);
}
