// One dog live. What a handler needs in the field fills the first screen, in boxes whose sizes never change.

import { recentAlerts } from "../alarms/dog-history.js";
import { harnessOffLink, unwatchedCard } from "../alarms/harness-off.js";
import { reachabilityNotice } from "../alarms/reachability.js";
import { importOnDemand } from "../api.js";
import { effortCard } from "../dashboard/effort.js";
import { batteryOf, breathingOf, statusParts } from "../dashboard/parts.js";
import { loadTrace } from "../dashboard/sparkline.js";
import { statusOf } from "../dashboard/status.js";
import { button, card, facts, h, put, setText } from "../dom.js";
import { loadMarks } from "../drill-controls/actions.js";
import { drillButtons } from "../drill-controls/buttons.js";
import { emotionMeter } from "../emotion/meter.js";
import { icon } from "../icons.js";
import { mayHandle, team } from "../live.js";
import { liveMap } from "../map/lazy.js";
import { strapPanel } from "../strap/panel.js";
import { capital, number, percent, signalOf, sourceOf } from "../words.js";

/** @typedef {import("../dashboard/status.js").Status} Status */

const [SHOWN_MS, RETRY_MS] = [300_000, 5000];
// With less height than this, effort and emotion share a row.
const ROOMY = "(min-height: 49rem)";

/** @param {Dog} dog */
function sensorFacts(dog) {
  const source = h("p.soft.clip");
  const [activity, breaths, signal, battery] = [h("span"), h("span"), h("span"), h("span")];
  const list = facts([
    ["Activity", activity],
    ["Breaths", breaths],
    ["Signal", signal],
    ["Battery", battery],
  ]);
  /** @param {Status} seen */
  function update({ vitals }) {
    setText(activity, vitals?.activity ? capital(vitals.activity) : "–");
    setText(breaths, number(vitals?.breaths_per_min, "/min"));
    setText(signal, signalOf(vitals)?.[0] ?? percent(vitals?.coverage));
    setText(battery, batteryOf(dog.vitals));
    const harness = dog.vitals?.by_radio ? "The harness, by radio" : "The harness";
    setText(source, sourceOf(dog.vitals) || (dog.vitals ? harness : "Nothing at the service yet"));
  }
  return { element: h("div.sensor", {}, list, source), update };
}

/**
 * @param {Dog} dog
 * @param {HTMLElement} map
 */
function shortcuts(dog, map) {
  /** @type {(screen: string, picture: import("../icons.js").IconName, words: string) => HTMLElement} */
  const link = (screen, picture, words) => h("a.button", { href: `#/${screen}/${dog.id}` }, icon(picture), words);
  const toMap = button([icon("map"), "Map"], () => map.scrollIntoView({ block: "center" }));
  const element = h(
    "div.shortcuts",
    {},
    mayHandle() && link("fit", "heart-pulse", "Fit check"),
    toMap,
    link("drills", "notebook-text", "Past drills"),
    mayHandle() && link("setup", "sliders-horizontal", "Set up"),
  );
  return { element, update: () => toMap.toggleAttribute("disabled", Boolean(map.hidden)) };
}

/**
 * Load a part that is not in the first load. It is tried again for as long as the screen is shown.
 * @param {DogScreen} screen
 * @param {string} file
 * @param {string} what its name in an error
 * @param {(module: any) => void} use
 * @param {(message: string) => void} [onError]
 */
async function loadPart(screen, file, what, use, onError) {
  const module = await importOnDemand(file, what).catch((error) => {
    onError?.(error.message);
    setTimeout(() => screen.signal.aborted || loadPart(screen, file, what, use, onError), RETRY_MS);
  });
  if (module && !screen.signal.aborted) use(module);
}

/** All that it shows comes from the service, so its code can too. @param {DogScreen} screen */
function lazyGateway(screen) {
  const places = { notice: h("div", { hidden: true }), card: h("div", { hidden: true }) };
  /** @param {typeof import("../dashboard/gateway.js")} module */
  function use({ gatewayPanel }) {
    const panel = gatewayPanel(screen);
    places.notice.replaceWith(panel.notice);
    places.card.replaceWith(panel.card);
  }
  loadPart(screen, "dashboard/gateway", "The gateway's report", use);
  return places;
}

/**
 * @param {DogScreen} screen
 * @param {() => void} onLoad
 */
function lazyCharts(screen, onLoad) {
  const element = card("", h("p.soft", {}, "Loading the chart…"));
  /** @type {ReturnType<typeof import("../charts/live-charts.js").liveCharts> | undefined} */
  let charts;
  /** @param {typeof import("../charts/live-charts.js")} module */
  function use({ liveCharts }) {
    charts = liveCharts(screen, SHOWN_MS);
    put(element, charts.elements);
    onLoad();
  }
  loadPart(screen, "charts/live-charts", "The chart", use, (message) => put(element, h("p.soft", {}, message)));
  return { element, update: (/** @type {Alert[]} */ alerts) => charts?.update(alerts) };
}

/** @param {DogScreen} screen */
export function dogView(screen) {
  const { dog, on, signal } = screen;
  const map = liveMap(() => [dog], screen);
  const hero = h("section.card.hero", { "data-dog": dog.id });
  const status = statusParts(dog, hero, "h1");
  hero.append(status.warning);
  const [effort, sensor, links] = [effortCard(dog), sensorFacts(dog), shortcuts(dog, map)];
  const [feeling, pad, room] = [h("div.card.feeling"), mayHandle() ? drillButtons(screen) : null, matchMedia(ROOMY)];
  const [unwatched, harnessOff] = [unwatchedCard(dog), harnessOffLink(dog)];
  const cockpit = h("div.cockpit", {}, hero, effort.element, unwatched.element, feeling, pad?.element);
  /** @type {ReturnType<typeof emotionMeter>} */
  let mood;
  const charts = lazyCharts(screen, draw);
  const gateway = lazyGateway(screen);
  const alerts = recentAlerts(screen);

  function draw() {
    const seen = statusOf(dog);
    status.update(seen, breathingOf(seen));
    for (const part of [effort, unwatched, sensor, links, pad]) part?.update(seen);
    for (const part of [effort.element, harnessOff]) part.toggleAttribute("hidden", !unwatched.element.hidden);
    mood.update(seen.vitals, seen.concern);
    charts.update(alerts.items);
  }

  function layOut() {
    const roomy = room.matches || !mayHandle();
    mood = emotionMeter({ compact: !roomy });
    put(feeling, mood.element);
    cockpit.classList.toggle("tall", roomy);
    draw();
  }

  function load() {
    loadTrace(dog, SHOWN_MS);
    loadMarks(dog);
  }

  for (const name of ["tick", "notes"]) on(name, draw);
  for (const name of ["vitals", "effort", "alerts"]) on(name, (changed) => changed === dog && draw());
  on("marks", (changed) => changed === dog && loadMarks(dog));
  on("backfill", (changed) => changed === dog && loadTrace(dog, SHOWN_MS));
  on("online", () => team.online && load());
  load();
  room.addEventListener("change", layOut, { signal });
  layOut();
  // Anything that can change its size comes after the buttons that are pressed in a hurry, so those never move.
  const rest = h(
    "div.stack",
    {},
    links.element,
    reachabilityNotice(screen),
    h("a.button", { href: `#/ready/${dog.id}` }, "Field check"),
    card("", sensor.element, mayHandle() && [harnessOff, strapPanel(screen)]),
    gateway.notice,
    alerts.element,
    charts.element,
    map,
    gateway.card,
  );
  return h("div.one-dog", {}, cockpit, rest);
}
