// The team as it is now, kept up to date from the live stream.

import { ApiError, get, now, readLocal, setClock, writeLocal } from "./api.js";
import { sharedStream } from "./client/shared-stream.js";

const TRACE_POINTS = 900;
/** A second from a batch is stale when it is older than this. */
export const STALE_MS = 4000;
/** The radio brings a second and a position about every 15 s. This allows for one or two that are lost. */
export const RADIO_STALE_MS = 45_000;
const SAVED_ALERTS_MS = 10 * 60_000;

/**
 * These carry the dog: `vitals`, `alerts`, `position`, `effort`, `backfill`, `gateway`, `marks` and `track`.
 * These do not: `dogs`, `notes`, `clock`, `online`, `tick` and `signedout`.
 */
export const events = new EventTarget();
/**
 * `radio` is the state of the service's own radio. A service that has one is in a van, often without the internet.
 * @type {{me: Token, dogs: Map<string, Dog>, online: boolean, watching: boolean, signedOut: boolean,
 *   radio?: StreamEvents["clock"]["radio"]}}
 */
export const team = {
  me: { id: "", team: "", role: "viewer", label: "", created_ms: 0 },
  dogs: new Map(),
  online: true,
  watching: true,
  signedOut: false,
};

/** @type {ReturnType<typeof sharedStream> | undefined} */
let stream;
/** @type {Promise<void> | null} */
let listing = null;
/** @type {Set<Dog>} Dogs whose alerts date from an earlier stream. */
let unconfirmed = new Set();
let firstClock = false;
let knowsAlerts = false;

/**
 * @param {string} name
 * @param {unknown} [detail]
 */
export const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
export const mayHandle = () => ["handler", "admin"].includes(team.me.role);
/** Whether another tab has the stream, and so does the work that one tab is enough for. */
export const isSecondTab = () => Boolean(stream?.isPassedOn());

/** The age at which a second is stale. @param {Vitals} vitals */
export const staleMs = ({ by_radio }) => (by_radio ? RADIO_STALE_MS : STALE_MS);

/**
 * @param {Vitals | null | undefined} vitals
 * @returns {vitals is Vitals}
 */
export const isCurrent = (vitals) =>
  Boolean(vitals && !vitals.ahead && vitals.t_ms - now() <= STALE_MS && now() - vitals.t_ms <= staleMs(vitals));

/**
 * @param {ListedDog[]} items
 * @param {number} askedAt When the list was requested. What the stream has said since then is kept.
 */
function mergeListing(items, askedAt = 0) {
  const before = team.dogs;
  team.dogs = new Map();
  for (const item of items) {
    const dog = before.get(item.id) ?? { ...item, trace: [], alerts: [], unseen: [], effort: null, updatedAt: {} };
    const overtaken = isCurrent(dog.vitals) && (!isCurrent(item.vitals) || dog.vitals.t_ms > item.vitals.t_ms);
    const vitals = overtaken ? dog.vitals : item.vitals;
    const { drill } = (dog.updatedAt.drill ?? 0) > askedAt ? dog : item;
    const { position } = (dog.updatedAt.position ?? 0) > askedAt ? dog : item;
    team.dogs.set(item.id, Object.assign(dog, item, { vitals, drill, position }));
  }
  emit("dogs");
}

/** So that a page that is opened without coverage knows the drills, the alerts, and where each dog was last. */
function saveState() {
  const upToDate = (/** @type {Dog} */ item) => {
    const { drill, position } = team.dogs.get(item.id) ?? item;
    return { ...item, drill, position };
  };
  if (!team.dogs.size || team.signedOut) return;
  writeLocal("dogs", readLocal("dogs", []).map(upToDate));
  const byDog = Object.fromEntries([...team.dogs].map(([id, { alerts }]) => [id, alerts]));
  const offMs = Object.fromEntries([...team.dogs].map(([id, dog]) => [id, dog.harness_off_ms]));
  if (knowsAlerts) writeLocal("alerts", { atMs: now(), byDog, offMs });
}

/** A reload must not end an alarm. With no service to ask, those of a moment ago are taken still to hold. */
function restoreAlerts() {
  /** @type {{atMs: number, byDog: Record<string, Alert[]>, offMs?: Record<string, number | null>}} */
  const { atMs, byDog, offMs } = readLocal("alerts", { atMs: 0, byDog: {} });
  if (knowsAlerts || now() - atMs > SAVED_ALERTS_MS) return;
  for (const [id, alerts] of Object.entries(byDog)) {
    const dog = team.dogs.get(id);
    if (dog) DOG_EVENTS.alerts(dog, { dog: id, alerts, unseen: [], harness_off_ms: offMs?.[id] });
  }
}

/**
 * @param {Dog} dog
 * @param {Dog["drill"]} drill The running drill as the service has it, or null.
 */
export function setDrill(dog, drill) {
  dog.drill = drill;
  dog.updatedAt.drill = performance.now();
  saveState();
  emit("notes");
}

export function refreshDogs() {
  const askedAt = performance.now();
  listing ??= get("/v1/dogs")
    .then(({ items, now_ms }) => {
      setClock(now_ms);
      writeLocal("dogs", items);
      mergeListing(items, askedAt);
      saveState();
    })
    .finally(() => {
      listing = null;
    });
  return listing;
}

/**
 * Merge seconds into a dog's trace. It is cut by count, so that a step of the clock erases nothing.
 * @param {Dog} dog
 * @param {Vitals[]} seconds
 */
export function addToTrace(dog, seconds) {
  const points = seconds
    .filter(({ ahead }) => !ahead)
    .map(({ t_ms, hr_bpm, trusted, emotion, by_radio }) => ({
      t_ms,
      hr_bpm: trusted ? hr_bpm : null,
      emotion,
      by_radio,
    }));
  let trace = [...dog.trace, ...points];
  if (points.length > 1 || trace[trace.length - 2]?.t_ms >= points[0]?.t_ms) {
    trace = [...new Map(trace.map((point) => [point.t_ms, point])).values()].sort((a, b) => a.t_ms - b.t_ms);
  }
  dog.trace = trace.slice(-TRACE_POINTS);
}

/** @param {boolean} online */
function setOnline(online) {
  if (team.online === online) return;
  team.online = online;
  saveState();
  emit("online");
}

/** @type {{[Name in Exclude<keyof StreamEvents, "clock" | "dogs" | "ecg">]: (dog: Dog, data: StreamEvents[Name]) => void}} */
const DOG_EVENTS = {
  vitals(dog, vitals) {
    if (vitals.ahead && isCurrent(dog.vitals)) return;
    // When coverage returns, the first batches can be older than the last summary.
    if (!(isCurrent(dog.vitals) && dog.vitals.by_radio && dog.vitals.t_ms > vitals.t_ms)) dog.vitals = vitals;
    addToTrace(dog, [vitals]);
    emit("vitals", dog);
  },
  alerts(dog, { alerts, unseen, harness_off_ms = null }) {
    unconfirmed.delete(dog);
    Object.assign(dog, { alerts, unseen, harness_off_ms });
    knowsAlerts = true;
    emit("alerts", dog);
  },
  position(dog, position) {
    dog.position = position.lat == null ? null : position;
    dog.updatedAt.position = performance.now();
    emit("position", dog);
  },
  effort(dog, effort) {
    dog.effort = effort;
    emit("effort", dog);
  },
  cue(dog, cue) {
    dog.cue = cue;
  },
  drill: (dog, { drill }) => setDrill(dog, drill),
  // These only tell a screen what to fetch again.
  backfill: (dog) => emit("backfill", dog),
  gateway: (dog) => emit("gateway", dog),
  marks: (dog) => emit("marks", dog),
  track: (dog) => emit("track", dog),
};

/** @type {{[Name in "clock" | "dogs"]: (data: StreamEvents[Name]) => void}} */
const TEAM_EVENTS = {
  clock({ now_ms, watching, radio }) {
    setClock(now_ms);
    Object.assign(team, { watching, radio });
    // A new stream sends every active alert before its first clock event, so the others have ended.
    for (const dog of unconfirmed) DOG_EVENTS.alerts(dog, { dog: dog.id, alerts: [], unseen: [] });
    // A stream says nothing of a drill that ended between the listing and its own start.
    if (firstClock && [...team.dogs.values()].some(({ drill }) => drill)) refreshDogs().catch(() => {});
    firstClock = false;
    emit("clock");
  },
  // A listing that is already on its way may be older than the change.
  dogs: () =>
    Promise.allSettled([listing])
      .then(refreshDogs)
      .catch(() => {}),
};

/** @param {string} id */
async function listingWith(id) {
  await refreshDogs();
  // A listing that was already on its way would not have a new dog.
  if (!team.dogs.has(id)) await refreshDogs();
  return team.dogs.get(id);
}

/** @type {import("./client/shared-stream.js").Listener} */
const listener = {
  names: Object.keys({ ...DOG_EVENTS, ...TEAM_EVENTS }),
  async prepare() {
    try {
      await refreshDogs();
      return true;
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 401)) throw error;
    }
    // The service did answer, and nothing that it said before holds for this phone now.
    team.signedOut = true;
    emit("signedout");
    team.dogs = new Map();
    setOnline(true);
    emit("dogs");
    return false;
  },
  opened() {
    const hasNews = (/** @type {Dog} */ dog) => dog.alerts.length + dog.unseen.length || dog.harness_off_ms;
    unconfirmed = new Set([...team.dogs.values()].filter(hasNews));
    // A new stream repeats a cue that still holds.
    for (const dog of team.dogs.values()) dog.cue = undefined;
    [firstClock, knowsAlerts] = [true, true];
    setOnline(true);
  },
  heard(name, data) {
    if (name === "clock" || name === "dogs") return TEAM_EVENTS[name](data);
    const handle = DOG_EVENTS[/** @type {keyof typeof DOG_EVENTS} */ (name)];
    const dog = team.dogs.get(data.dog);
    if (dog) return handle(dog, data);
    // An alert is sent only once, so an event about an unknown dog waits until that dog is listed.
    listingWith(data.dog).then((listed) => listed && handle(listed, data), stream?.drop);
  },
  lost() {
    restoreAlerts();
    setOnline(false);
  },
};

export async function startLive() {
  mergeListing(readLocal("dogs", []));
  stream = sharedStream("/v1/live", team.me.id, listener);
  setInterval(() => emit("tick"), 500);
  document.addEventListener("visibilitychange", saveState);
  // On a poor signal the page starts with the dogs that it remembers.
  await Promise.race([stream.connect(), new Promise((resolve) => setTimeout(resolve, 2500))]);
}
