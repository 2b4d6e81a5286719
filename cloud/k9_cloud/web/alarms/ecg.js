// The ECG around each heart alert, on its paper; or why there is none.

import { get } from "../api.js";
import { h, put } from "../dom.js";

const AGAIN_MS = 4000;
export const LEGEND =
  "A large square is 0.2 s, and the pulse before each row 1 mV. ▼ is a beat found, W a wide one and P a premature " +
  "one. Grey is no signal: an electrode off, or nothing recorded. Show it to a vet: it is not a diagnosis.";
/** @type {Record<string, string>} */
export const WHY_NONE = {
  waiting: "The gateway has not sent the ECG yet. It needs the full 30 s, a signal, and a recent k9pulse.",
  by_radio: "This alarm came by radio, which carries no ECG. The ECG follows when the dog is back in coverage.",
  unanswered: "The gateway was asked for the ECG and sent none. It probably runs an older k9pulse: upgrade it.",
  no_ecg: "There is no ECG: a chest strap or an RR file gives only the beats.",
  not_kept: "There is no ECG: the gateway did not have it any more.",
  not_asked: "No ECG was kept for this alert.",
  offline: "The ECG has not loaded.",
};

/**
 * @param {string} path
 * @param {number} sources
 */
function paper(path, sources) {
  return [
    sources > 1 && h("p.notice", {}, "Two sensors sent for this dog at once, so this ECG may be another dog's."),
    h(
      "picture.paper",
      {},
      h("source", { media: "(min-width: 60rem)", srcset: `${path}.svg?row_s=10` }),
      h("source", { media: "(min-width: 34rem)", srcset: `${path}.svg?row_s=5` }),
      h("img", { src: `${path}.svg?row_s=3`, alt: "30 seconds of ECG on ECG paper" }),
    ),
    h("p.soft", {}, LEGEND),
    h("a.button", { href: `${path}.svg`, download: "ecg.svg" }, "Download this ECG"),
  ];
}

/**
 * Once `load` is called, it asks again for as long as the ECG may yet come.
 * @param {Dog} dog
 * @param {Alert} alert
 * @param {() => boolean} isShown
 */
export function ecgOf(dog, alert, isShown) {
  const path = /** @type {const} */ (`/v1/dogs/${dog.id}/alerts/history/${alert.id}/ecg`);
  const element = h("div.stack");
  let timer = 0;
  /** @type {string | undefined} */
  let shown;
  async function load() {
    clearTimeout(timer);
    if (!isShown()) return;
    const { state = "offline", from_ms, sources = 1 } = (await get(path).catch(() => null)) ?? {};
    if (shown !== `${state}/${from_ms}`) {
      const why = WHY_NONE[state === "waiting" && alert.by_radio ? "by_radio" : state] ?? WHY_NONE.not_asked;
      put(element, state === "stored" ? paper(path, sources) : h("p", {}, why));
    }
    shown = `${state}/${from_ms}`;
    clearTimeout(timer);
    if (state === "waiting" || state === "offline") timer = setTimeout(load, AGAIN_MS);
  }
  return { element, load };
}
