// The bar on every screen: alerts, the state of the connection, and whether there can be sound.
// Its height is fixed. The most urgent row is the one in view, and the handler can unfold the rest.

import { iconLabel, setPhrases } from "../dashboard/parts.js";
import { offlineMessage, statusOf } from "../dashboard/status.js";
import { h, put, setText } from "../dom.js";
import { unsentCount } from "../edits/notes.js";
import { team } from "../live.js";
import { positionLink } from "../map/link.js";
import { phone } from "../strap/state.js";
import { drawOnChange } from "../ui/widgets.js";
import { unsentAcknowledgements } from "./acknowledgements.js";
import { isUrgent } from "./active.js";
import { activeRow, pastRows, trackButtons } from "./banner-rows.js";
import { channels } from "./channels.js";
import { RADIO_ABSENT } from "./connection.js";
import { isTested, whyUnreachable } from "./reachability.js";
import { soundAllowed } from "./siren.js";
import { stayAwake } from "./van.js";
import { alertTitle } from "./wording.js";

/** @typedef {import("./active.js").Item} Item */

/** @param {string} id */
const bar = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const [watched, ringing, more] = [
  iconLabel("b", "activity"),
  iconLabel("span", "bell"),
  iconLabel("span", "chevron-down"),
];
const isUnfolded = () => bar("more").ariaExpanded === "true";

/** @param {boolean} open */
function unfold(open) {
  bar("more").ariaExpanded = String(open);
  bar("rows").scrollTo(0, 0);
  showPositions();
}

/** @param {Item} item */
const stateOf = ({ dog, ...rest }) => [dog?.id, dog?.name, rest];

/**
 * A phone has room for one row. Its last line names the other dogs in trouble, anything else that is urgent,
 * and whatever sounds while the row in view does not.
 * @param {Item[]} holding
 */
function showOthers([inView, ...rest]) {
  const others = rest.filter(
    (item) => isUrgent(item) || item.dog !== inView.dog || (item.state === "calling" && inView.state !== "calling"),
  );
  const named = others.map((item) => [item.dog && [h("b.clip", {}, item.dog.name), ": "], alertTitle(item)]);
  bar("also").hidden = !others.length;
  bar("also").classList.toggle("urgent", others.some(isUrgent));
  put(
    bar("also"),
    "Also ",
    named.map((words, at) => [at > 0 && " · ", words]),
  );
}

/** The link's age changes each second. It is updated in place, so that a tap on it is not lost. */
function showPositions() {
  if (!isUnfolded()) return;
  for (const place of bar("alerts").querySelectorAll("[data-place]")) {
    const [link, shown] = [
      positionLink(team.dogs.get(place.getAttribute("data-place") ?? "")?.position),
      place.firstElementChild,
    ];
    if (!link || !shown) put(place, link);
    else {
      shown.setAttribute("href", link.getAttribute("href") ?? "");
      setText(shown, link.textContent ?? "");
    }
  }
}

function connection() {
  if (team.signedOut) return "This phone is signed out. Alerts cannot reach you.";
  if (team.online && !team.watching) return "The service has stopped watching the dogs. Alerts cannot reach you.";
  if (team.online) return team.radio === "absent" ? `${RADIO_ABSENT}. No alarm comes from a dog out of coverage.` : "";
  const waiting = unsentCount() + unsentAcknowledgements();
  return `${offlineMessage()}. Alerts cannot reach you.${waiting ? ` ${waiting} to send when it is back.` : ""}`;
}

/** With no alert, the bar says which dogs are monitored and whether this phone would ring. */
function showAllClear() {
  const dogs = [...team.dogs.values()];
  const live = dogs.filter((dog) => statusOf(dog).trusted).length;
  const count = dogs.length === 1 ? dogs[0].name : `${live} of ${dogs.length} dogs`;
  const none = dogs.every((dog) => dog.harness_off_ms != null) ? "Harness off: not watching" : "No live heart rate";
  watched.say(dogs.length === 0 ? "" : live ? `Watching ${count}` : none, live ? "activity" : "eye-off");
  const missed = dogs.filter(whyUnreachable).length;
  const untested = dogs.some((dog) => !whyUnreachable(dog) && !isTested(dog));
  const reach = missed === dogs.length ? "will not ring" : missed ? "rings for some dogs" : "rings";
  const words = untested ? "This phone's alarm is untested" : `This phone ${reach} when locked`;
  // A channel that passed its test at home may not work at a van.
  if (team.radio) ringing.say(stayAwake(), "smartphone");
  else ringing.say(channels.items && dogs.length ? words : "", missed ? "bell-off" : "bell");
  ringing.element.classList.toggle("missed", missed > 0 || untested || Boolean(team.radio));
}

export function prepareBanner() {
  put(bar("calm"), watched.element, ringing.element);
  put(bar("more"), more.element);
  bar("more").addEventListener("click", () => unfold(!isUnfolded()));
  bar("also").addEventListener("click", () => unfold(true));
  // The keyboard may have scrolled the most urgent row out of sight.
  bar("rows").addEventListener("focusout", () => isUnfolded() || bar("rows").scrollTo(0, 0));
  addEventListener("hashchange", () => unfold(false));
  addEventListener("keydown", ({ key }) => key === "Escape" && unfold(false));
}

/** @param {ReturnType<typeof import("./active.js").activeAlarms>} board */
export function showBanner({ holding, past }) {
  drawOnChange(bar("alerts"), [holding.map(stateOf), phone.needsTap], () => {
    bar("rows").scrollTo(0, 0);
    showOthers(holding);
    return holding.map(activeRow);
  });
  drawOnChange(bar("past"), past.map(stateOf), () => pastRows(past));
  trackButtons([...bar("alerts").children, ...bar("past").children]);
  const [count, trouble] = [bar("alerts").children.length + past.length, connection()];
  if (!count && isUnfolded()) unfold(false);
  bar("more").hidden = !count;
  more.say(count > 1 ? `All ${count}` : "More");
  bar("calm").hidden = Boolean(count || trouble);
  if (!bar("calm").hidden) showAllClear();
  bar("offline").hidden = !trouble;
  setPhrases(bar("offline"), trouble);
  bar("muted").hidden = soundAllowed();
  showPositions();
}
