// Shows the map of a report as it was at any time: failures, load, and one pair's path.

import { inWords, noPath, paint, trace } from "./map.js";
/** @import { Moment, Path, Refusal, Step } from "./map.js" */

/**
 * Nodes, links and steps go by their places in their lists, and times are in seconds.
 * @typedef {object} Timeline
 * @property {number} end
 * @property {string[]} nodes
 * @property {string[]} links
 * @property {[number, number, Refusal][]} refusals
 * @property {[number, number, boolean[]][]} linkStates which directions carry nothing from then on
 * @property {[number, number, boolean][]} nodeStates whether a node has failed from then on
 * @property {Step[]} steps
 * @property {Record<string, {first: number[], changes: [number, number, number][]}>} tables
 *   by destination: each node's step at time zero, and its changes
 * @property {number} since from when the links are these
 * @property {number | null} until from when changes are left out
 * @property {number} slot how long each rate holds
 * @property {Record<string, number[]>[]} rates by link and slot: bit/s from each end
 * @property {number[]} pair the one to show at first
 */

/** @type {Timeline} */
const run = JSON.parse(find("timeline", HTMLScriptElement).text);
const slider = find("slider", HTMLInputElement);
const time = find("time", HTMLInputElement);
const from = find("from", HTMLSelectElement);
const to = find("to", HTMLSelectElement);
const busiest = run.rates.flatMap((slots) => Object.values(slots).flat()).reduce((a, b) => Math.max(a, b), 1);

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
function find(id, kind) {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${id}`);
}

/**
 * The last value of each subject up to a time.
 * @template T
 * @param {[number, number, T][]} changes
 * @param {number} t
 * @returns {Map<number, T>}
 */
function stateAt(changes, t) {
  return new Map(changes.filter(([at]) => at <= t).map(([, subject, value]) => [subject, value]));
}

/**
 * @param {Moment} now
 * @param {number} t
 * @returns {Path}
 */
function chosenPath(now, t) {
  const table = run.tables[to.value];
  if (!table || t < run.since || t >= (run.until ?? Infinity)) return noPath("not in this page; see routes.jsonl");
  const [changed, refusals] = [stateAt(table.changes, t), stateAt(run.refusals, t)];
  /** @type {(node: number) => Step} */
  const stepOf = (node) => run.steps[changed.get(node) ?? table.first[node]];
  return trace(now, Number(from.value), stepOf, (node) => refusals.get(node));
}

/**
 * @param {number} wanted
 * @returns {void}
 */
function show(wanted) {
  const t = Math.min(Math.max(wanted || 0, 0), run.end);
  slider.value = String(t);
  if (document.activeElement !== time) time.value = String(t);
  const slot = Math.floor(Math.min(t, run.end - run.slot / 2) / run.slot);
  const now = {
    nodes: run.nodes,
    links: run.links,
    blocked: stateAt(run.linkStates, t),
    down: new Set([...stateAt(run.nodeStates, t)].filter(([, hasFailed]) => hasFailed).map(([node]) => node)),
    loads: run.rates.map((slots) => slots[Math.max(slot, 0)] ?? [0, 0]),
  };
  const path = chosenPath(now, t);
  paint(find("map", HTMLElement), now, path, busiest);
  find("path", HTMLOutputElement).value = path.words;
  find("state", HTMLOutputElement).value = inWords(now);
}

/**
 * Goes to the next time at which a link, a node or a route to the destination changed.
 * @param {number} direction 1 or -1
 * @returns {void}
 */
function skip(direction) {
  const changes = [...run.linkStates, ...run.nodeStates, ...run.refusals, ...(run.tables[to.value]?.changes ?? [])];
  const ahead = changes.map(([at]) => at).filter((at) => (at - time.valueAsNumber) * direction > 0);
  show(ahead.reduce((a, b) => ((a - b) * direction < 0 ? a : b), direction > 0 ? run.end : 0));
}

/**
 * @param {URLSearchParams} view with any of `t`, `from` and `to`
 * @returns {void}
 */
function turnTo(view) {
  for (const choice of [from, to]) {
    const node = run.nodes.indexOf(view.get(choice.id) ?? "");
    if (node >= 0) choice.value = String(node);
  }
  show(Number(view.get("t")));
}

[from, to].forEach((choice, end) => {
  choice.append(...run.nodes.map((name, node) => new Option(name, String(node))));
  choice.value = String(run.pair[end]);
  choice.addEventListener("change", () => show(time.valueAsNumber));
});
slider.addEventListener("input", () => show(Math.round(slider.valueAsNumber * 1e3) / 1e3));
time.addEventListener("input", () => show(time.valueAsNumber));
find("earlier", HTMLButtonElement).addEventListener("click", () => skip(-1));
find("later", HTMLButtonElement).addEventListener("click", () => skip(1));
// The page's address can name a view, as in `#t=12.5&from=a&to=b`.
addEventListener("hashchange", () => turnTo(new URLSearchParams(location.hash.slice(1))));
addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLElement) || !target.dataset.view) return;
  turnTo(new URLSearchParams(target.dataset.view));
  find("map", HTMLElement).scrollIntoView({ block: "center" });
});
find("controls", HTMLElement).hidden = false;
turnTo(new URLSearchParams(location.hash.slice(1)));
