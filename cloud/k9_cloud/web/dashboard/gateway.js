// The status of a dog's gateway. It is fetched again when an event suggests that it has changed.

import { get, now } from "../api.js";
import { card, facts, h, setText } from "../dom.js";
import { icon } from "../icons.js";
import { isCurrent, STALE_MS, team } from "../live.js";
import { drawOnChange } from "../ui/widgets.js";
import { ago } from "../words.js";

/** @typedef {Reply<"/v1/dogs/{dog}/gateway">} GatewayState */

const UNREPORTED =
  "This dog's gateway has sent no report, so its troubles cannot be shown. An older gateway sends none: have your admin update it.";
const BY_RADIO = "It is out of coverage, and is heard by radio. Its own troubles show when it is back.";
// A gateway's first report may follow its first beats, and a request may fail.
const RETRY_MS = 15_000;
const RETRIES = 2;

/** Whether batches arrive. A gateway's report does not go by radio. @param {Dog} dog */
const isLive = ({ vitals }) => vitals != null && !vitals.by_radio && now() - vitals.t_ms <= 2 * STALE_MS;

/** @param {number} ms */
const age = (ms) => h("span", { "data-at": ms });

/** @param {GatewayState["troubles"][number]} trouble */
const row = ({ text, advice, detail, at_ms, over }) =>
  h("li", {}, h("b", {}, text), !over && h("p", {}, advice), h("p.soft", {}, age(at_ms), detail && ` · ${detail}`));

/** @param {GatewayState["reports"][number]} report */
function versionFacts({ gateway_version, firmware_version, frame_version, disk_free_mb }) {
  // A gateway that reads a strap has no harness.
  const harness = firmware_version ?? (frame_version == null ? null : `format ${frame_version}`);
  const free = disk_free_mb == null ? "–" : `${(disk_free_mb / 1000).toFixed(1)} GB`;
  return facts([
    ["Version", gateway_version ?? "–"],
    ...(harness ? [["Harness", harness]] : []),
    ["Free on card", free],
  ]);
}

/**
 * @param {GatewayState | null} known
 * @param {boolean} fresh
 */
function reportSummary(known, fresh) {
  if (!known) return h("p", {}, "Its report has not loaded.");
  if (known.received_ms == null) return h("p", {}, UNREPORTED);
  const listed = known.troubles.filter(({ over }) => over || !fresh);
  const holding = known.troubles.length - listed.length;
  const verdict = fresh ? `It reported ${holding ? "trouble" : "no trouble"} ` : "Not known now. It last reported ";
  return [
    h("p", {}, verdict, age(known.received_ms), "."),
    listed.length > 0 && [h("h3", {}, "Earlier"), h("ul.list", {}, listed.map(row))],
    known.reports.map(versionFacts),
  ];
}

/**
 * For the dog's screen: a `notice` of the troubles that hold, and a `card` with the rest.
 * @param {DogScreen} screen
 */
export function gatewayPanel({ dog, on }) {
  const [notice, body] = [h("details.notice.gateway", { hidden: true }), h("div.stack")];
  const whole = card([icon("radio-tower"), "Gateway"], body);
  /** @type {GatewayState | null} */
  let known = null;
  let [asked, askedMs, retries, wasLive] = [0, 0, RETRIES, isLive(dog)];
  const isFresh = () => known?.state === "fresh" && now() < (known.fresh_until_ms ?? 0);

  function draw() {
    // A dog that a phone carries needs no gateway, and a new one may never have one.
    whole.hidden = dog.vitals ? Boolean(dog.vitals.by_phone) && !isFresh() : known?.received_ms == null;
    const state = [known, isFresh()];
    const holding = (isFresh() && known?.troubles.filter(({ over }) => !over)) || [];
    const more = holding.length > 1 ? `, and ${holding.length - 1} more` : "";
    notice.hidden = !holding.length;
    drawOnChange(notice, state, () => [
      holding[0] && h("summary", {}, icon("triangle-alert"), ` ${holding[0].text}${more} · `, age(holding[0].at_ms)),
      h("ul.list", {}, holding.map(row)),
    ]);
    const byRadio = isCurrent(dog.vitals) && dog.vitals.by_radio;
    drawOnChange(body, [state, byRadio], () => (byRadio ? h("p", {}, BY_RADIO) : reportSummary(known, isFresh())));
    for (const part of [notice, body]) {
      for (const span of part.querySelectorAll("[data-at]")) {
        setText(span, ago(now() - Number(span.getAttribute("data-at"))));
      }
    }
  }

  async function refresh() {
    const mine = ++asked;
    askedMs = now();
    const found = await get(`/v1/dogs/${dog.id}/gateway`).catch(() => null);
    if (mine !== asked || !found) return;
    known = found;
    if (isFresh()) retries = RETRIES;
    draw();
  }

  // A live dog's report is fetched again just before it expires. An idle dog's is not.
  function tick() {
    const [live, woke] = [isLive(dog), isLive(dog) && !wasLive];
    wasLive = live;
    if (woke) retries = RETRIES;
    const endsMs = known?.state === "fresh" ? (known.fresh_until_ms ?? 0) : 0;
    if (live && team.online && retries && endsMs - now() < RETRY_MS && now() - askedMs > RETRY_MS) {
      retries -= 1;
      refresh();
    }
    draw();
  }

  for (const name of ["gateway", "alerts"]) on(name, (changed) => changed === dog && refresh());
  on("online", () => team.online && refresh());
  on("tick", tick);
  refresh();
  draw();
  return { notice, card: whole };
}
