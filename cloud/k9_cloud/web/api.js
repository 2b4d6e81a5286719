// Requests to the service, and its clock.

import { errorMessage } from "./client/error-messages.js";

export class ApiError extends Error {
  /**
   * `status` is 0 when no answer came. `reply` is what the service sent, for callers that can do more than show it.
   * @param {number} status
   * @param {string} message
   * @param {Record<string, any>} reply
   */
  constructor(status, message, reply = {}) {
    super(message);
    this.status = status;
    this.reply = reply;
  }
}

/**
 * A body that is a file goes as it is, and any other as JSON.
 * @template {string} Method
 * @template {string} Path
 * @param {Method} method
 * @param {Path} path
 * @param {object} [body]
 * @param {{headers?: Record<string, string>, seconds?: number}} [options]
 * @returns {Promise<Reply<Path, Method>>}
 */
export async function request(method, path, body, { headers = {}, seconds = 15 } = {}) {
  const isFile = body instanceof Blob;
  let response;
  let text;
  try {
    response = await fetch(path, {
      method,
      headers: { "X-K9pulse-Page": "1", "Content-Type": `application/${isFile ? "octet-stream" : "json"}`, ...headers },
      body: isFile || body === undefined ? body : JSON.stringify(body),
      signal: AbortSignal.timeout(1000 * seconds),
    });
    text = await response.text();
  } catch {
    throw new ApiError(0, "This phone is offline, or cannot reach the service.");
  }
  let reply = null;
  try {
    if (response.status !== 204) reply = JSON.parse(text);
  } catch {
    // A captive portal or a proxy answers too, but not in JSON.
    throw new ApiError(0, response.status === 413 ? "That is too large to send." : "The service does not answer.");
  }
  if (!response.ok) throw new ApiError(response.status, errorMessage(response.status, reply?.detail), reply ?? {});
  return reply;
}

/**
 * @template {string} Path
 * @param {Path} path
 * @param {object} [query] What is null or undefined is left out.
 */
export function get(path, query) {
  const given = Object.entries(query ?? {}).filter(([, value]) => value != null);
  return request("GET", /** @type {Path} */ (given.length ? `${path}?${new URLSearchParams(given)}` : path));
}

/**
 * The items of all the pages of a list.
 * @template {string} Path
 * @param {Path} path
 * @param {object} [query]
 */
export async function getAll(path, query) {
  /** @type {{items: ItemOf<Path>[], next: string | null}[]} */
  const pages = [];
  do pages.push(/** @type {any} */ (await get(path, { ...query, cursor: pages.at(-1)?.next })));
  while (pages.at(-1)?.next);
  return pages.flatMap(({ items }) => items);
}

/**
 * @template T
 * @param {string} name
 * @param {T} otherwise
 * @returns {T}
 */
export const readLocal = (name, otherwise) => JSON.parse(localStorage.getItem(name) ?? "null") ?? otherwise;

/**
 * If the storage is full, cached copies of the service's data are deleted to make room.
 * @param {string} name
 * @param {unknown} value
 */
export function writeLocal(name, value) {
  const text = JSON.stringify(value);
  const isCopy = (/** @type {string} */ key) => /^(notes\/|dogs$|alerts$|offset$)/.test(key);
  const copies = Object.keys(localStorage).filter(isCopy);
  for (;;) {
    try {
      return localStorage.setItem(name, text);
    } catch {
      const copy = copies.pop();
      if (copy) localStorage.removeItem(copy);
      else if (isCopy(name)) return;
      else throw new Error("This phone's storage is full, so that was not kept.");
    }
  }
}

// The phone's clock may be off, so ages and marks go by the service's.
let offsetMs = readLocal("offset", 0);
/** @type {number[]} */
let offsets = [];
const STEP_MS = 3000;

export const now = () => Date.now() + offsetMs;

/** @param {number} serverMs */
export function setClock(serverMs) {
  // A message is always delayed, never early, so the largest recent offset is the most accurate.
  offsets = [...offsets.slice(-4), serverMs - Date.now()];
  // If two offsets in a row are far behind, a clock has been changed, so the older ones are dropped.
  const latest = offsets.slice(-2);
  if (Math.max(...offsets) - Math.max(...latest) > STEP_MS) offsets = latest;
  const best = Math.max(...offsets);
  if (Math.abs(best - offsetMs) <= 100) return;
  offsetMs = best;
  writeLocal("offset", best);
}

/** @type {Map<string, any>} */
const imported = new Map();

/**
 * @param {string} file a module that is not part of the first load
 * @param {string} what its name in an error
 */
export async function importOnDemand(file, what) {
  const path = `/web/${file}.js`;
  if (imported.has(path)) return imported.get(path);
  // A browser never retries a failed import, so the file is first fetched to check that it can be.
  const reached = await fetch(path).catch(() => null);
  if (!reached?.ok) throw new ApiError(0, `${what} needs coverage the first time that it is opened.`);
  await reached.blob();
  const module = await import(path).catch(() => {
    throw new Error(`${what} could not be loaded. Reload the page.`);
  });
  imported.set(path, module);
  return module;
}
