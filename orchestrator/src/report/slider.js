// Shows the map of a report as it was at any time: failures, load, and one pair's path.

/**
 * The next node, and the wires to it. A wire is twice its link, and the end that it leaves.
 * Null leads out of the experiment.
 * @typedef {[number, number[]] | null} Exit
 */
/**
 * Nodes, links and steps go by their places in their lists, and times are in seconds.
 * @typedef {object} Timeline
 * @property {number} end
 * @property {string[]} nodes
 * @property {string[]} links
 * @property {[number, number, {wires: number[], transit: string | null}][]} refusals
 *   the wires that a node takes nothing from, and why it passes nothing on by its table
 * @property {[number, number, boolean[]][]} linkStates which directions carry nothing from then on
 * @property {[number, number, boolean][]} nodeStates whether a node has failed from then on
 * @property {(string | Exit[])[]} steps why packets are dropped, or their ways; none if they arrive
 * @property {Record<string, {first: number[], changes: [number, number, number][]}>} tables
 *   by destination: each node's step at time zero, and its changes
 * @property {number} since from when the links are these
 * @property {number | null} until from when changes are left out
 * @property {number} slot how long each rate holds
 * @property {Record<string, number[]>[]} rates by link and slot: bit/s from each end
 * @property {number[]} pair the one to show at first
 */
/** @typedef {{links: Set<number>, words: string, isWhole: boolean}} Path */

/** @type {Timeline} */
const run = JSON.parse(find("timeline", HTMLScriptElement).text);
const slider = find("slider", HTMLInputElement);
const time = find("time", HTMLInputElement);
const from = find("from", HTMLSelectElement);
const to = find("to", HTMLSelectElement);
const [routes, links, nodes] = ["route", "link", "node"].map((kind) => [
  ...document.querySelectorAll(`.map .${kind}`),
]);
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
 * Follows every way, and tells of the first that ends short, or else of the first.
 * @param {number} source
 * @param {number} goal
 * @param {number} t
 * @param {Map<number, boolean[]>} blocked
 * @returns {Path}
 */
function trace(source, goal, t, blocked) {
  const table = run.tables[goal];
  /** @type {Path} */
  const path = { links: new Set(), words: "", isWhole: true };
  if (!table || t < run.since || t >= (run.until ?? Infinity)) {
    return { ...path, words: "not in this page; see routes.jsonl" };
  }
  const [changed, refusals] = [stateAt(table.changes, t), stateAt(run.refusals, t)];
  const seen = new Set();
  let forks = false;
  /** @type {(way: number[], trouble?: string) => void} */
  const end = (way, trouble) => {
    if (path.words && (!trouble || !path.isWhole)) return;
    path.words = way.map((node) => run.nodes[node]).join(" > ") + (trouble ? `, then ${trouble}` : "");
    path.isWhole = !trouble;
  };
  /** @type {(before: number[], node: number) => void} */
  const visit = (before, node) => {
    const [way, name] = [[...before, node], run.nodes[node]];
    if (before.includes(node)) return end(way, "round again: a loop");
    if (seen.has(node)) return;
    seen.add(node);
    const step = run.steps[changed.get(node) ?? table.first[node]];
    if (typeof step !== "string" && step.length === 0) return end(way);
    const refusal = refusals.get(node)?.transit;
    if (before.length > 0 && refusal) return end(way, `${name} ${refusal}`);
    if (typeof step === "string") return end(way, `${step} at ${name}`);
    forks ||= step.length > 1;
    for (const exit of step) {
      const lost = exit?.[1].find((wire) => blocked.get(wire >> 1)?.[wire & 1]);
      exit?.[1].forEach((wire) => path.links.add(wire >> 1));
      if (!exit) end(way, "out of the experiment");
      else if (lost !== undefined) end(way, `lost on ${run.links[lost >> 1]}`);
      else if (refusals.get(exit[0])?.wires.includes(exit[1][1])) end(way, "an interface that is down");
      else visit(way, exit[0]);
    }
  };
  visit([], source);
  return { ...path, words: path.words + (forks ? " (one of several ways)" : "") };
}

/**
 * @param {number} rate in bit/s
 * @returns {string}
 */
function showRate(rate) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(rate, 1)) / 3));
  return `${Number((rate / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G"][power]}bit/s`;
}

/**
 * @param {number} wanted
 * @returns {void}
 */
function show(wanted) {
  const t = Math.min(Math.max(wanted || 0, 0), run.end);
  slider.value = String(t);
  if (document.activeElement !== time) time.value = String(t);
  const [blocked, down] = [stateAt(run.linkStates, t), stateAt(run.nodeStates, t)];
  const path = trace(Number(from.value), Number(to.value), t, blocked);
  const slot = Math.floor(Math.min(t, run.end - run.slot / 2) / run.slot);
  const loads = run.rates.map((slots) => slots[Math.max(slot, 0)] ?? [0, 0]);
  const failed = run.links.filter((_, link) => blocked.get(link)?.includes(true));
  links.forEach((line, link) => {
    const load = Math.max(...loads[link]);
    line.classList.toggle("cut", blocked.get(link)?.includes(true) ?? false);
    line.classList.toggle("busy", load > 0);
    line.setAttribute("stroke-width", String(load > 0 ? 2 + 4 * Math.sqrt(load / busiest) : 1.5));
    line.children[0].textContent = `${run.links[link]}: ${loads[link].map(showRate).join(" / ")}`;
    routes[link].classList.toggle("taken", path.links.has(link));
    routes[link].classList.toggle("short", !path.isWhole);
  });
  nodes.forEach((circle, node) => circle.classList.toggle("cut", down.get(node) ?? false));
  const top = loads.reduce((best, load, link) => (Math.max(...load) > Math.max(...loads[best]) ? link : best), 0);
  const most = Math.max(...(loads[top] ?? [0]));
  failed.unshift(...run.nodes.filter((_, node) => down.get(node)));
  find("path", HTMLOutputElement).value = path.words;
  find("state", HTMLOutputElement).value =
    (failed.length > 0 ? `Failed: ${failed.slice(0, 8).join(", ")}${failed.length > 8 ? ", …" : ""}.` : "Nothing has failed.") +
    (most > 0 ? ` Busiest: ${run.links[top]}, ${showRate(most)}.` : "");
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
