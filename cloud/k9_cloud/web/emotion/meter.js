// Emotion on the page. It is shown as a word only if the model was tested on real dogs, and otherwise as a number.

import { now } from "../api.js";
import { h, setText } from "../dom.js";
import { staleMs } from "../live.js";

export const STEPS = 5;
const VERDICTS = ["Negative", "Leans negative", "Unclear", "Leans positive", "Positive"];

/** What a model is worth: in a word or two, and in full. @type {Record<string, [string, string]>} */
export const STANDINGS = {
  uncalibrated: ["Uncalibrated", "Uncalibrated model: a rough guide"],
  no_better_than_chance: ["Guesswork", "Model no better than chance"],
  beats_chance: ["Maybe effort", "Model no better than heart rate"],
  proven: ["Tested", "Model knows more than heart rate"],
};

/** Why there is no emotion: in a word or two, and in full. @type {Record<string, [string, string]>} */
export const REASONS = {
  heart_alert: ["Check dog", "The dog may be in trouble"],
  untrusted: ["Rate unsure", "The heart rate is not certain"],
  unfamiliar: ["Unfamiliar", "Unlike what the model has learnt"],
  no_beats: ["No beats", "No beats are found"],
  low_coverage: ["Few beats", "Too few clear beats"],
  no_pairs: ["Few beats", "Too few clear beats"],
  marked_beats: ["Odd beats", "Wide or early beats"],
  rate_only: ["Rate only", "This strap gives only a rate"],
  no_baseline: ["New dog", "The model does not know this dog"],
  no_data: ["No data", "No fresh data"],
};

/**
 * The key in STANDINGS of a second's model.
 * @param {{model_standing?: string, beats_heart_rate?: boolean} | null | undefined} vitals
 */
export function standingOf(vitals) {
  const standing = vitals?.model_standing ?? "uncalibrated";
  return standing === "beats_chance" && vitals?.beats_heart_rate ? "proven" : standing;
}

/** From 1 to STEPS. @param {number} value */
export const stepOf = (value) => Math.min(Math.floor(value * STEPS) + 1, STEPS);

/**
 * @param {number | null | undefined} value
 * @param {string} [standing] a key in STANDINGS
 */
export function emotionWords(value, standing) {
  if (value == null) return "–";
  return standing === "proven" ? VERDICTS[stepOf(value) - 1] : `${stepOf(value)} of ${STEPS}`;
}

/**
 * @param {Vitals | null | undefined} vitals
 * @param {boolean} isConcerned
 */
function reasonOf(vitals, isConcerned) {
  // An alert reaches the page a moment before the first second that the service withholds for it.
  if (isConcerned) return REASONS.heart_alert;
  if (!vitals || Math.abs(now() - vitals.t_ms) > 2 * staleMs(vitals)) return REASONS.no_data;
  return vitals.emotion == null ? (REASONS[vitals.reason ?? ""] ?? REASONS.no_data) : null;
}

/** It fills the width that it is given, and its height never changes. Update it each second. */
export function emotionMeter({ compact = false } = {}) {
  const value = h("b", {});
  const note = h("span.mood-note", {});
  const steps = Array.from({ length: STEPS }, () => h("i", {}));
  const scale = h("span.mood-scale", {}, h("span", {}, "−"), steps, h("span", {}, "+"));
  const head = h("span.mood-head", {}, h("span", {}, "Emotion"), value);
  const element = h(compact ? "div.mood.compact" : "div.mood", { role: "img" }, head, scale, note);

  /**
   * @param {Vitals | null | undefined} vitals
   * @param {boolean} isConcerned whether the dog may be in trouble
   */
  function update(vitals, isConcerned = false) {
    const reason = reasonOf(vitals, isConcerned);
    const emotion = reason ? null : vitals?.emotion;
    const standing = standingOf(vitals);
    const [brief, full] = reason ?? STANDINGS[standing] ?? STANDINGS.uncalibrated;
    const words = emotionWords(emotion, standing);
    const fitted = compact ? words.replace(" negative", " −").replace(" positive", " +") : words;
    setText(value, reason ? "not shown" : fitted);
    setText(note, compact ? brief : full);
    for (const [at, step] of steps.entries())
      step.classList.toggle("on", emotion != null && stepOf(emotion) === at + 1);
    element.classList.toggle("withheld", Boolean(reason));
    element.classList.toggle("proven", standing === "proven");
    const label = `${reason ? "No emotion" : `Emotion ${words}`}. ${full}.`;
    if (element.getAttribute("aria-label") !== label) element.setAttribute("aria-label", label);
  }
  update(null);
  return { element, update };
}
