// Past drills, and one dog across them.

import { get, now } from "../api.js";
import { card, h, put, table } from "../dom.js";
import { team } from "../live.js";
import { load } from "../notes.js";
import { day, duration, number, percent } from "../words.js";

const DAY_MS = 86_400_000;

export const titleOf = (drill) => drill.name || "Drill";
export const rangeOf = ({ start_ms, end_ms }) => ({
  from_ms: start_ms,
  to_ms: end_ms ?? Math.max(Math.min(Math.round(now()), start_ms + DAY_MS), start_ms),
});

async function fillIn(dog, drills, cells, signal) {
  for (const [i, drill] of drills.entries()) {
    if (signal.aborted) return;
    const { summary } = await get(`/v1/dogs/${dog.id}/series`, { ...rangeOf(drill), points: 1 });
    const values = [number(summary.mean_bpm), number(summary.peak_bpm), number(summary.recovery_bpm), percent(summary.coverage)];
    values.forEach((value, column) => put(cells[i][column], value));
  }
}

async function dogTable(dog, most, signal) {
  const all = (await load(dog.id, "drills")).reverse();
  if (!all.length) return card(dog.name, h("p.soft", {}, "No drills yet. Start one from the dog's screen."));
  const drills = all.slice(0, most);
  const cells = drills.map(() => [0, 1, 2, 3].map(() => h("span", {}, "…")));
  const rows = drills.map((drill, i) => {
    const length = drill.end_ms == null ? "going on" : duration(drill.end_ms - drill.start_ms);
    const link = h("a", { href: `#/drill/${dog.id}/${drill.id}` }, titleOf(drill));
    return [[link, h("span.soft", {}, `${day(drill.start_ms)} · ${length}`)], ...cells[i]];
  });
  fillIn(dog, drills, cells, signal).catch(() => {});
  return card(dog.name,
    table(["Drill", "Mean", "Peak", "Fall", "Signal"], rows),
    all.length > most && h("a.button", { href: `#/drills/${dog.id}` }, `All ${all.length} drills`));
}

export async function drillsView({ dog, signal }) {
  const dogs = dog ? [dog] : [...team.dogs.values()];
  return [
    h("h1", {}, "Review"),
    h("p.soft", {}, "In bpm. Fall is the recovery in the minute after work; signal is the share of time with good beats."),
    await Promise.all(dogs.map((one) => dogTable(one, dog ? Infinity : 3, signal))),
  ];
}
