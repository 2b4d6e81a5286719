// How values and states are put into words, the same on every screen.

export const MARKS = {
  searching: "Searching",
  floating_odor: "Odor",
  found: "Found",
  barking: "Barking",
  empty_search: "Empty search",
  note: "Note",
  temperature: "Temperature",
  water: "Water",
  cooling: "Cooling",
};

/** For each signal state: a word, the trouble if it is one, and what to do about it. */
export const SIGNALS = {
  ok: ["Good"],
  starting: ["Starting", "Looking for beats", "Keep the dog still for a moment."],
  lead_off: ["Off", "Electrode off", "Press each electrode on, and check its clip."],
  railed: ["Off", "Electrode off", "Part the fur, add gel, and tighten the bands."],
  flat: ["Flat", "No ECG", "Check the leads, and that no two electrodes touch."],
  mains: ["Hum", "Mains hum", "Check the middle electrode, and unplug any charger."],
  noise: ["Noisy", "No clear beats", "Wet the electrodes, and tighten the bands."],
  no_beats: ["No beats", "On the skin, and no beats", "The electrodes have contact. Check the dog now."],
  no_harness: ["None", "Harness offline", "The gateway is on, but hears no sensor: check its cable."],
};

/** The key in SIGNALS of a second or a strip. */
export const stateOf = (told) => (told?.no_beats ? "no_beats" : told?.signal);

const WET = "Wet the coat under both electrodes down to the skin, and tighten the strap.";
const STRAP_SIGNALS = {
  ...SIGNALS,
  lead_off: ["Off", "Strap off the skin", WET],
  railed: ["Off", "Strap off the skin", WET],
  flat: ["Flat", "No ECG", `Check that the sensor is snapped on at both sides. ${WET}`],
  mains: ["Hum", "Mains hum", `Move away from cables and chargers. ${WET}`],
  noise: ["Noisy", "No clear beats", WET],
  no_harness: ["None", "Strap not connected", "A strap sleeps until it is wet and worn. Keep it within a few metres, and close other apps that use it."],
};

/** The row of SIGNALS for a second or a strip, in the words for the sensor that `vitals` came from. */
export const signalOf = (told, vitals = told) => (vitals?.source ? STRAP_SIGNALS : SIGNALS)[stateOf(told)];

const SOURCES = { strap_ecg: "A strap's ECG", strap_intervals: "A strap's own intervals", strap_rate: "A strap's own rate" };

/** Empty for the harness. */
export const sourceOf = (vitals) => (vitals?.source ? `${SOURCES[vitals.source] ?? "A strap"}, by ${vitals.by_radio ? "radio" : vitals.by_phone ? "phone" : "gateway"}${vitals.source === "strap_rate" ? ": no HRV" : ""}` : "");

/** Why the service does not trust a rate, where the signal's state does not say. */
export const UNTRUSTED = { no_beats: "No clear beats", weak: "Weak signal" };

export const number = (value, unit = "", digits = 0) => (value == null ? "–" : value.toFixed(digits) + unit);
export const percent = (share) => number(share == null ? null : 100 * share, "%");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const timeOfDay = (ms) => new Date(ms).toLocaleTimeString([], { hourCycle: "h23" });
export const day = (ms) => new Date(ms).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function duration(ms) {
  const seconds = Math.max(Math.round(ms / 1000), 0);
  const two = (part) => String(Math.floor(part) % 60).padStart(2, "0");
  const minutes = seconds < 3600 ? Math.floor(seconds / 60) : `${Math.floor(seconds / 3600)}:${two(seconds / 60)}`;
  return `${minutes}:${two(seconds)}`;
}

export function ago(ms) {
  const seconds = Math.max(Math.floor(ms / 1000), 0);
  if (seconds < 120) return `${seconds} s ago`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h ago` : `${Math.floor(seconds / 86400)} days ago`;
}
