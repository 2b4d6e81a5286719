// What a handler must know at a van, whose service has a radio and often no internet.

import { h } from "../dom.js";
import { icon } from "../icons.js";
import { team } from "../live.js";
import { drawOnChange, stepList } from "../ui/widgets.js";

const WITHOUT_INTERNET = [
  "Alarms ring only on this page. Keep it open, with the screen on, and stay on the van's Wi-Fi.",
  "Push, ntfy.sh and webhooks outside the van reach nobody.",
  "Online base maps do not load, and no position is forwarded. Tracks and coordinates still work.",
];

/** Over plain HTTP a browser gives no wake lock. */
export const stayAwake = () =>
  navigator.wakeLock ? "Keep this page open: push may fail" : "Keep this page open, auto-lock off";

/** It is hidden unless the service has a radio of its own. @param {{on: On}} screen */
export function vanNotice({ on }) {
  const title = h("summary", {}, icon("cloud-off"), " Without the internet, only this page rings");
  const element = h("div");
  function update() {
    element.hidden = !team.radio;
    drawOnChange(
      element,
      element.hidden,
      () => team.radio && h("details.notice.van", {}, title, stepList(WITHOUT_INTERNET)),
    );
  }
  on("clock", update);
  update();
  return element;
}
