// What the log's screens share: their styles, their head, and printing.

import { now } from "../api.js";
import { h, stylesheet } from "../dom.js";
import { staleMs, team } from "../live.js";
import { ask } from "../ui/ask.js";

export const loadLogStyles = () => Promise.all(["log", "print"].map((name) => stylesheet(`/web/log/${name}.css`)));

/**
 * The browser's print dialog stops every script, and so the alarm. So it asks first while a dog is live.
 * @param {HTMLElement} anchor what the question follows
 * @param {() => unknown} prepare
 */
export async function printAfter(anchor, prepare) {
  async function go() {
    document.querySelector(".for-vet")?.remove();
    await prepare();
    if (anchor.isConnected) print();
  }
  const isLive = (/** @type {Dog} */ { vitals }) => vitals && now() - vitals.t_ms < 10 * staleMs(vitals);
  if (![...team.dogs.values()].some(isLive)) return go();
  ask(anchor, "A dog is live. This page sounds no alarm while the print dialog is open.", "Print anyway", go);
}

/** The dog's name, which can be changed for another's, and the sides of its log. @param {Dog} dog @param {"drills" | "trends" | "finds"} screen */
export function logHead(dog, screen) {
  const dogs = [...team.dogs.values()].map(({ id, name }) => h("option", { value: id, selected: id === dog.id }, name));
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) =>
    location.assign(`#/${screen}/${target.value}`);
  /** @param {string} name @param {string} label */
  const side = (name, label) =>
    h("a.button", { href: `#/${name}/${dog.id}`, "aria-current": name === screen && "page" }, label);
  return h(
    "div.head.log-head",
    {},
    h("h1", {}, "Training log"),
    h("select", { "aria-label": "Dog", onchange }, dogs),
    h(
      "div.segments",
      {},
      side("drills", "Drills"),
      side("trends", "Trends"),
      side("finds", "Finds"),
      h("a.button", { href: "#/unit" }, "Unit"),
    ),
  );
}
