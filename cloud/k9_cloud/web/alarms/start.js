// Keeps the banner, the sound and the wake lock in step with the alerts.

import { events } from "../live.js";
import { phone } from "../strap/state.js";
import { startSendingAcknowledgements } from "./acknowledgements.js";
import { activeAlarms } from "./active.js";
import { prepareBanner, showBanner } from "./banner.js";
import { isOnDuty, monitorConnection } from "./connection.js";
import { prepareSound, ring, stopSound } from "./siren.js";
import { setWakeLock } from "./wake-lock.js";

// A hidden tab's timers are slowed, so the stream's clock drives the sound as well.
const CHANGES = ["alerts", "answers", "channels", "clock", "dogs", "notes", "online", "sound", "strap", "tick"];

function update() {
  const shown = activeAlarms();
  const loudest = shown.holding.find(({ state }) => state === "calling");
  if (loudest) ring(loudest.level, loudest.key);
  else stopSound();
  showBanner(shown);
  setWakeLock(Boolean(loudest) || isOnDuty() || phone.strap !== null);
  document.documentElement.classList.toggle("strapped", phone.strap !== null);
}

export function startAlarms() {
  prepareBanner();
  prepareSound();
  monitorConnection();
  startSendingAcknowledgements();
  for (const name of CHANGES) events.addEventListener(name, update);
  document.addEventListener("visibilitychange", update);
}
