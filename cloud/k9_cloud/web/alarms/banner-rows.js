// The rows of the bar: each alarm's words, and what can be done about it.

import { phrases } from "../dashboard/parts.js";
import { button, h } from "../dom.js";
import { icon } from "../icons.js";
import { mayHandle } from "../live.js";
import { chooseStrap } from "../strap/connect.js";
import { phone, silenceStrap } from "../strap/state.js";
import { acknowledge, silenceHere } from "./acknowledgements.js";
import { silenceConnectionAlarm } from "./connection.js";
import { hasEcg, traitsOf } from "./traits.js";
import { acknowledgementOf, alertDetails, alertHref, outcomeOf } from "./wording.js";

/**
 * @typedef {import("./active.js").Item} Item
 * @typedef {import("./active.js").AlertItem} AlertItem
 */

// Long enough to see that another alarm now has the button, and for a glove's second tap to pass.
const SETTLE_MS = 1000;
const BUZZER = "If the dog has a buzzer, it sounds until someone acknowledges. Its light goes on flashing.";
/** @type {{key?: string, settledAt: number}[]} What the button of each row does, and from when on. */
let buttons = [];

/**
 * One alarm can replace another just before a tap. That tap must not acknowledge an alarm that nobody has read.
 * @param {string} key
 * @param {MouseEvent} tap
 */
const isAccidental = (key, tap) =>
  tap.detail > 1 || buttons.some((one) => one.key === key && performance.now() < one.settledAt);

/** @param {Element[]} rows all of the bar's, after each drawing */
export function trackButtons(rows) {
  buttons = rows.map((row, at) => {
    const [key, before] = [row.querySelector(":scope > [data-key]")?.getAttribute("data-key") ?? "", buttons[at]];
    if (before && before.key === key) return before;
    return { key, settledAt: before?.key && !row.matches(".past") ? performance.now() + SETTLE_MS : 0 };
  });
}

/**
 * @param {string} key
 * @param {string} label
 * @param {() => unknown} action
 * @param {string} [effect] It takes the icon's place.
 */
function answerButton(key, label, action, effect) {
  const words = effect ? [label, " ", h("small", {}, effect)] : [icon("check"), label];
  const element = button(words, (tap) => isAccidental(key, tap) || action());
  element.dataset.key = key;
  return element;
}

/**
 * @param {string} href
 * @param {import("../icons.js").IconName} picture
 * @param {string} label
 */
function linkButton(href, picture, label) {
  const onclick = (/** @type {MouseEvent} */ tap) => isAccidental(href, tap) && tap.preventDefault();
  return h("a.button", { href, onclick, "data-key": href }, icon(picture), label);
}

/**
 * A long name is cut short, so that the trouble is not.
 * @param {Item} item
 */
function headline({ dog, text }, details = "", href = `#/dog/${dog?.id}`) {
  if (!dog) return h("div", {}, h("b", {}, text));
  const title = h("b", {}, h("span.clip", {}, dog.name), `: ${text}`);
  return h("a", { href }, title, details && [" ", h("small", {}, phrases(details))]);
}

/** @param {Item} item */
function acknowledgeButton({ key, dog, alert, buzzes }) {
  if (!dog || !alert) return answerButton(key, "Silence", key === "line" ? silenceConnectionAlarm : silenceStrap);
  const answer = () => acknowledge([{ dog, alert }]);
  return mayHandle()
    ? answerButton(key, "Acknowledge", answer, buzzes ? "stops buzzer" : "")
    : answerButton(key, "Silence", answer);
}

/**
 * What else an alarm offers, the most useful first.
 * @param {Item} item
 */
function actionsFor({ key, dog, alert, level, state, buzzes }) {
  if (!dog) return [];
  const isFromTakingOff = alert ? traitsOf(alert).rate_missing : level !== "urgent";
  return [
    !alert && phone.needsTap && button([icon("bluetooth"), "Reconnect"], () => chooseStrap(dog.id)),
    buzzes &&
      state === "calling" &&
      mayHandle() &&
      button([icon("bell-off"), "Silence this phone only"], () => silenceHere(key)),
    alert && hasEcg(alert) && linkButton(alertHref(dog, alert), "heart-pulse", alert.by_radio ? "Details" : "ECG"),
    isFromTakingOff && mayHandle() && linkButton(`#/harness-off/${dog.id}`, "eye-off", "Harness off"),
  ].filter((offer) => offer instanceof HTMLElement);
}

/** @param {Item} item */
function detailsOf({ alert, state, silenced }) {
  if (!alert) return "";
  if (state !== "answered") return alertDetails(alert);
  const here = mayHandle() && !silenced ? "Acknowledged on this phone" : "Silenced on this phone only";
  return `${alertDetails(alert)} · ${alert.acknowledged ? acknowledgementOf(alert) : here}`;
}

/**
 * A row has room for one button. The others show when the bar is unfolded.
 * @param {Item} item
 */
export function activeRow(item) {
  const { dog, alert, level, state, silenced, buzzes } = item;
  const [offers, isOpen] = [actionsFor(item), state === "calling" || silenced];
  // Connecting again is what answers that alarm, so its button is always in view.
  const shown = offers.splice(0, (state === "answered" && !isOpen) || (!alert && phone.needsTap) ? 1 : 0);
  return h(
    `div.alert.${level}.${state}`,
    {},
    headline(item, detailsOf(item)),
    isOpen && acknowledgeButton(item),
    shown,
    alert?.advice && h("p", {}, phrases(alert.advice)),
    h(
      "div.extras",
      {},
      buzzes && h("p", {}, BUZZER),
      offers,
      dog && h("span", { "data-place": dog.id, "aria-live": "off" }),
    ),
  );
}

/** @param {AlertItem[]} past */
export function pastRows(past) {
  const rows = past.map((item) =>
    h(
      "div.alert.past",
      {},
      headline(item, alertDetails(item.alert), alertHref(item.dog, item.alert)),
      answerButton(item.key, "Seen", () => acknowledge([item])),
      h("p", {}, outcomeOf(item.alert)),
    ),
  );
  if (rows.length < 2) return rows;
  const [{ dog, text }] = past;
  const words = h("div", {}, h("b", {}, `${past.length} past alerts`), h("small.clip", {}, `${dog.name}: ${text}`));
  const answer = answerButton("past", "All seen", () => acknowledge(past));
  return [h("div.alert.past.several", {}, words, answer), ...rows];
}
