// Acknowledgements. Each covers one alert as it was shown, silences this phone at once, and is queued
// here until the service has it. A viewer's is never sent.

import { ApiError, readLocal, request, writeLocal } from "../api.js";
import { emit, events, mayHandle, team } from "../live.js";

const MAX_STORED = 2000;
const RETRY_MS = 3000;
// Sending these again would change nothing. After a 409 the alert has got worse, and rings again.
const FINAL_STATUSES = [403, 404, 409, 422];
let sending = false;

// By token, so that nobody's acknowledgement goes out under another's name.
const acknowledgedKey = () => `answered/${team.me.id}`;
const outboxKey = () => `answers/${team.me.id}`;
/**
 * An acknowledgement that an earlier release queued has no `worsened_ms`, so it covers no worsening.
 * @returns {string[]}
 */
const outbox = () =>
  readLocal(outboxKey(), /** @type {string[]} */ ([])).map((path) =>
    path.includes("?") ? path : `${path}?worsened_ms=0`,
  );
/** @returns {string[]} */
export const acknowledgedHere = () => readLocal(acknowledgedKey(), []);
export const unsentAcknowledgements = () => outbox().length;

/**
 * An alert gets a new key when it gets worse, and when one that was reported late turns out to be active.
 * @param {Dog} dog
 * @param {Alert} alert
 */
export const keyOf = (dog, { id, late, worsened_ms }) =>
  [dog.id, id, late && "late", worsened_ms].filter(Boolean).join("/");

/** @param {string} key an alert's */
export const silenceKey = (key) => `${key}/silenced`;

/** @param {string[]} keys */
const remember = (keys) => writeLocal(acknowledgedKey(), [...acknowledgedHere(), ...keys].slice(-MAX_STORED));

/** Nothing is sent, so the dog's buzzer and the other phones go on. @param {string} key an alert's */
export function silenceHere(key) {
  remember([silenceKey(key)]);
  emit("answers");
}

/** @param {{dog: Dog, alert: Alert}[]} items */
export function acknowledge(items) {
  remember(items.map(({ dog, alert }) => keyOf(dog, alert)));
  if (mayHandle()) {
    const paths = items.map(
      ({ dog, alert: { id, worsened_ms } }) =>
        `/v1/dogs/${dog.id}/alerts/history/${encodeURIComponent(id)}/acknowledge?worsened_ms=${worsened_ms ?? 0}`,
    );
    // The newest go first, so that an urgent alarm's acknowledgement does not wait behind old ones.
    writeLocal(outboxKey(), [...new Set([...paths, ...outbox()])]);
  }
  emit("answers");
  send();
}

/** @param {string} path */
async function deliver(path) {
  try {
    await request("POST", path);
    return true;
  } catch (error) {
    return error instanceof ApiError && FINAL_STATUSES.includes(error.status);
  }
}

async function send() {
  if (sending) return;
  sending = true;
  try {
    for (let [path] = outbox(); path && (await deliver(path)); [path] = outbox()) {
      const rest = outbox().filter((other) => other !== path);
      writeLocal(outboxKey(), rest);
      emit("answers");
    }
  } finally {
    sending = false;
  }
}

export function startSendingAcknowledgements() {
  events.addEventListener("online", send);
  setInterval(send, RETRY_MS);
  send();
}
