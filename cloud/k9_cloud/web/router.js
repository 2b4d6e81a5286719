// The router: shows the screen that the address's hash names.

import { importOnDemand } from "./api.js";
import { h, put } from "./dom.js";
import { events, team } from "./live.js";
import { dogView } from "./views/dog.js";
import { harnessOffView } from "./views/harness-off.js";
import { teamView } from "./views/team.js";

/** @typedef {(context: any) => Child | Promise<Child>} View */

/**
 * A screen that is not needed in the field, or is of no use without the service, is fetched when it is first shown.
 * @param {string} file
 * @param {string} name
 * @returns {View}
 */
const lazyView = (file, name) => async (context) => (await importOnDemand(file, "This screen"))[name](context);

/** @type {Record<string, {view: View, tab: string, ofDog?: boolean}>} By the first part of the address. */
const SCREENS = {
  "": { view: teamView, tab: "#/" },
  dog: { view: dogView, tab: "#/", ofDog: true },
  alert: { view: lazyView("views/alert", "alertView"), tab: "#/alarms", ofDog: true },
  "harness-off": { view: harnessOffView, tab: "#/", ofDog: true },
  fit: { view: lazyView("views/fit", "fitView"), tab: "#/", ofDog: true },
  alarms: { view: lazyView("views/alarms", "alarmsView"), tab: "#/alarms" },
  drills: { view: lazyView("views/log", "logView"), tab: "#/drills" },
  drill: { view: lazyView("views/drill", "drillView"), tab: "#/drills", ofDog: true },
  beats: { view: lazyView("views/drill", "beatsView"), tab: "#/drills", ofDog: true },
  trends: { view: lazyView("views/trends", "trendsView"), tab: "#/drills", ofDog: true },
  finds: { view: lazyView("views/finds", "findsView"), tab: "#/drills", ofDog: true },
  unit: { view: lazyView("views/unit", "unitView"), tab: "#/drills" },
  compare: { view: lazyView("views/compare", "compareView"), tab: "#/drills", ofDog: true },
  models: { view: lazyView("views/models", "modelsView"), tab: "#/models" },
  settings: { view: lazyView("views/settings", "settingsView"), tab: "#/settings" },
  ready: { view: lazyView("views/ready", "readyView"), tab: "#/" },
  defaults: { view: lazyView("views/defaults", "defaultsView"), tab: "#/settings" },
  setup: { view: lazyView("views/setup", "setupView"), tab: "#/settings", ofDog: true },
};

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let lifetime = new AbortController();
/** @type {string | undefined} */
let shownHash;

/** @param {Child} content */
function show(content) {
  put(main, content);
  main.inert = false;
  const title = main.querySelector("h1")?.textContent;
  document.title = title ? `${title} · k9pulse` : "k9pulse";
}

/** @param {Child} content In place of any screen. */
export function showOnly(content) {
  lifetime.abort();
  show(content);
}

export async function showScreen() {
  lifetime.abort();
  lifetime = new AbortController();
  const { signal } = lifetime;
  const [, name = "", dogId = "", id] = location.hash.split("?")[0].split("/");
  const { view, tab, ofDog } = SCREENS[Object.hasOwn(SCREENS, name) ? name : ""];
  for (const link of document.querySelectorAll("body > :not(main) nav a, body > nav a")) {
    link.ariaCurrent = link.getAttribute("href") === tab ? "page" : null;
  }
  /** @type {On} */
  const on = (event, listener) =>
    events.addEventListener(event, (told) => listener(/** @type {CustomEvent} */ (told).detail), { signal });
  const dog = team.dogs.get(dogId);
  on("dogs", () => team.dogs.get(dogId) !== dog && !team.signedOut && showScreen());
  // The old screen must not take a press that was meant for the next. One that is only being
  // drawn again stays in view, so that it keeps its place.
  if (shownHash !== location.hash) put(main, h("p.soft", { role: "status" }, "Loading…"));
  shownHash = location.hash;
  main.inert = true;
  let content;
  try {
    if (!dog && (dogId || ofDog)) throw new Error("There is no such dog. It may have been deleted.");
    content = await view({ dog, id, on, signal, again: showScreen });
  } catch (error) {
    content = [h("h1", {}, "Not available"), h("p.notice", {}, /** @type {Error} */ (error).message)];
    on("online", showScreen);
  }
  if (!signal.aborted) show(content);
}
