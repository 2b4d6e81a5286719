// The marks of a drill as a list that can be edited. Times are minutes:seconds into the drill.

import { button, card, choice, field, form, h, put, toast } from "../dom.js";
import { mayHandle } from "../live.js";
import { known, remove, save } from "../notes.js";
import { MARKS, duration } from "../words.js";

const TIME = { pattern: "-?\\d+(:\\d\\d?){0,2}", placeholder: "m:ss", autocomplete: "off" };

const written = (ms) => (ms < 0 ? "-" : "") + duration(Math.abs(ms));
const parsed = (text) =>
  (text.startsWith("-") ? -1000 : 1000) * text.replace("-", "").split(":").reduce((sum, part) => 60 * sum + Number(part), 0);

function editor(dog, originMs, mark) {
  const shown = (ms) => (ms == null ? "" : written(ms - originMs));
  // A time that was not touched keeps its milliseconds.
  const timeOf = (text, before) => (text === shown(before) ? before ?? null : text ? originMs + parsed(text) : null);
  function submit({ kind, start, end, text, excluded }) {
    const [start_ms, end_ms] = [timeOf(start, mark.start_ms), timeOf(end, mark.end_ms)];
    if (end_ms != null && end_ms < start_ms) throw new Error("The end is before the start.");
    if (kind === "empty_search" && end_ms == null) throw new Error("An empty search needs an end.");
    save(dog.id, "marks", { ...mark, kind, start_ms, end_ms, text, excluded: Boolean(excluded) });
    toast("Mark saved.");
  }
  return form(mark.id ? "Save mark" : "Add mark", submit,
    choice("Kind", { name: "kind" }, Object.entries(MARKS), mark.kind),
    field("Start", { name: "start", value: shown(mark.start_ms), required: true, ...TIME }),
    field("End, if a span", { name: "end", value: shown(mark.end_ms), ...TIME }),
    field("Note", { name: "text", value: mark.text, maxlength: 2000 }),
    field("Exclude from training", { name: "excluded", type: "checkbox", checked: mark.excluded }),
    mark.id && button("Delete mark", () => remove(dog.id, "marks", mark.id)));
}

export const marksIn = (dog, { from_ms, to_ms }) =>
  known(dog.id, "marks").filter((mark) => mark.start_ms <= to_ms && (mark.end_ms ?? mark.start_ms) >= from_ms);

export function markList(dog, range, on) {
  const list = h("ul.list");
  let drawn;
  function draw() {
    const marks = marksIn(dog, range);
    if (drawn === (drawn = JSON.stringify(marks))) return;
    put(list, marks.map((mark) => {
      const times = [mark.start_ms, mark.end_ms].filter((ms) => ms != null).map((ms) => written(ms - range.from_ms));
      const text = `${times.join("–")} ${MARKS[mark.kind]}${mark.excluded ? " (excluded)" : ""}${mark.text ? `: ${mark.text}` : ""}`;
      return h("li", {}, mayHandle() ? h("details", {}, h("summary", {}, text), editor(dog, range.from_ms, mark)) : text);
    }), mayHandle() && h("li", {}, h("details", {}, h("summary", {}, "New mark"), editor(dog, range.from_ms, { kind: "found" }))));
  }
  on("notes", draw);
  draw();
  return card("Marks", list);
}
