// Past alerts, and where alarms go: this phone, ntfy topics and webhooks, each with its state.

import {
  addChannel,
  channels,
  hasRung,
  phoneChannel,
  refreshChannels,
  removeChannel,
  ringThisPhone,
  stopRinging,
} from "../alarms/channels.js";
import { pushObstacle } from "../alarms/push.js";
import { isBroken, ownTopics, pushTrouble } from "../alarms/reachability.js";
import { selfTestCard, sendTest } from "../alarms/self-test.js";
import { pastAlerts } from "../alarms/team-history.js";
import { vanNotice } from "../alarms/van.js";
import { timeOrDate } from "../alarms/wording.js";
import { button, card, field, form, h, put, toast } from "../dom.js";
import { icon } from "../icons.js";
import { mayHandle, team } from "../live.js";
import { dogPicker, pickedDogs } from "../setup/dog-picker.js";
import { ask } from "../ui/ask.js";
import { secretText } from "../ui/forms.js";
import { drawOnChange, fold, notice } from "../ui/widgets.js";

/** @type {Record<string, string>} */
const KINDS = { push: "Phone", ntfy: "ntfy", webhook: "Webhook" };
const LOOKS = /** @type {const} */ ({
  failing: [".bad", "circle-x"],
  ended: [".bad", "circle-x"],
  working: [".good", "circle-check"],
  untried: [".info", "circle-question-mark"],
});

/** @param {string[] | null} dogs */
const namesOf = (dogs) => dogs?.map((id) => team.dogs.get(id)?.name ?? id).join(", ") ?? "all dogs";

/** A link for one dog leaves nothing to choose. @param {string[] | null} chosen */
const dogChoice = (chosen) => (team.me.dog && !team.me.dogs ? null : dogPicker("For", chosen));

const provenTopics = () => ownTopics().filter((topic) => hasRung(topic) && !isBroken(topic));

/**
 * A phone that the ntfy app rings is not told that it cannot be rung.
 * @param {import("../alarms/push.js").Trouble} trouble
 */
function withoutPush({ cause, remedy }) {
  const topics = provenTopics();
  if (!topics.length) {
    return [h("p.notice", {}, icon("bell-off"), `Locked, this page cannot ring it: ${cause}.`), h("p", {}, remedy)];
  }
  const dogs = topics.every((topic) => topic.dogs) ? [...new Set(topics.flatMap((topic) => topic.dogs ?? []))] : null;
  return [
    h("p.notice.good", {}, icon("bell-ring"), `The ntfy app rings it for ${namesOf(dogs)}, also when locked.`),
    h("p.soft", {}, `The page itself does not: ${cause}. ${remedy}`),
  ];
}

function phoneControls() {
  const [trouble, channel] = [pushTrouble(), phoneChannel()];
  const proven = channel && hasRung(channel);
  const words = `It is set to ring for ${namesOf(channel?.dogs ?? null)}, ${proven ? "also when locked" : "but is untested"}.`;
  const state = trouble
    ? withoutPush(trouble)
    : notice(proven ? "bell-ring" : "bell", words, proven ? ".good" : ".info");
  const ring = form(
    "Ring this phone",
    (_, element) => ringThisPhone(pickedDogs(element)),
    dogChoice(channel?.dogs ?? null),
  );
  return [state, !pushObstacle() && ring, channel && button("Stop ringing", stopRinging)];
}

/** @param {Channel} channel */
function stateOf({ state, cause, failing_since_ms, delivered_ms }) {
  const but = cause ? `, but ${cause}` : "";
  if (state === "untried") return `Not tried yet${but}`;
  if (state === "working") return `Working${delivered_ms ? `, last at ${timeOrDate(delivered_ms)}` : ""}${but}`;
  const since = failing_since_ms ? ` since ${timeOrDate(failing_since_ms)}` : "";
  return `${state === "ended" ? "Ended" : "Failing"}${since}${cause ? `: ${cause}` : ""}`;
}

/** @param {Channel} channel */
function channelRow(channel) {
  const kind = channel === phoneChannel() ? "This phone" : (KINDS[channel.kind] ?? channel.kind);
  const name = channel.label ? `${kind}: ${channel.label}` : kind;
  async function test() {
    const { delivered, cause } = await sendTest(channel);
    toast(delivered ? `${channel.host} took the test.` : `Not delivered: ${cause}`);
    await refreshChannels();
  }
  const check = () => ask(buttons, `Send no more alarms to ${name}?`, "Yes, remove", () => removeChannel(channel.id));
  const buttons = h("div.row.even", {}, button("Send a test", test), button("Remove", check, ".danger"));
  const [tone, picture] = LOOKS[channel.state];
  const about = h("div", {}, h("h3", {}, name), h("p.soft", {}, `${channel.host}, for ${namesOf(channel.dogs)}`));
  return h("li.stack", {}, about, notice(picture, stateOf(channel), tone), buttons);
}

function channelRows() {
  return channels.items?.length ? channels.items.map(channelRow) : h("li.soft", {}, "None yet.");
}

/**
 * @param {string} kind
 * @param {string} title
 * @param {string} about
 * @param {HTMLElement[]} fields
 */
function adder(kind, title, about, ...fields) {
  const shown = h("div.stack");
  /** @type {(values: Record<string, string>, element: HTMLFormElement) => Promise<void>} */
  async function add({ url, token, label }, element) {
    const fields = { kind, url, token: token || undefined, label, dogs: pickedDogs(element) };
    const made = await addChannel(fields).catch((error) =>
      put(shown, h("p.notice", { role: "status" }, error.message)),
    );
    if (!made) return;
    const { secret } = made;
    element.reset();
    put(
      shown,
      secret && [h("p", {}, "Its messages are signed with this secret. It is not shown again."), secretText(secret)],
    );
    toast("Channel saved. Send it a test.");
  }
  const name = field("Name", { name: "label", maxlength: 200 });
  return fold(title, h("p.soft", {}, about), form(`Add ${kind}`, add, fields, name, dogChoice(null)), shown);
}

function addCard() {
  const address = { name: "url", type: "url", required: true, autocomplete: "off" };
  const topic = adder(
    "ntfy",
    "An ntfy topic",
    "Subscribe to the same topic in the ntfy app. Anyone who knows its name can read it, so make one up that cannot be guessed.",
    field("Topic's address", { ...address, placeholder: "https://ntfy.sh/TOPIC" }),
    field("Access token, if any", { name: "token", type: "password", autocomplete: "off" }),
  );
  const about = "For a program of your own. The service calls only the hosts that its operator allows.";
  return card(
    [icon("plus"), "Add a channel"],
    topic,
    mayHandle() && adder("webhook", "A webhook", about, field("Webhook's address", address)),
  );
}

/** @param {ScreenContext} screen */
export async function alarmsView(screen) {
  // A list that is known already is drawn at once, also offline.
  const refreshed = refreshChannels();
  if (channels.items) refreshed.catch(() => {});
  else await refreshed;
  const [phone, list] = [h("div.stack"), h("ul.list")];
  function draw() {
    const [own, topics] = [phoneChannel(), provenTopics().map(({ dogs }) => dogs)];
    drawOnChange(phone, [pushTrouble(), own?.id, own?.dogs, own && hasRung(own), topics], phoneControls);
    drawOnChange(list, channels.items, channelRows);
  }
  screen.on("channels", draw);
  draw();
  const past = pastAlerts(screen);
  const toPast = button([icon("clock"), "Past alerts"], () => past.scrollIntoView());
  const mine = h("div.stack", {}, card([icon("smartphone"), "This phone"], phone), selfTestCard());
  const all = h(
    "div.stack",
    {},
    past,
    card([icon("send"), team.me.role === "admin" ? "The team's channels" : "Your channels"], list),
    addCard(),
  );
  return [h("div.head", {}, h("h1", {}, "Alarms"), toPast), vanNotice(screen), h("div.columns", {}, mine, all)];
}
