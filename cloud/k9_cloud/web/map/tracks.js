// A live dog's recent track: the service's outline, and then each position from the stream. Its size is bounded.

import { get } from "../api.js";
import { backoff } from "./backoff.js";
import { distanceAndBearing } from "./utm.js";

// As in the service, a gap is a silence this long after which the dog is this far away.
const [GAP_MS, GAP_M] = [10_000, 15];
// The radio brings a fix about every 15 s, and loses many.
const RADIO_GAP_MS = 60_000;
// A faster step is a jump of the receiver's fix, not a movement, so the line is broken there.
const FASTEST_M_S = 50;
// Less than this is a receiver's jitter.
const LEAST_STEP_M = 2;
const LONGEST_MS = 12 * 3_600_000;

/** @typedef {Place & {t_ms: number, starts: boolean}} TrackPoint `starts` a piece, after a gap */

/**
 * @param {Pick<Outline, "t_ms" | "lat" | "lon" | "starts">} outline
 * @returns {TrackPoint[]}
 */
export function pointsOf({ t_ms, lat, lon, starts }) {
  const firsts = new Set([0, ...starts]);
  return t_ms.map((ms, i) => ({ t_ms: ms, lat: lat[i], lon: lon[i], starts: firsts.has(i) }));
}

/** @type {(place: Place) => L.LatLngTuple} */
export const latLng = ({ lat, lon }) => [lat, lon];

/** @param {TrackPoint[]} points */
export function segmentsOf(points) {
  /** @type {L.LatLngTuple[][]} */
  const pieces = [];
  for (const point of points) {
    if (point.starts || !pieces.length) pieces.push([]);
    pieces.at(-1)?.push(latLng(point));
  }
  return pieces;
}

// One request at a time, so that twenty dogs' tracks do not hold up a mark or an acknowledgement.
/** @type {Promise<unknown>} */
let queue = Promise.resolve();

export class LiveTrack {
  /** @type {TrackPoint[]} */
  points = [];
  /** The service may have positions that are not here. */
  incomplete = true;
  /** It has changed since it was drawn. */
  changed = false;
  #heardMs = -Infinity;
  #mayAsk = backoff();
  #loading = false;

  /**
   * @param {Dog} dog
   * @param {number} shownMs how far back it goes, unless the running drill is older
   * @param {number} most points
   */
  constructor(dog, shownMs, most) {
    this.dog = dog;
    this.shownMs = shownMs;
    this.most = most;
  }

  /** @param {number} lastMs */
  #startMs(lastMs) {
    return Math.max(Math.min(lastMs - this.shownMs, this.dog.drill?.start_ms ?? Infinity), lastMs - LONGEST_MS, 0);
  }

  /** @param {Position} position */
  add({ t_ms, lat, lon, source }) {
    if (t_ms === this.#heardMs) return;
    // A clock was put back, or a range deleted: only the service knows what is left.
    if (t_ms < this.#heardMs) [this.points, this.#heardMs] = [[], -Infinity];
    const last = this.points.at(-1);
    const step_m = last ? distanceAndBearing(last, { lat, lon }).distance_m : Infinity;
    const passedMs = t_ms - this.#heardMs;
    const gapMs = source === "radio" ? RADIO_GAP_MS : GAP_MS;
    const starts = step_m > GAP_M + (passedMs > gapMs ? 0 : (FASTEST_M_S * passedMs) / 1000);
    this.#heardMs = t_ms;
    this.incomplete ||= starts;
    if (step_m < LEAST_STEP_M) return;
    const startMs = this.#startMs(t_ms);
    this.points.push({ t_ms, lat, lon, starts });
    while (this.points[0].t_ms < startMs) this.points.shift();
    if (this.points.length > this.most) this.#thin();
    this.changed = true;
  }

  /** Leave out the third of the points that matter least to the line's shape. */
  #thin() {
    const { points } = this;
    /** @param {number} i */
    function bend(i) {
      const [before, point, after] = [points[i - 1], points[i], points[i + 1]];
      if (!before || !after || point.starts || after.starts) return Number.MAX_VALUE;
      return Math.abs(
        (point.lon - before.lon) * (after.lat - before.lat) - (after.lon - before.lon) * (point.lat - before.lat),
      );
    }
    // Never two neighbours at once, or a wide curve would go whole.
    const odd = [...points.keys()].filter((i) => i % 2 && bend(i) < Number.MAX_VALUE).sort((a, b) => bend(a) - bend(b));
    const dropped = new Set(odd.slice(0, this.most / 3));
    this.points = points.filter((_, i) => !dropped.has(i)).slice(-this.most);
  }

  /**
   * Ask the service, if something may be missing and it was not just asked. Whether the track was replaced.
   * @param {AbortSignal} signal
   */
  async complete(signal) {
    if (!this.incomplete || this.#loading || !this.#mayAsk()) return false;
    this.#loading = true;
    const loaded = queue
      .then(() => (signal.aborted ? undefined : this.#load()))
      .then(
        () => true,
        () => false,
      );
    queue = loaded;
    const done = await loaded;
    this.incomplete ||= !done;
    this.#loading = false;
    return done;
  }

  async #load() {
    const lastMs = this.#heardMs;
    this.incomplete = false;
    const query = { from_ms: this.#startMs(lastMs), to_ms: lastMs + 1, points: Math.round(this.most / 2) };
    const outline = await get(`/v1/dogs/${this.dog.id}/track/outline`, query);
    this.points = [...pointsOf(outline), ...this.points.filter(({ t_ms }) => t_ms > lastMs + 1)];
    this.changed = true;
  }
}
