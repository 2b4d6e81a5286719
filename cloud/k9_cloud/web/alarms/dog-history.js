// A dog's stored alerts, for its charts and its review.

import { getAll, now } from "../api.js";
import { card, h, put } from "../dom.js";
import { icon } from "../icons.js";
import { team } from "../live.js";
import { hasEcg, traitsOf } from "./traits.js";
import { alertDetails, alertHref, alertTitle, outcomeOf } from "./wording.js";

const MOST_RECENT = 3;
const RECENT_MS = 12 * 3_600_000;

/**
 * Alerts in the form in which a chart takes marks.
 * @param {Alert[] | null} alerts
 */
export const asBands = (alerts) =>
  (alerts ?? []).map((alert) => ({
    alert: `⚠ ${alertTitle(alert)}`,
    start_ms: alert.began_ms,
    end_ms: alert.until_ms ?? now(),
  }));

/**
 * An item of a list, which leads to the alert's own screen.
 * @param {Dog} dog
 * @param {Alert} alert
 * @param {string} [name] for a list of several dogs
 */
export function alertLink(dog, alert, name) {
  const title = h("b", {}, name && `${name}: `, alertTitle(alert));
  const words = h("div", {}, title, h("p.soft", {}, `${alertDetails(alert)} · ${outcomeOf(alert)}`));
  const ecg = hasEcg(alert) && !alert.by_radio && h(alert.urgent ? "span.tag.bad" : "span.tag", {}, "ECG");
  return h("li", {}, h("a.item", { href: alertHref(dog, alert) }, words, ecg, icon("chevron-right")));
}

/**
 * A dog's recent alerts, kept up to date. The card has the latest about its body, and is hidden while there is none.
 * @param {DogScreen} screen
 */
export function recentAlerts({ dog, on }) {
  const list = h("ul.list");
  const element = card([icon("bell"), "Recent alerts"], list, h("a.button", { href: "#/alarms" }, "All past alerts"));
  const recent = { element, items: /** @type {Alert[]} */ ([]) };
  let asked = 0;
  async function refresh() {
    const [mine, from_ms] = [++asked, Math.round(now() - RECENT_MS)];
    const items = await getAll(`/v1/dogs/${dog.id}/alerts/history`, { from_ms }).catch(() => null);
    if (mine !== asked || !items) return;
    const rows = items
      .filter((alert) => traitsOf(alert).about_dog)
      .slice(-MOST_RECENT)
      .map((alert) => alertLink(dog, alert));
    put(list, rows.reverse());
    [recent.items, element.hidden] = [items, !rows.length];
  }
  for (const name of ["alerts", "backfill"]) on(name, (changed) => changed === dog && refresh());
  on("online", () => team.online && refresh());
  element.hidden = true;
  refresh();
  return recent;
}
