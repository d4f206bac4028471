// Paints failures, load and one pair's path on a map. Reports and the web page both use it.
// Nodes and links go by their places in their lists.

/**
 * The next node, and the wires to it. A wire is twice its link, and the end that it leaves.
 * Null leads out of the experiment.
 * @typedef {[number, number[]] | null} Exit
 */
/** @typedef {string | Exit[]} Step why a node drops packets, or their ways; none if they arrive */
/**
 * The wires that a node takes nothing from, and why it passes nothing on by its table.
 * @typedef {{wires: number[], transit: string | null}} Refusal
 */
/**
 * @typedef {object} Moment
 * @property {string[]} nodes
 * @property {string[]} links
 * @property {Map<number, boolean[]>} blocked by link: which directions carry nothing
 * @property {Set<number>} down the nodes that have failed
 * @property {number[][]} loads by link: bit/s from each end
 */
/** @typedef {{links: Set<number>, words: string, isWhole: boolean}} Path */

/**
 * @param {string} words why there is none to show
 * @returns {Path}
 */
export function noPath(words) {
  return { links: new Set(), words, isWhole: true };
}

/**
 * Follows every way, and tells of the first that ends short, or else of the first.
 * @param {Moment} now
 * @param {number} source
 * @param {(node: number) => Step} stepOf for the destination
 * @param {(node: number) => Refusal | undefined} refusalOf
 * @returns {Path}
 */
export function trace(now, source, stepOf, refusalOf) {
  const [path, seen] = [noPath(""), new Set()];
  let forks = false;
  /** @type {(way: number[], trouble?: string) => void} */
  const end = (way, trouble) => {
    if (path.words && (!trouble || !path.isWhole)) return;
    path.words = way.map((node) => now.nodes[node]).join(" > ") + (trouble ? `, then ${trouble}` : "");
    path.isWhole = !trouble;
  };
  /** @type {(before: number[], node: number) => void} */
  const visit = (before, node) => {
    const [way, name] = [[...before, node], now.nodes[node]];
    if (before.includes(node)) return end(way, "round again: a loop");
    if (seen.has(node)) return;
    seen.add(node);
    const step = stepOf(node);
    if (typeof step !== "string" && step.length === 0) return end(way);
    const refusal = refusalOf(node)?.transit;
    if (before.length > 0 && refusal) return end(way, `${name} ${refusal}`);
    if (typeof step === "string") return end(way, `${step} at ${name}`);
    forks ||= step.length > 1;
    for (const exit of step) {
      const lost = exit?.[1].find((wire) => now.blocked.get(wire >> 1)?.[wire & 1]);
      exit?.[1].forEach((wire) => path.links.add(wire >> 1));
      if (!exit) end(way, "out of the experiment");
      else if (lost !== undefined) end(way, `lost on ${now.links[lost >> 1]}`);
      else if (refusalOf(exit[0])?.wires.includes(exit[1][1])) end(way, "an interface that is down");
      else visit(way, exit[0]);
    }
  };
  visit([], source);
  return { ...path, words: path.words + (forks ? " (one of several ways)" : "") };
}

/**
 * @param {Element} map
 * @param {Moment} now
 * @param {Path} path
 * @param {number} busiest the load that is drawn the widest
 * @returns {void}
 */
export function paint(map, now, path, busiest) {
  const [routes, links, nodes] = [".route", ".link", ".node"].map((kind) => map.querySelectorAll(kind));
  links.forEach((line, link) => {
    const load = Math.max(...now.loads[link]);
    line.classList.toggle("cut", now.blocked.get(link)?.includes(true) ?? false);
    line.classList.toggle("busy", load > 0);
    line.setAttribute("stroke-width", String(load > 0 ? 2 + 4 * Math.sqrt(load / busiest) : 1.5));
    line.children[0].textContent = `${now.links[link]}: ${now.loads[link].map(showRate).join(" / ")}`;
    routes[link].classList.toggle("taken", path.links.has(link));
    routes[link].classList.toggle("short", !path.isWhole);
  });
  nodes.forEach((circle, node) => circle.classList.toggle("cut", now.down.has(node)));
}

/**
 * @param {Moment} now
 * @param {string[]} others that have failed, and are not on the map
 * @returns {string} what has failed, and the busiest link
 */
export function inWords({ nodes, links, blocked, down, loads }, others = []) {
  const failed = [...nodes.filter((_, it) => down.has(it)), ...links.filter((_, it) => blocked.get(it)?.includes(true)), ...others];
  const top = loads.reduce((best, load, link) => (Math.max(...load) > Math.max(...loads[best]) ? link : best), 0);
  const most = Math.max(...(loads[top] ?? [0]));
  return (
    (failed.length > 0 ? `Failed: ${failed.slice(0, 8).join(", ")}${failed.length > 8 ? ", …" : ""}.` : "Nothing has failed.") +
    (most > 0 ? ` Busiest: ${links[top]}, ${showRate(most)}.` : "")
  );
}

/**
 * @param {number} rate in bit/s
 * @returns {string}
 */
export function showRate(rate) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(rate, 1)) / 3));
  return `${Number((rate / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G"][power]}bit/s`;
}
