// Stands in for the live stream, so that a test decides what the page hears, and when.
window.service = { stream: null, up: true, watching: true, stepMs: 0 };
service.now = () => Date.now() + service.stepMs;
service.say = (name, data) => service.stream.dispatchEvent(new MessageEvent(name, { data: JSON.stringify(data) }));

window.EventSource = class extends EventTarget {
  constructor(path) {
    super();
    if (path.endsWith("/fit")) service.fit = this;
    if (path !== "/v1/live") return;
    service.stream = this;
    const clock = () => ({ now_ms: service.now(), watching: service.watching, radio: service.radio });
    this.timer = setInterval(() => service.say("clock", clock()), 2000);
    queueMicrotask(() => this.onopen());
  }

  close() {
    clearInterval(this.timer);
    if (service.stream === this) service.stream = null;
  }
};

// The listing is the real service's, read once, and then answers at once and by the page's clock.
const realFetch = fetch;
window.fetch = async (path, options) => {
  if (!service.up) throw new TypeError("offline");
  if (path !== "/v1/dogs") return realFetch(path, options);
  service.listing ??= await (await realFetch(path, options)).json();
  const text = JSON.stringify({ ...service.listing, now_ms: service.now() });
  return { ok: true, headers: new Headers({ "Content-Type": "application/json" }), text: async () => text };
};
