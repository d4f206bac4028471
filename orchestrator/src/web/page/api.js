// Requests, with the token. It is kept for this tab only, and never in a cookie.

/** @typedef {{body?: unknown, signal?: AbortSignal, secret?: string}} Options */

const STORED = "vini-secret";
/** The server sends something each second. */
const LONGEST_SILENCE_MS = 6000;
const RETRY_MS = 1000;
/** Trying again would not mend these. */
const FINAL = ["not_found", "invalid", "unauthorized"];

/** What the server has answered in place of what was asked. */
export class Problem extends Error {
  /** @param {{kind: string, message: string}} said */
  constructor({ kind, message }) {
    super(message);
    this.kind = kind;
  }
}

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(STORED) !== null;
}

/**
 * @param {string | null} secret
 * @returns {void}
 */
export function keepSecret(secret) {
  if (secret === null) sessionStorage.removeItem(STORED);
  else sessionStorage.setItem(STORED, secret);
}

/**
 * @param {string} name
 * @returns {string}
 */
export function slicePath(name) {
  return `/v1/slices/${encodeURIComponent(name)}`;
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Options} options
 * @returns {Promise<Response>}
 */
export async function request(method, path, { body, signal, secret } = {}) {
  const headers = { Authorization: `Bearer ${secret ?? sessionStorage.getItem(STORED)}`, "Content-Type": "application/json" };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal, cache: "no-store" }).catch((error) => {
    throw signal?.aborted ? error : new Error("vini does not answer");
  });
  if (response.ok) return response;
  const said = await response.json().catch(() => ({ kind: "host", message: `vini has answered ${response.status}` }));
  throw secret ? new Problem(said) : refusal(said);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function call(method, path, options) {
  return (await request(method, path, options)).json();
}

/**
 * @param {Response} response
 * @param {(chunk: Uint8Array<ArrayBuffer>) => void} take
 * @returns {Promise<void>}
 */
export async function eachChunk(response, take) {
  const reader = response.body?.getReader();
  for (let next = await reader?.read(); next?.value; next = await reader?.read()) take(next.value);
}

/**
 * Reads server-sent events. The browser's own reader cannot send a token.
 * @param {string} method
 * @param {string} path
 * @param {Options & {signal: AbortSignal}} options
 * @param {(message: any) => void} take
 * @returns {Promise<void>}
 */
export async function eachMessage(method, path, options, take) {
  const [silence, decoder] = [new AbortController(), new TextDecoder()];
  const wait = () => setTimeout(() => silence.abort(new Error("vini has fallen silent")), LONGEST_SILENCE_MS);
  let [timer, rest] = [wait(), ""];
  try {
    const response = await request(method, path, { ...options, signal: AbortSignal.any([options.signal, silence.signal]) });
    await eachChunk(response, (chunk) => {
      clearTimeout(timer);
      const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
      [timer, rest] = [wait(), lines.pop() ?? ""];
      for (const line of lines.filter((it) => it.startsWith("data:"))) {
        const message = JSON.parse(line.slice("data:".length));
        if (message.problem) throw refusal(message.problem);
        // A fault of the page's own must not pass for one of the connection.
        queueMicrotask(() => take(message));
      }
    });
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

/**
 * Follows a route until `signal`, over as many connections as that takes.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(news: any) => void} take
 * @returns {Promise<void>}
 */
export async function watch(path, signal, take) {
  while (!signal.aborted) {
    // A browser has six connections to a server for all its tabs, so a hidden one gives its own back.
    const turn = new AbortController();
    const ended = AbortSignal.any([signal, turn.signal]);
    document.addEventListener("visibilitychange", () => turn.abort(), { signal: ended });
    try {
      if (document.hidden) await new Promise((done) => ended.addEventListener("abort", done));
      else await eachMessage("GET", path, { signal: ended }, (news) => signal.aborted || (showLoss(null), take(news)));
    } catch (error) {
      if (ended.aborted) continue;
      if (error instanceof Problem && FINAL.includes(error.kind)) throw error;
      showLoss(error instanceof Problem ? `No updates: ${error.message}.` : "The connection to vini is lost.");
    } finally {
      if (!ended.aborted) await new Promise((done) => setTimeout(done, RETRY_MS));
      turn.abort();
    }
  }
}

/**
 * @param {string | null} why null while all is well
 * @returns {void}
 */
export function showLoss(why) {
  const banner = document.getElementById("lost");
  if (!banner || banner.hidden === !why) return;
  banner.hidden = !why;
  banner.textContent = `${why} What you see may be out of date. Trying again…`;
}

/**
 * @param {{kind: string, message: string}} said
 * @returns {Problem}
 */
function refusal(said) {
  if (said.kind === "unauthorized") dispatchEvent(new CustomEvent("shut-out", { detail: said.message }));
  return new Problem(said);
}
