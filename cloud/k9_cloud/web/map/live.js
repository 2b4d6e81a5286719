// The live map of a dog or a team: tracks, each position with its age, and this phone.

import { readLocal, writeLocal } from "../api.js";
import { button, choice, h, put, setText } from "../dom.js";
import { icon } from "../icons.js";
import { team } from "../live.js";
import { LocationWatcher } from "./geolocation.js";
import { ageOf, isAhead, isRecentFix, isTracked } from "./link.js";
import { htmlMarker, loadLeaflet, loadStyles, MapView } from "./map-view.js";
import { alarmOf, isPhonePresent, positionRow } from "./position-row.js";
import { LiveTrack, latLng, segmentsOf } from "./tracks.js";
import { distanceAndBearing, lengthOf } from "./utm.js";

const SHOWN_MS = 3_600_000;
const [MOST_POINTS_ALONE, MOST_POINTS_IN_TEAM] = [2400, 600];
// A dog last seen this long before the others is at home or in the car, and the view does not stretch to it.
const TOGETHER_MS = 30 * 60_000;
// Nor does it stretch to a phone at the command post.
const NEAR_M = 3000;
// Nor to the drive that brought the dog here.
const FRAMED_M = 1000;
const COLOURS = 6;
/** @type {[string, string][]} */
const FORMS = [
  ["utm", "UTM"],
  ["usng", "USNG / MGRS"],
  ["degrees", "Degrees"],
];

// Once asked for, the phone's place is shown on each map until the page is closed.
let wantsLocation = false;

/**
 * A dog's track, marker and accuracy circle.
 * @param {L.Map} map
 * @param {LiveTrack} track
 * @param {Position} first
 * @param {string} colour a class
 */
function dogLayers(map, track, first, colour) {
  const [name, age] = [h("b"), h("span")];
  const mark = h(`div.map-dog.${colour}`, {}, h("i", {}, icon("triangle-alert")), h("span.map-label", {}, name, age));
  const line = L.polyline([], { className: `map-track ${colour}`, interactive: false });
  const invalidateTracks = L.circle(latLng(first), { radius: 0, className: `map-doubt ${colour}`, interactive: false });
  const marker = htmlMarker(latLng(first), mark);
  const layers = L.layerGroup([invalidateTracks, line, marker]).addTo(map);

  /** @param {Position} position */
  function update(position) {
    const [present, alarm] = [isTracked(position), Boolean(alarmOf(track.dog))];
    if (track.changed) line.setLatLngs(segmentsOf(track.points));
    track.changed = false;
    if (!marker.getLatLng().equals(latLng(position))) {
      marker.setLatLng(latLng(position));
      invalidateTracks.setLatLng(latLng(position));
    }
    invalidateTracks.setRadius((isRecentFix(position) && position.accuracy_m) || 0);
    marker.setZIndexOffset(alarm ? 2000 : present ? 1000 : 0);
    mark.classList.toggle("old", !present);
    mark.classList.toggle("alarm", alarm);
    line.getElement()?.classList.toggle("old", !present && !alarm);
    setText(name, track.dog.name + (position.source === "phone" ? " (phone)" : ""));
    setText(age, present && position.source !== "radio" ? "" : ` ${ageOf(position)}`);
  }
  return { layers, update };
}

/**
 * @typedef {object} Shown
 * @property {LiveTrack} track
 * @property {Position} position
 * @property {string} colour
 * @property {ReturnType<typeof positionRow>} row
 * @property {ReturnType<typeof dogLayers>} [figure]
 */

/**
 * @param {HTMLElement} element
 * @param {() => Dog[]} dogs
 * @param {ScreenContext} screen
 */
export async function showLive(element, dogs, screen) {
  const { on, signal } = screen;
  await loadStyles();
  if (signal.aborted) return;
  const alone = dogs().length === 1;
  const here = new LocationWatcher();
  /** @type {Map<string, Shown>} */
  const shown = new Map();
  /** @type {MapView | undefined} */
  let sheet;
  /** @type {L.Marker | undefined} */
  let phone;
  let [form, chosen, framed] = [readLocal("coordinates", "utm"), "", ""];

  const holder = h("div.map-holder");
  const list = h("ul.map-dogs");
  const status = h("p.soft", { role: "status" });
  const locate = button("Distance from me", () => {
    wantsLocation = !here.watching;
    if (wantsLocation) here.start();
    else here.stop();
    update();
  });
  /** @param {{target: HTMLSelectElement}} event */
  function onchange({ target }) {
    form = target.value;
    update();
    writeLocal("coordinates", form);
  }
  put(
    element,
    holder,
    list,
    h("div.map-options", {}, locate, choice("", { "aria-label": "Coordinates", onchange }, FORMS, form)),
    status,
  );

  /** @param {string} id */
  function choose(id) {
    chosen = chosen === id ? "" : id;
    update();
    sheet?.follow(true);
    holder.scrollIntoView({ block: "nearest" });
  }

  function syncDogs() {
    const placed = dogs().filter(({ position }) => position);
    for (const [id, { track, figure }] of shown) {
      if (placed.includes(track.dog)) continue;
      figure?.layers.remove();
      shown.delete(id);
    }
    for (const dog of placed) {
      const { id, position } = dog;
      if (!position) continue;
      const own = shown.get(id) ?? {
        position,
        track: new LiveTrack(dog, SHOWN_MS, alone ? MOST_POINTS_ALONE : MOST_POINTS_IN_TEAM),
        colour: `dog-${[...team.dogs.keys()].sort().indexOf(id) % COLOURS}`,
        row: positionRow(dog, alone ? null : () => choose(id)),
      };
      own.row.element.classList.add(own.colour);
      own.track.add(position);
      shown.set(id, Object.assign(own, { position }));
    }
    // A dog in alarm comes first.
    placed.sort((a, b) => Number(!alarmOf(a)) - Number(!alarmOf(b)));
    const rows = placed.map(({ id }) => shown.get(id)?.row.element);
    if (rows.length !== list.children.length || rows.some((row, i) => row !== list.children[i])) put(list, rows);
  }

  /** @param {MapView} sheet */
  function frame(sheet) {
    const all = [...shown.values()];
    const presentMs = all.filter(({ position }) => !isAhead(position)).map(({ position }) => position.t_ms);
    const sinceMs = Math.max(...presentMs) - TOGETHER_MS;
    const out = all.filter(({ position, track }) =>
      shown.has(chosen) ? track.dog.id === chosen : position.t_ms >= sinceMs || alarmOf(track.dog),
    );
    const bounds = L.latLngBounds(out.map(({ position }) => latLng(position)));
    for (const { position, track } of out) {
      const around = L.latLng(latLng(position)).toBounds(2 * FRAMED_M);
      for (const place of track.points.map(latLng)) if (around.contains(place)) bounds.extend(place);
    }
    const { fix } = here;
    const near = fix && out.some(({ position }) => distanceAndBearing(fix, position).distance_m < NEAR_M);
    if (near) bounds.extend(latLng(fix));
    const subject = `${out.map(({ track }) => track.dog.id)} ${near}`;
    sheet.frame(bounds, subject !== framed);
    framed = subject;
  }

  /** @param {MapView} sheet */
  function draw(sheet) {
    for (const own of shown.values()) {
      own.figure ??= dogLayers(sheet.map, own.track, own.position, own.colour);
      own.figure.update(own.position);
      if (team.online) own.track.complete(signal).then((replaced) => replaced && !signal.aborted && update());
    }
    phone ??= htmlMarker([0, 0], h("div.map-phone", {}, h("i"), h("span.map-label", {}, "You")), 500);
    if (here.fix && isPhonePresent(here.fix)) phone.setLatLng(latLng(here.fix)).addTo(sheet.map);
    else phone.remove();
    frame(sheet);
    sheet.label();
  }

  function update() {
    syncDogs();
    element.hidden = !shown.size;
    if (document.hidden) return;
    for (const [id, { row, position }] of shown) row.update(position, here.fix, form, id === chosen);
    locate.ariaPressed = String(here.watching);
    const sure = here.fix ? `This phone knows its place to ±${lengthOf(here.fix.accuracy_m)}.` : "Finding this phone…";
    setText(status, here.trouble || (here.watching ? sure : ""));
    status.className = here.trouble ? "notice" : "soft";
    if (sheet && shown.size) draw(sheet);
  }

  async function open() {
    const loaded = await loadLeaflet().catch(() => null);
    if (sheet || signal.aborted) return;
    if (!loaded) return put(holder, h("p.notice", {}, "The map will load when there is a signal."));
    sheet = new MapView(alone ? "Follow the dog" : "Follow the dogs", screen);
    put(holder, sheet.element);
    update();
  }

  /** @param {unknown} dog all of them, if none */
  function doubt(dog) {
    for (const { track } of shown.values()) track.incomplete ||= !dog || track.dog === dog;
  }

  // Each position joins its track at once, but twenty dogs are drawn together.
  on("position", (dog) => {
    for (const { track } of shown.values()) if (track.dog === dog && track.dog.position) track.add(track.dog.position);
  });
  for (const name of ["tick", "dogs", "alerts"]) on(name, update);
  for (const name of ["backfill", "track"]) on(name, doubt);
  on("online", () => {
    doubt(null);
    if (!sheet) open();
  });
  signal.addEventListener("abort", () => here.stop());
  if (wantsLocation) here.start();
  update();
  await open();
}
