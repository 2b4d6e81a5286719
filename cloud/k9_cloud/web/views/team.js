// Every dog at a glance: a list on a phone, and the instructor's board on a wide screen.

import { vanNotice } from "../alarms/van.js";
import { readLocal, writeLocal } from "../api.js";
import { dogCard } from "../dashboard/card.js";
import { hasRecentSummary, loadTrace, RECENT_S } from "../dashboard/sparkline.js";
import { button, h, put, setText } from "../dom.js";
import { groupControls } from "../drill-controls/group.js";
import { icon } from "../icons.js";
import { mayHandle, team } from "../live.js";
import { liveMap } from "../map/lazy.js";
import { stepList } from "../ui/widgets.js";

const FIRST_STEPS = ["Add a dog.", "Connect a chest strap or the harness, and check its fit.", "Invite your team."];
const IN_TROUBLE = ["urgent", "warning"];
const SMALL_PRINT = "Traces are the last three minutes of heart rate. Emotion is an estimate. Not a veterinary device.";

function noDogs() {
  const add = h("a.button.main", { href: "#/settings" }, icon("plus"), "Add a dog");
  const next = team.me.role === "admin" ? [stepList(FIRST_STEPS, "ol"), add] : h("p", {}, "Your admin can add one.");
  return h("section.card.empty", {}, icon("dog"), h("h2", {}, "No dogs yet"), next);
}

/**
 * The map lies under the dogs, so that its coming moves nothing. On a wide screen this button puts it beside them.
 * @param {HTMLElement} board
 * @param {HTMLElement} map
 */
function mapButton(board, map) {
  let beside = readLocal("mapBeside", false);
  function press() {
    if (!matchMedia("(min-width: 75rem)").matches) return map.scrollIntoView({ block: "center" });
    beside = !beside;
    writeLocal("mapBeside", beside);
    update();
  }
  const element = button([icon("map"), "Map"], press);
  function update() {
    element.disabled = Boolean(map.hidden) && !beside;
    board.classList.toggle("beside", beside);
    element.ariaPressed = matchMedia("(min-width: 75rem)").matches ? String(beside) : null;
  }
  update();
  return { element, update };
}

/** @param {ScreenContext} screen */
export function teamView(screen) {
  const { on } = screen;
  // The second half of a double tap on a question that has just closed is not meant for a dog.
  const holder = h("div.dogs", { onclick: (/** @type {MouseEvent} */ tap) => tap.detail > 1 && tap.preventDefault() });
  const map = liveMap(() => [...team.dogs.values()], screen);
  const board = h(
    "div.board",
    {},
    holder,
    h("div.whereabouts", {}, map, h("p.soft", {}, "No dog has a position yet.")),
  );
  const [summary, group, place] = [h("p.soft.clip"), mayHandle() ? groupControls() : null, mapButton(board, map)];
  const ready = h("a.button.field-check", { href: "#/ready" }, icon("shield-check"), "Field check");
  /** @type {Map<string, ReturnType<typeof dogCard>>} */
  let cards = new Map();
  /** @type {Set<Dog>} Dogs with summaries that batches may have replaced. A backlog sends many such events. */
  const replaced = new Set();

  function list() {
    if (holder.children.length && [...team.dogs.keys()].join() === [...cards.keys()].join()) return;
    for (const dog of team.dogs.values()) if (!cards.has(dog.id)) loadTrace(dog, 1000 * RECENT_S);
    cards = new Map([...team.dogs].map(([id, dog]) => [id, cards.get(id) ?? dogCard(dog)]));
    board.classList.toggle("few", cards.size <= 6);
    put(holder, cards.size ? [...cards.values()].map(({ element }) => element) : noDogs());
  }

  // Cards keep their order, so those in trouble are named here too, the worst first: some may be out of sight.
  function draw() {
    for (const card of cards.values()) card.update();
    const troubled = IN_TROUBLE.flatMap((level) =>
      [...team.dogs.values()].filter(({ id }) => cards.get(id)?.element.dataset.level === level),
    );
    const count = cards.size ? `${cards.size} ${cards.size === 1 ? "dog" : "dogs"}` : "";
    setText(summary, troubled.length ? `Check ${troubled.map(({ name }) => name).join(", ")}` : count);
    summary.classList.toggle("troubled", troubled.length > 0);
    place.element.hidden = ready.hidden = !cards.size;
    group?.update();
    place.update();
  }

  list();
  draw();
  on("dogs", list);
  for (const name of ["vitals", "effort"]) on(name, (dog) => cards.get(dog.id)?.update());
  for (const name of ["tick", "alerts", "dogs"]) on(name, draw);
  on("backfill", (dog) => hasRecentSummary(dog) && replaced.add(dog));
  on("clock", () => {
    for (const dog of replaced) loadTrace(dog, 1000 * RECENT_S);
    replaced.clear();
  });
  on("notes", () => group?.update());
  on("online", () => {
    if (team.online) for (const dog of team.dogs.values()) loadTrace(dog, 1000 * RECENT_S);
  });
  const head = h("div.head.team", {}, h("div", {}, h("h1", {}, "Team"), summary), place.element, group?.element);
  return [head, board, vanNotice(screen), ready, h("p.soft", {}, SMALL_PRINT)];
}
