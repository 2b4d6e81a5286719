// The three ways to connect a sensor, and whether one of them works yet.

import { concernOf } from "../alarms/traits.js";
import { request } from "../api.js";
import { iconLabel, setData } from "../dashboard/parts.js";
import { button, card, h, put, setText } from "../dom.js";
import { icon } from "../icons.js";
import { isCurrent, team } from "../live.js";
import { strapPanel } from "../strap/panel.js";
import { secretText } from "../ui/forms.js";

const SHOWN_ONCE = "It is not shown again.";
const HERE_ONLY =
  "This address works only on the service's own machine. For another, install the service with k9pulse setup, and get this again.";

/**
 * @param {Dog} dog
 * @param {string} label
 * @param {(made: Reply<"/v1/tokens", "POST">) => [string, string]} instructions words, and the text to copy
 */
function tokenButton(dog, label, instructions) {
  if (team.me.role !== "admin") return h("p.soft", {}, "Your admin sets this up.");
  const shown = h("div.stack", { hidden: true });
  async function make() {
    const made = await request("POST", "/v1/tokens", {
      role: "device",
      dog: dog.id,
      label: "Gateway",
    });
    const [words, text] = instructions(made);
    put(
      shown,
      h("p", {}, `${words} ${SHOWN_ONCE}`),
      secretText(text),
      made.reach === "not_yet" && h("p.soft", {}, HERE_ONLY),
    );
    shown.hidden = false;
  }
  return [button(label, make), shown];
}

/** @param {DogScreen} screen */
function progress({ dog, on }) {
  const [state, rate] = [iconLabel("h2.verdict", "timer"), h("p")];
  const judged = h("div.judged", {}, h("div", { role: "status" }, state.element), rate);
  const fit = h("a.button", { href: `#/fit/${dog.id}` }, "Fit check");
  function update() {
    const { vitals } = dog;
    const heard = isCurrent(vitals) && vitals.signal !== "no_harness";
    const concern = concernOf(dog);
    const bpm = heard && !concern && vitals.trusted && vitals.hr_bpm;
    state.say(bpm ? "Live" : heard ? "Connected" : "No heart rate yet", bpm ? "circle-check" : "timer");
    setData(judged, "tone", concern ? "bad" : bpm ? "good" : "waiting");
    const next = heard ? "A rate takes about 15 s of clear beats." : "Choose one of the three ways below.";
    const live = bpm && `${Math.round(bpm)} bpm. Check the fit, then invite your team under Settings.`;
    setText(rate, live || (concern ? `${concern.text}.` : next));
    fit.classList.toggle("main", Boolean(heard));
  }
  on("tick", update);
  update();
  return card(
    "",
    judged,
    h("div.row.even", {}, fit, h("a.button", { href: `#/dog/${dog.id}` }, "Watch the dog")),
    h("a.button", { href: `#/ready/${dog.id}` }, icon("shield-check"), "Ready for the field?"),
  );
}

/** @param {DogScreen} screen */
export function sensorSetup(screen) {
  const { dog } = screen;
  const command = tokenButton(dog, "Get the command", ({ url, token, authority }) => [
    `${authority ? `Download k9pulse.crt from ${authority.trust_url}. ` : ""}Run these where the strap is in range, the second with an address from the first.`,
    `k9pulse straps\n${authority ? "K9PULSE_CA_FILE=k9pulse.crt " : ""}k9pulse gateway --url ${url} --token ${token} --ble ADDRESS`,
  ]);
  const settings = tokenButton(dog, "Get the gateway's line", ({ url, token, authority }) => [
    "Run make gateway-setup on the Pi, and paste this when it asks.",
    `${url}/#token=${token}${authority ? `&ca=${authority.sha256}` : ""}`,
  ]);
  const ways = [
    card(
      [icon("smartphone"), "A strap and this phone"],
      h("p", {}, "The quickest. Wet the coat, and put a Bluetooth chest strap on just behind the front legs."),
      h("p.soft", {}, "The phone must stay near: a dog on a long line, or the phone on its harness."),
      strapPanel(screen),
    ),
    card(
      [icon("bluetooth"), "A strap and a laptop"],
      h("p", {}, "A Polar H10 then gives its ECG, activity and breathing too."),
      command,
    ),
    card(
      [icon("radio-tower"), "A Pi on the dog"],
      h("p", {}, "With the home-built harness or a strap, and its own mobile link."),
      settings,
    ),
  ];
  return [progress(screen), h("div.cards", {}, ways)];
}
