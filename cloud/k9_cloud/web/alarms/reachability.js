// Whether an alarm would reach this phone while it is locked, and if not, why.

import { iconLabel } from "../dashboard/parts.js";
import { h } from "../dom.js";
import { icon } from "../icons.js";
import { team } from "../live.js";
import { channels, hasRung, phoneChannel } from "./channels.js";
import { permitted, pushObstacle } from "./push.js";

/** @typedef {import("./push.js").Trouble} Trouble */

const PRESS_RING = "Press “Ring this phone”.";

/** @param {Channel} channel */
export const isBroken = ({ state }) => state === "failing" || state === "ended";

/** This person's ntfy topics. Only they can know whether this phone listens to one. */
export const ownTopics = () => channels.items?.filter(({ kind, mine }) => mine && kind === "ntfy") ?? [];

/** @returns {Trouble | null} */
export function pushTrouble() {
  const [blocked, channel] = [pushObstacle(), phoneChannel()];
  if (blocked) return blocked;
  if (!channel) return { cause: "no channel is set up for it", remedy: PRESS_RING };
  if (!permitted()) return { cause: "it has no permission for notifications", remedy: PRESS_RING };
  if (channels.stuck || channel.state === "ended") return { cause: "its subscription has ended", remedy: PRESS_RING };
  if (!isBroken(channel)) return null;
  return { cause: "its channel is failing", remedy: `The cause: ${channel.cause ?? "unknown"}.` };
}

/**
 * @param {Channel} channel
 * @param {Dog} dog
 */
const covers = (channel, dog) => channel.dogs?.includes(dog.id) ?? true;

/**
 * The working channels that may reach this phone for the dog.
 * @param {Dog} dog
 */
function channelsFor(dog) {
  const phone = pushTrouble() ? undefined : phoneChannel();
  return [...ownTopics(), ...(phone ? [phone] : [])].filter((channel) => covers(channel, dog) && !isBroken(channel));
}

/**
 * Why an alarm of this dog would not reach the phone, or null if it may.
 * @param {Dog} dog
 */
export function whyUnreachable(dog) {
  if (channelsFor(dog).length) return null;
  if (ownTopics().some((topic) => covers(topic, dog))) return "its ntfy channel is failing";
  return pushTrouble()?.cause ?? "it is set for other dogs";
}

/**
 * Whether this phone has rung for a channel that would bring it an alarm of this dog.
 * @param {Dog} dog
 */
export const isTested = (dog) => channelsFor(dog).some(hasRung);

/** @param {DogScreen} screen */
export function reachabilityNotice({ dog, on }) {
  const words = iconLabel("span", "bell");
  // The notice is always shown, so that the elements below it never move.
  const element = h("a.notice.reach", { href: "#/alarms" }, words.element, icon("chevron-right"));
  function update() {
    const cause = channels.items && whyUnreachable(dog);
    const proven = isTested(dog);
    element.classList.toggle("info", !team.radio && (proven || !channels.items));
    if (cause) words.say(`Locked, this phone will not ring: ${cause}.`, "bell-off");
    else if (team.radio) words.say("Locked, this phone may not ring: push needs the internet at the van.", "bell-off");
    else if (proven) words.say("Locked, this phone rings for this dog.", "bell-ring");
    else words.say("Test that this phone rings when locked.", "bell");
  }
  for (const name of ["channels", "clock"]) on(name, update);
  update();
  return element;
}
