// A live position in words: its age, its coordinates, and the way to it. It needs no map to be of use.

import { button, h, setText } from "../dom.js";
import { icon } from "../icons.js";
import { ago, capital } from "../words.js";
import { ageOf, isAhead, isRecentFix, isTracked, mapAppUrl, NEW_TAB, wayOf } from "./link.js";
import { distanceAndBearing, formatCoordinates, lengthOf } from "./utm.js";

const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const PHONE_PRESENT_MS = 30_000;
// What is assumed of a receiver that does not say.
const USUAL_ACCURACY_M = 5;

/** @typedef {import("./geolocation.js").PhoneFix} PhoneFix */

/** @param {Dog} dog */
export const alarmOf = (dog) => dog.alerts.find(({ urgent }) => urgent);

/** @param {PhoneFix} fix */
export const isPhonePresent = ({ heardMs }) => performance.now() - heardMs <= PHONE_PRESENT_MS;

/**
 * @param {PhoneFix} fix
 * @param {Position} position
 */
function directionsText(fix, position) {
  const { distance_m, bearing_deg } = distanceAndBearing(fix, position);
  const doubt_m = Math.hypot(fix.accuracy_m, position.accuracy_m ?? USUAL_ACCURACY_M);
  const bearing = `${POINTS[Math.round(bearing_deg / 45) % 8]}, ${String(Math.round(bearing_deg) % 360).padStart(3, "0")}° true`;
  // Nearer than the two fixes are sure, a bearing could point anywhere.
  const way = distance_m > doubt_m ? `${lengthOf(distance_m)} ${bearing}` : `within ${lengthOf(distance_m + doubt_m)}`;
  const from = isPhonePresent(fix) ? "" : `, from where this phone was ${ago(performance.now() - fix.heardMs)}`;
  return capital(`${isRecentFix(position) ? "" : "was "}${way}${from}`);
}

/**
 * @param {Dog} dog
 * @param {(() => void) | null} choose shows this dog alone on the map
 */
export function positionRow(dog, choose) {
  const [name, age, accuracy, note] = [h("b.map-name"), h("span.map-age"), h("span.map-accuracy"), h("span.soft")];
  const [alarm, way, place] = [h("b.map-alarm"), h("b.map-way"), h("span.map-place")];
  const link = h("a.button.square", { ...NEW_TAB, title: "Open in a map app" }, icon("external-link"));
  const words = choose ? button("", choose, ".map-words") : h("div.map-words");
  const [when, where] = [h("span", {}, name, age), h("span", {}, place, " ", accuracy)];
  words.append(...(choose ? [when, alarm, way, where] : [alarm, way, where, when]), note);
  const element = h("li", { "data-position": dog.id }, words, link);

  /**
   * @param {Position} position
   * @param {PhoneFix | null} fix
   * @param {string} form of the coordinates
   * @param {boolean} chosen
   */
  function update(position, fix, form, chosen) {
    const present = isTracked(position);
    element.classList.toggle("old", !present);
    if (choose) setText(name, dog.name);
    if (choose) words.ariaPressed = String(chosen);
    setText(alarm, alarmOf(dog)?.text.split(":")[0] ?? "");
    const last = `Last fix${wayOf(position)}${isAhead(position) ? "," : ""} ${ageOf(position)}`;
    setText(age, present ? ageOf(position) + wayOf(position) : last);
    setText(place, formatCoordinates(position, form));
    setText(accuracy, position.accuracy_m == null ? "" : `±${lengthOf(position.accuracy_m)}`);
    setText(way, fix ? directionsText(fix, position) : "");
    setText(note, position.source === "phone" ? "The place of the phone that reads the strap" : "");
    link.setAttribute("href", mapAppUrl(position));
    link.ariaLabel = `Open ${dog.name}'s position in a map app`;
  }
  return { element, update };
}
