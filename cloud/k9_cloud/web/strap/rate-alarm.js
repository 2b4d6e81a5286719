// Whether a strap's own rate has stayed beyond the dog's limits. It keeps the service's rules for a dog
// without a motion sensor: tests/strap_rate_cases.json states them, and both must pass it.

/** @import {StrapAlarm} from "./state.js" */

const MARGIN = 0.05;
// So long within the limit restarts a short wait. A long wait or an alarm takes the second time.
const [RESET_MS, CLEAR_MS, LONG_HOLD_MS] = [3000, 10_000, 60_000];
// Bad seconds that lie further apart do not add up.
const APART_MS = 60_000;
// So much time on a strap that gives no rate counts towards a wait that begins right after it.
const MOST_CREDIT_MS = 10_000;
const [WORSE_SHARE, WORSE_MS] = [0.12, 5000];
const [WORK_MS, AFTER_WORK_MS, COLLAPSE_MS] = [15_000, 120_000, 5000];
// A sudden fall, as in k9_models/alerts/fall.py: to under a share of a rate that was held, within so long.
const [AWAKE_FALL, ASLEEP_FALL] = [
  { share: 0.4, withinMs: 40_000 },
  { share: 0.35, withinMs: 20_000 },
];
const [HELD_MS, OLDEST_MS, ACTIVE_BPM] = [15_000, 60_000, 90];
// A page that was frozen saw nothing meanwhile.
const LONGEST_STEP_MS = 3500;

/** @typedef {{atMs: number, passedMs: number, gapMs: number, bpm: number}} Reading `gapMs` had no rate, just before it. */

/** One limit over time. A rate must stay beyond it to count, and be clearly within it to end. */
class Hysteresis {
  raised = false;
  /** How often it has been raised, or has got worse. */
  rings = 0;
  goodMs = 0;
  #badMs = 0;
  #badAtMs = 0;
  #unratedMs = 0;
  #worseMs = 0;
  #rangAtBpm = 0;
  #side;

  /** @param {1 | -1} side 1 for an upper limit */
  constructor(side) {
    this.#side = side;
  }

  get isBuilding() {
    return this.#badMs > 0 && !this.raised;
  }

  /**
   * @param {Reading} reading
   * @param {number} limitBpm
   * @param {number} holdMs
   */
  step({ atMs, passedMs, gapMs, bpm }, limitBpm, holdMs) {
    if (!this.raised && atMs - this.#badAtMs > APART_MS) this.#clear();
    // An upper limit itself counts, since a strap made for people may report nothing over the default one.
    const bad = this.#side > 0 ? bpm >= limitBpm : bpm < limitBpm;
    if (bad && !this.#badMs) this.#unratedMs = Math.min(gapMs, MOST_CREDIT_MS);
    if (bad) [this.#badMs, this.#badAtMs, this.goodMs] = [this.#badMs + passedMs, atMs, 0];
    else if (this.#side * (limitBpm - bpm) > MARGIN * limitBpm) this.goodMs += passedMs;
    if (this.goodMs >= (this.raised || holdMs > LONG_HOLD_MS ? CLEAR_MS : RESET_MS)) this.#clear();
    const worse = this.raised && bad && this.#side * (bpm - this.#rangAtBpm) >= WORSE_SHARE * this.#rangAtBpm;
    this.#worseMs = worse ? this.#worseMs + passedMs : 0;
    if (this.#worseMs >= WORSE_MS || (bad && this.#hasHeld(holdMs))) this.#ring(bpm);
  }

  /**
   * Time in which the strap is heard and gives no rate counts towards the wait, if its last rate was bad.
   * @param {Reading} reading with that last rate
   * @param {number} holdMs
   */
  withhold({ atMs, passedMs, bpm }, holdMs) {
    if (!this.isBuilding || this.goodMs || atMs - this.#badAtMs > APART_MS) return;
    this.#unratedMs += passedMs;
    if (this.#hasHeld(holdMs)) this.#ring(bpm);
  }

  /** @param {number} holdMs */
  #hasHeld(holdMs) {
    // A few bad seconds and then nothing is a lost strap, which has an alarm of its own.
    return !this.raised && this.#badMs + this.#unratedMs >= holdMs && 4 * this.#badMs >= holdMs;
  }

  /** @param {number} bpm */
  #ring(bpm) {
    [this.raised, this.rings, this.#rangAtBpm, this.#worseMs] = [true, this.rings + 1, bpm, 0];
  }

  #clear() {
    [this.raised, this.#badMs, this.#unratedMs] = [false, 0, 0];
  }
}

export class RateAlarm {
  #high = new Hysteresis(1);
  #low = new Hysteresis(-1);
  /** @type {number | undefined} */
  #atMs;
  #lastBpm = 0;
  #gapMs = 0;
  #isCollapse = false;
  #workMs = 0;
  #workedAtMs = -Infinity;
  /** @type {Reading[]} The last minute's that had a rate, the newest first. */
  #recent = [];

  /**
   * The alarm, if there is one. Call this at least with each packet.
   * @param {number} atMs by a clock that is never set
   * @param {{signal: string, bpm: number | null}} strap
   * @param {Dog["limits"]} limits
   * @returns {StrapAlarm | null}
   */
  step(atMs, { signal, bpm }, limits) {
    const passedMs = Math.min(atMs - (this.#atMs ?? atMs), LONGEST_STEP_MS);
    const isHeard = signal !== "no_harness";
    const reading = { atMs, passedMs, gapMs: this.#gapMs, bpm: bpm ?? this.#lastBpm };
    [this.#atMs, this.#lastBpm] = [atMs, reading.bpm];
    if (isHeard) this.#gapMs = bpm === null && this.#lastBpm ? this.#gapMs + passedMs : 0;
    const isWorking = bpm !== null && bpm >= limits.work_bpm;
    this.#workMs = Math.min(Math.max(this.#workMs + (isWorking ? passedMs : -passedMs), 0), WORK_MS);
    if (this.#workMs === WORK_MS) this.#workedAtMs = atMs;
    if (bpm !== null) this.#judge(reading, limits);
    else if (isHeard) for (const limit of [this.#high, this.#low]) limit.withhold(reading, 1000 * limits.sustained_s);

    const [name, { raised, rings }] = this.#low.raised ? ["low", this.#low] : ["high", this.#high];
    const advice = name === "low" ? "check the dog" : "stop the dog and check it";
    const text = `The strap's own rate is ${name}: ${advice}`;
    return raised ? { key: `strap/${name}/${rings}`, level: "urgent", text } : null;
  }

  /**
   * @param {Reading} reading
   * @param {Dog["limits"]} limits
   */
  #judge(reading, { high_bpm, low_bpm, collapse_bpm, sustained_s }) {
    const { atMs, bpm } = reading;
    this.#recent = [reading, ...this.#recent.filter((one) => atMs - one.atMs <= OLDEST_MS)];
    const isSlow = bpm < collapse_bpm;
    const hasFallen = isSlow && this.#hasFallenTo(bpm, bpm < low_bpm ? AWAKE_FALL : ASLEEP_FALL);
    const isArmed = hasFallen || atMs - this.#workedAtMs <= AFTER_WORK_MS;
    // A collapse ends only when the rate has risen, however long ago the work was.
    this.#isCollapse = (isArmed && collapse_bpm > low_bpm) || (this.#isCollapse && this.#low.raised);
    this.#high.step(reading, high_bpm, 1000 * sustained_s);
    if (this.#isCollapse) this.#low.step(reading, collapse_bpm, COLLAPSE_MS);
    else this.#low.step(reading, low_bpm, isArmed && isSlow ? COLLAPSE_MS : 1000 * sustained_s);
    // From one extreme to the other is no recovery.
    if (this.#low.isBuilding) this.#high.goodMs = 0;
    if (this.#high.isBuilding) this.#low.goodMs = 0;
  }

  /**
   * @param {number} bpm
   * @param {{share: number, withinMs: number}} fall
   */
  #hasFallenTo(bpm, { share, withinMs }) {
    let [seenMs, heldMs] = [0, 0];
    for (const was of this.#recent) {
      seenMs += was.passedMs;
      if (seenMs <= HELD_MS + withinMs && was.bpm >= ACTIVE_BPM && bpm < share * was.bpm) heldMs += was.passedMs;
    }
    return heldMs >= HELD_MS;
  }
}
