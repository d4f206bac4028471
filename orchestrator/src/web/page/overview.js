// Slices, finished runs and hosts.

import { watch } from "./api.js";
import { Trouble, aside, badge, h, patch, showTime, table } from "./dom.js";
import { saveResults } from "./report.js";
import { hasEnded } from "./slice.js";
/** @import { Slice } from "./slice.js" */

/** @typedef {{folder: string, status: string | null, fidelity: string | null, written_at: string | null}} Run */
/**
 * @typedef {object} Host
 * @property {string} name
 * @property {string} state
 * @property {boolean} is_drained
 * @property {string | null} address
 * @property {number} nodes
 * @property {number} capacity
 * @property {string[]} daemons
 * @property {Record<string, string>} labels
 */

/**
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function overview(signal) {
  const [trouble, lists] = [new Trouble(), h("div", { className: "lists" }, aside("Loading…"))];
  /** @type {{slices: Slice[], hosts: Host[], runs: Run[]}} */
  const known = { slices: [], hosts: [], runs: [] };
  /** @type {(kind: string, name: string) => HTMLElement} */
  const download = (kind, name) => trouble.button("Download", () => saveResults(kind, name), "small");
  const draw = () => {
    const [live, ended] = [known.slices.filter((it) => !hasEnded(it)), known.slices.filter(hasEnded)];
    const isShared = known.slices.some((it) => it.owner);
    /** @type {(...cells: string[]) => string[]} */
    const shared = (...cells) => (isShared ? cells : []);
    const liveRows = live.map((it) => [
      link(it.name, "slices", it.name),
      badge(it.phase),
      showTime(it.time_s),
      `${it.nodes.length}`,
      `${it.links}`,
      it.routing,
      ...shared(it.owner ?? "", showTime(it.expires_s)),
    ]);
    const endedRows = ended.map((it) => [
      link(it.name, "slices", it.name),
      badge(it.phase),
      it.expires_s === null ? "kept until removed" : `${it.owner}'s, kept for ${showTime(it.expires_s)}`,
      h("span", { className: "row" }, link("Report", "slices", it.name, "report"), download("slices", it.name)),
    ]);
    const runRows = known.runs.map((it) => [
      link(it.folder, "runs", it.folder),
      h("span", { className: "row" }, it.status && badge(it.status), it.fidelity === "degraded" && badge("degraded")),
      it.written_at && new Date(it.written_at).toLocaleString(),
      h("span", { className: "row" }, link("Report", "runs", it.folder), download("runs", it.folder)),
    ]);
    const finished = [...endedRows, ...runRows];
    const start = aside("No slice is running. ", h("a", { href: "#/new" }, "Start an experiment"), ".");
    patch(
      lists,
      section("live", "Running", live.length > 0 ? table(["Slice", "Phase", "Time", "Nodes", "Links", "Routing", ...shared("Owner", "Expires in")], liveRows) : start),
      section("finished", "Finished", finished.length > 0 ? table(["Run", "Outcome", "Results", ""], finished) : aside("None yet.")),
      section("hosts", "Hosts", known.hosts.length > 0 ? hosts(known.hosts) : aside("None has joined. Add one with ", h("code", {}, "vini agent --join"), ".")),
    );
  };
  trouble.during(() => watch("/v1/watch", signal, (news) => (Object.assign(known, news), draw())));
  const heading = h("div", { className: "heading" }, h("h1", {}, "Slices"), h("a", { className: "button primary", href: "#/new" }, "New experiment"));
  return h("div", {}, heading, trouble.element, lists);
}

/**
 * @param {Host[]} all
 * @returns {HTMLElement}
 */
function hosts(all) {
  const rows = all.map((it) => [
    it.name,
    badge(it.state, it.state + (it.is_drained ? ", drained" : "")),
    h("span", { className: "row" }, h("meter", { max: it.capacity, value: it.nodes, ariaHidden: "true" }), `${it.nodes} of ${it.capacity}`),
    it.address ?? "–",
    it.daemons.join(", ") || "–",
    Object.entries(it.labels).map((pair) => pair.join("=")).join(", ") || "–",
  ]);
  return table(["Host", "State", "Nodes", "Address", "Daemons", "Labels"], rows);
}

/**
 * @param {string} id
 * @param {string} title
 * @param {HTMLElement} content
 * @returns {HTMLElement}
 */
function section(id, title, content) {
  return h("section", { id, className: "card" }, h("h2", {}, title), content);
}

/**
 * @param {string} label
 * @param {...string} parts of a view's address
 * @returns {HTMLElement}
 */
function link(label, ...parts) {
  return h("a", { href: `#/${parts.map(encodeURIComponent).join("/")}` }, label);
}
