// "Test my alarm": a real message through each channel that should reach this phone.

import { request } from "../api.js";
import { button, card, h, put } from "../dom.js";
import { icon } from "../icons.js";
import { team } from "../live.js";
import { notice } from "../ui/widgets.js";
import { channels, phoneChannel, recordRinging, refreshChannels } from "./channels.js";
import { permitted } from "./push.js";
import { ownTopics, pushTrouble, whyUnreachable } from "./reachability.js";
import { allowSound, play } from "./siren.js";

const ARRIVAL_MS = 20_000;
const NTFY_SETTINGS =
  "To wake you, the ntfy app needs “Instant delivery” and “Keep alerting for highest priority” on Android, or critical alerts on an iPhone.";

/** @param {Channel} channel */
export const sendTest = (channel) => request("POST", `/v1/channels/${channel.id}/test`, undefined, { seconds: 40 });

/** @param {string} text */
const good = (text) => notice("circle-check", text, ".good");
/** @param {string} text */
const bad = (text) => notice("circle-x", text, ".bad");

/** @param {Channel} channel */
async function tryPush(channel) {
  const over = new AbortController();
  // The push can overtake the reply that gives its id.
  const arrived = new Set();
  let look = () => {};
  /** @param {MessageEvent} event */
  function hear({ data }) {
    arrived.add(data.shown);
    look();
  }
  navigator.serviceWorker.addEventListener("message", hear, { signal: over.signal });
  try {
    const { id, delivered, cause } = await sendTest(channel);
    if (!delivered) return bad(`This phone would not be reached: its channel is failing. The cause: ${cause}.`);
    await new Promise((resolve) => {
      look = () => arrived.has(id) && resolve(null);
      look();
      setTimeout(resolve, ARRIVAL_MS);
    });
    if (arrived.has(id)) return good("The test arrived on this phone. If it made no sound, check Do Not Disturb.");
    recordRinging(channel.id, false);
    return bad("The test was sent, but has not arrived on this phone. Check its signal and its battery saver.");
  } finally {
    over.abort();
  }
}

/**
 * The page cannot see the ntfy app, so only the person can tell.
 * @param {Channel} channel
 */
function askIfItRang({ id, host, label }) {
  /** @param {boolean} rang */
  const answer = (rang) => () => {
    recordRinging(id, rang);
    const words = rang
      ? good("The ntfy app rang on this phone.")
      : bad("This topic does not ring this phone. Subscribe to it in the ntfy app, and test again.");
    put(element, words, h("p.soft", {}, NTFY_SETTINGS));
  };
  const question = `${host} took the test${label && ` for ${label}`}. Did the ntfy app ring on this phone?`;
  const answers = h("div.row.even", {}, button("It rang", answer(true)), button("It did not", answer(false)));
  const element = h("div.stack", {}, h("p.notice.info", {}, icon("circle-question-mark"), question), answers);
  return element;
}

/** @param {Channel} channel */
async function tryTopic(channel) {
  const { delivered, cause } = await sendTest(channel);
  return delivered ? askIfItRang(channel) : bad(`${channel.host} did not get the test. The cause: ${cause}.`);
}

async function tryAll() {
  await refreshChannels();
  const [phone, trouble, topics] = [phoneChannel(), pushTrouble(), ownTopics()];
  const way = topics.length ? " by Web Push" : "";
  // Whoever relies on ntfy alone has no push that could fail.
  const ntfyOnly = !phone && topics.length > 0;
  // A channel that was failing is tried all the same: it may have come back.
  const push =
    phone && permitted() && !channels.stuck
      ? tryPush(phone)
      : !ntfyOnly && bad(`This phone would not be reached${way}: ${trouble?.cause}. ${trouble?.remedy}`);
  const results = await Promise.all([push, ...topics.map(tryTopic)]);
  await refreshChannels().catch(() => {});
  const missed = [...team.dogs.values()].filter(whyUnreachable).map(({ name }) => name);
  const some = missed.length > 0 && missed.length < team.dogs.size;
  const van = team.radio && h("p", {}, "Without the internet, only the sound that you just heard is to be expected.");
  return [results, van, some && h("p", {}, `It does not ring for ${missed.join(", ")}.`)];
}

/** The button, and the place of its outcome. */
export function selfTest() {
  const outcome = h("div.stack", { role: "status" });
  async function run() {
    allowSound().then(() => play("urgent"));
    put(outcome, h("p", {}, "Sending a test…"));
    try {
      put(outcome, await tryAll());
    } catch (error) {
      put(outcome, bad(`The test could not be sent. ${error instanceof Error ? error.message : ""}`));
    }
  }
  return [button("Test my alarm", run, ".main"), outcome];
}

export function selfTestCard() {
  const about = "This sounds the page's alarm, then sends a real message from the service to this phone.";
  return card([icon("shield-check"), "Test"], h("p.soft", {}, about), selfTest());
}
