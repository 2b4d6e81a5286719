// How old a position is, and a link that hands it to a map app. Nothing is asked of another host until it is tapped.

import { now } from "../api.js";
import { h } from "../dom.js";
import { RADIO_STALE_MS } from "../live.js";
import { ago } from "../words.js";

// A fix comes every second, and takes a few to get here.
const PRESENT_MS = 10_000;

/** @param {Position} position */
export const isRecentFix = ({ t_ms }) => Math.abs(now() - t_ms) <= PRESENT_MS;

/** Whether fixes still come. One by radio may not be recent, though it is the latest that can be expected. @param {Position} position */
export const isTracked = (position) =>
  isRecentFix(position) ||
  (position.source === "radio" && !isAhead(position) && now() - position.t_ms <= RADIO_STALE_MS);

/** @param {Position} position */
export const isAhead = ({ t_ms }) => t_ms - now() > PRESENT_MS;

/** @param {Position} position */
export const ageOf = (position) => (isAhead(position) ? "age unknown" : ago(now() - position.t_ms));

/** @param {Position} position */
export const wayOf = ({ source }) => (source === "radio" ? " by radio" : "");

/** @param {Place} place */
export function mapAppUrl({ lat, lon }) {
  const [north, east] = [lat.toFixed(6), lon.toFixed(6)];
  // Android offers every map app for geo:, offline ones too. An iPhone does not know it.
  if (navigator.userAgent.includes("Android")) return `geo:${north},${east}?q=${north},${east}`;
  if (/iPhone|iPad|Macintosh/.test(navigator.userAgent)) return `https://maps.apple.com/?ll=${north},${east}&q=Dog`;
  return `https://www.openstreetmap.org/?mlat=${north}&mlon=${east}#map=17/${north}/${east}`;
}

// In a tab of its own, so that this page goes on watching.
export const NEW_TAB = { target: "_blank", rel: "noopener noreferrer" };

/**
 * A link to where a dog was. It gives the position's age when it is made, so make it again as time passes.
 * @param {Position | null | undefined} position
 */
export function positionLink(position) {
  if (!position) return null;
  const whose = position.source === "phone" ? "Phone's place" : "Last position";
  return h(
    "a.button.where",
    { href: mapAppUrl(position), ...NEW_TAB },
    `${whose}${wayOf(position)}, ${ageOf(position)}`,
  );
}
