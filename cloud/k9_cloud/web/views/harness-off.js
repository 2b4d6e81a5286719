// The question before "Harness off". It has a screen of its own, so that no single press can end an alarm.

import { dogIsWellCheckbox, harnessOff } from "../alarms/harness-off.js";
import { card, h } from "../dom.js";
import { icon } from "../icons.js";
import { mayHandle } from "../live.js";
import { formWithErrors } from "../ui/forms.js";
import { dogHead, stepList } from "../ui/widgets.js";

const EFFECTS = [
  "The dog's alerts end, for everyone.",
  "Nothing rings for it until its heart is next found, or a drill with a sensor starts.",
  "Take the harness or strap off within two minutes. If it stays on, the watch begins again.",
  "“Watch again”, on the dog's screen, takes this back.",
];
const BY_RADIO = "The dog's gateway learns of it when it is next heard by radio. Its buzzer may sound until then.";

/** @param {DogScreen} screen */
export function harnessOffView({ dog, on }) {
  const head = dogHead(dog, `Harness off: ${dog.name}`);
  if (!mayHandle()) return [head, h("p.notice.info", {}, icon("info"), "A handler or an admin can do this.")];
  async function submit() {
    await harnessOff(dog);
    location.replace(`#/dog/${dog.id}`);
  }
  const question = formWithErrors("Stop watching this dog", submit, dogIsWellCheckbox(() => dog, on).element);
  question.classList.add("single");
  question.querySelector("button")?.classList.add("danger");
  const cancel = h("a.button", { href: `#/dog/${dog.id}` }, "Keep watching");
  const effects = dog.vitals?.by_radio ? [...EFFECTS, BY_RADIO] : EFFECTS;
  return [head, h("div.columns", {}, card("", stepList(effects), question, cancel))];
}
