// "Ready for the field?": whether this phone will ring, has the page offline, and hears the dog.

import { channels, phoneChannel, refreshChannels, ringThisPhone } from "../alarms/channels.js";
import { RADIO_ABSENT } from "../alarms/connection.js";
import { pushObstacle } from "../alarms/push.js";
import { isTested, pushTrouble, whyUnreachable } from "../alarms/reachability.js";
import { selfTest } from "../alarms/self-test.js";
import { vanNotice } from "../alarms/van.js";
import { statusOf } from "../dashboard/status.js";
import { button, card, h } from "../dom.js";
import { icon } from "../icons.js";
import { mayHandle, team } from "../live.js";
import { backLink, drawOnChange, notice } from "../ui/widgets.js";
import { ago, signalOf } from "../words.js";

/** `yes` is null while it is being found out. @typedef {{yes: boolean | null, words: string, remedy?: string, action?: string}} Answer */

const WORKER_MS = 30_000;
const UNTRUSTED = {
  yes: false,
  words: "No: this phone does not trust the service's certificate.",
  remedy: "Install the certificate, then close the browser and open this again.",
  action: "trust",
};

/** @param {Dog[]} dogs */
const namesOf = (dogs) => dogs.map(({ name }) => name).join(", ");

/** Has the service worker complete its copy of the page. @returns {Promise<Answer>} */
async function keepOffline() {
  if (!navigator.serviceWorker) {
    const remedy = isSecureContext
      ? "Leave private browsing, or use Chrome or Safari."
      : "Ask your admin for an https:// address.";
    return { yes: false, words: "No: this browser keeps no copy of the page here.", remedy };
  }
  const refusal = await navigator.serviceWorker.register("/worker.js").then(
    () => null,
    (error) => error,
  );
  if (refusal?.name === "SecurityError") return UNTRUSTED;
  const isWhole = await new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => resolve(data);
    navigator.serviceWorker.ready.then(({ active }) => active?.postMessage({ keep: "screens" }, [port2]));
    setTimeout(resolve, WORKER_MS, false);
  });
  if (isWhole) return { yes: true, words: "Yes. It opens without coverage." };
  return {
    yes: false,
    words: "No: its copy is not complete.",
    remedy: "Find coverage, and check that the phone has space.",
    action: "retry",
  };
}

/** A van may have no internet, so the answer is for the open page. @returns {Answer} */
function willRingAtVan() {
  if (team.radio === "absent") {
    const remedy = "Plug it in again, or check its cable and its power.";
    return { yes: false, words: `Not for a dog out of coverage. ${RADIO_ABSENT}.`, remedy };
  }
  if (!navigator.wakeLock) {
    const remedy = "Switch auto-lock off, or ask your admin for an https:// address.";
    return { yes: false, words: "Not for long: this page cannot keep the screen on.", remedy };
  }
  const remedy = "Do not lock it or leave the page. Push needs the internet, at the van and on this phone.";
  return { yes: true, words: "Yes, while this page is open.", remedy };
}

/** @param {Dog[]} dogs @returns {Answer} */
function willRing(dogs) {
  if (!team.online)
    return { yes: false, words: "No: this phone does not reach the service.", remedy: "Alarms need coverage." };
  if (!team.watching) return { yes: false, words: "No: the service has a fault.", remedy: "Tell whoever runs it." };
  if (team.radio) return willRingAtVan();
  if (!channels.items) return { yes: null, words: "Checking…" };
  const missed = dogs.filter(whyUnreachable);
  if (missed.length) {
    const words = `No${missed.length < dogs.length ? `t for ${namesOf(missed)}` : ""}: ${whyUnreachable(missed[0])}.`;
    return { yes: false, words, remedy: pushTrouble()?.remedy, action: pushObstacle() ? "alarms" : "ring" };
  }
  if (dogs.every(isTested)) return { yes: true, words: "Yes, also when it is locked." };
  return { yes: false, words: "Not tested yet.", remedy: "Press “Test my alarm”." };
}

/** @param {Dog} dog @returns {Answer} */
function hears(dog) {
  const { trusted, concern, warning, vitals, bpm, level, byRadio, age = 0 } = statusOf(dog);
  if (concern || level === "urgent") {
    return {
      yes: false,
      words: `${dog.name}: ${warning || "its rate is low"}.`,
      remedy: "Check the dog now.",
      action: "watch",
    };
  }
  const rate = `${Math.round(bpm ?? 0)} bpm`;
  const heard = byRadio ? `Yes, by radio: ${dog.name} was at ${rate} ${ago(age)}.` : `Yes: ${dog.name} is at ${rate}.`;
  if (trusted && !warning) return { yes: true, words: heard };
  const words = `${dog.name}: ${warning}.`;
  if (!team.online) return { yes: false, words, remedy: "Find coverage." };
  if (trusted) return { yes: false, words, remedy: "See to that first.", action: "watch" };
  if (!vitals && byRadio) return { yes: false, words, remedy: "Check both radios, and bring the dog nearer." };
  if (!vitals)
    return {
      yes: false,
      words,
      remedy: "Put its sensor on, and switch on its gateway or connect its strap.",
      action: "sensor",
    };
  const remedy = (vitals.signal !== "ok" && signalOf(vitals)?.[2]) || "A rate takes about 15 s of clear beats.";
  return { yes: false, words, remedy, action: "fit" };
}

/** @param {{dog?: Dog, on: On}} screen */
export function readyView({ dog, on }) {
  const dogs = () => (dog ? [dog] : [...team.dogs.values()]);
  const [verdict, ring, copy, heard] = [h("div", { role: "status" }), h("div.stack"), h("div.stack"), h("div.stack")];
  const test = h("div.stack", {}, selfTest());
  /** @type {Answer} */
  let offline = { yes: null, words: "Saving the page on this phone…" };

  async function checkOffline() {
    offline = await keepOffline();
    draw();
  }

  /** The phone goes on ringing for the dogs that it rang for. */
  function ringForThese() {
    const before = phoneChannel()?.dogs;
    return ringThisPhone(before ? [...new Set([...before, ...dogs().map(({ id }) => id)])] : null);
  }

  /** @param {string} href @param {string} label */
  const link = (href, label) => h("a.button", { href }, label);
  /** @type {Record<string, (id?: string) => Child>} */
  const actions = {
    trust: () => link("/trust", "Install the certificate"),
    retry: () => button("Try again", checkOffline),
    ring: () => button("Ring this phone", ringForThese, ".main"),
    alarms: () => link("#/alarms", "Set up ntfy instead"),
    watch: (id) => link(`#/dog/${id}`, "Open the dog"),
    sensor: (id) => mayHandle() && link(`#/setup/${id}`, "Connect a sensor"),
    fit: (id) => mayHandle() && link(`#/fit/${id}`, "Fit check"),
  };

  /** @param {Element} element @param {Answer} answer @param {string} [id] */
  function show(element, answer, id) {
    const { yes, words, remedy, action } = answer;
    const line =
      yes === null
        ? notice("timer", words, ".info")
        : notice(yes ? "circle-check" : "circle-x", words, yes ? ".good" : ".bad");
    drawOnChange(element, answer, () => [line, remedy && h("p", {}, remedy), action && actions[action](id)]);
    return yes;
  }

  function draw() {
    const all = dogs();
    const rings = willRing(all);
    // A worker that is refused takes no push either.
    const answers = [
      show(ring, rings.action === "ring" && offline === UNTRUSTED ? UNTRUSTED : rings),
      show(copy, offline),
    ];
    drawOnChange(
      heard,
      all.map(({ id }) => id),
      () => all.map(() => h("div.stack")),
    );
    answers.push(...all.map((one, at) => show(heard.children[at], hears(one), one.id)));
    test.hidden = !team.radio && !all.some((one) => !whyUnreachable(one));
    const left = answers.filter((yes) => yes === false).length;
    const tone = left ? "doubtful" : answers.includes(null) ? "waiting" : "good";
    const words = left ? `Not yet: ${left} to put right` : tone === "good" ? "Yes, all set" : "Checking…";
    drawOnChange(verdict, words, () =>
      h(
        "div.judged",
        { "data-tone": tone },
        h("h2.verdict", {}, icon(tone === "good" ? "circle-check" : left ? "triangle-alert" : "timer"), words),
        h("p", {}, left ? "Each no below has its remedy." : "Check again before each outing."),
      ),
    );
  }

  const head = h("div.head", {}, backLink(dog ? `#/dog/${dog.id}` : "#/", "Back"), h("h1", {}, "Ready for the field?"));
  if (!dogs().length) return [head, notice("info", "The team has no dog yet.", ".info")];
  for (const name of ["tick", "channels", "online", "dogs", "alerts"]) on(name, draw);
  on("online", checkOffline);
  refreshChannels().catch(() => {});
  checkOffline();
  draw();
  const cards = [
    card([icon("bell-ring"), "Will this phone ring?"], ring, test),
    card([icon("cloud-off"), "Does it have the page offline?"], copy),
    card([icon("heart-pulse"), `Does it hear the ${dogs().length > 1 ? "dogs" : "dog"}?`], heard),
  ];
  return [head, verdict, vanNotice({ on }), h("div.cards", {}, cards)];
}
