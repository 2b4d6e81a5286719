// The bars at the top of every screen, the sound and vibration of alerts, and the wake lock.

import { now, request } from "./api.js";
import { button, h, put, setText } from "./dom.js";
import { mayHandle, news, team } from "./live.js";
import { known, unsent } from "./notes.js";
import { ALERTS, timeOfDay } from "./words.js";

const REPEAT_MS = 8000;
const DAY_MS = 86_400_000;
// Silenced here, which also works offline and for a viewer.
const silenced = new Set();
let audio, wakeLock;
let soundedAt = -Infinity;

const keyOf = (dog, alert) => `${dog.id}/${alert.kind}`;

function active() {
  const all = [...team.dogs.values()].flatMap((dog) => dog.alerts.map((alert) => ({ dog, alert })));
  return all.map((item) => ({ ...item, loud: !item.alert.acknowledged && !silenced.has(keyOf(item.dog, item.alert)) }));
}

async function acknowledge(dog, alert) {
  silenced.add(keyOf(dog, alert));
  showAlerts();
  if (mayHandle()) await request("POST", `/v1/dogs/${dog.id}/alerts/${alert.kind}/acknowledge`);
}

function showAlerts() {
  const shown = active().sort((a, b) => b.loud - a.loud);
  const keys = new Set(shown.map(({ dog, alert }) => keyOf(dog, alert)));
  if (team.online) for (const key of silenced) if (!keys.has(key)) silenced.delete(key);
  const muted = shown.some(({ loud }) => loud) && audio?.state !== "running";
  put(
    document.getElementById("alerts"),
    shown.map(({ dog, alert, loud }) =>
      h(loud ? "div.alert" : "div.alert.quiet", {},
        h("span", {}, `⚠ ${dog.name}: ${ALERTS[alert.kind]} since ${timeOfDay(alert.since_ms)}`),
        loud && button("Acknowledge", () => acknowledge(dog, alert)))),
    muted && h("div.alert.quiet", {}, "Tap anywhere to allow the alarm's sound."),
  );
}

function sound() {
  if (navigator.userActivation?.hasBeenActive !== false) navigator.vibrate?.([400, 150, 400, 150, 400]);
  if (audio?.state !== "running") return;
  for (const delay of [0, 0.3, 0.6]) {
    const tone = new OscillatorNode(audio, { type: "square", frequency: 1400 });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.start(audio.currentTime + delay);
    tone.stop(audio.currentTime + delay + 0.18);
  }
}

function ring() {
  if (!active().some(({ loud }) => loud)) soundedAt = -Infinity;
  else if (performance.now() - soundedAt > REPEAT_MS) {
    soundedAt = performance.now();
    sound();
  }
}

// A browser makes no sound until the page has been touched.
function allowSound() {
  audio ??= Object.assign(new AudioContext(), { onstatechange: showAlerts });
  if (audio.state !== "running") audio.resume();
}

function showConnection() {
  const element = document.getElementById("offline");
  const waiting = unsent() ? ` ${unsent()} to send when it is back.` : "";
  element.hidden = team.online;
  setText(element, team.online ? "" : `This phone is offline. Alerts cannot reach you.${waiting}`);
}

export const runningDrill = (id) =>
  known(id, "drills").findLast((drill) => drill.end_ms == null && now() - drill.start_ms < DAY_MS);

async function stayAwake() {
  const wanted = !document.hidden && [...team.dogs.keys()].some(runningDrill);
  const held = await wakeLock;
  if (wanted && (!held || held.released)) wakeLock = navigator.wakeLock?.request("screen").catch(() => null);
  if (!wanted) held?.release();
}

export function watch() {
  for (const name of ["alerts", "dogs"]) news.addEventListener(name, showAlerts);
  for (const name of ["online", "notes"]) news.addEventListener(name, showConnection);
  for (const name of ["click", "keydown"]) addEventListener(name, allowSound);
  news.addEventListener("tick", ring);
  news.addEventListener("notes", stayAwake);
  document.addEventListener("visibilitychange", stayAwake);
}
