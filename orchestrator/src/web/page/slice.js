// One slice, as it runs.

import { inWords, noPath, paint, trace } from "../../report/map.js";
import { Problem, call, slicePath, watch } from "./api.js";
import { offerSchedule } from "./compose.js";
import { Trouble, aside, badge, dialog, field, h, patch, picture, prose, select, showTime, table } from "./dom.js";
import { linkPanel } from "./link.js";
import { nodePanel } from "./node.js";
import { followRun, saveResults } from "./report.js";
import { Viewer } from "./viewer.js";
import { vpnPanel } from "./vpn.js";
/** @import { Refusal, Step } from "../../report/map.js" */

/**
 * @typedef {object} Slice
 * @property {string} name
 * @property {string} phase
 * @property {string | null} detail
 * @property {string} routing
 * @property {string[]} nodes
 * @property {number} links
 * @property {number | null} time_s
 * @property {number | null} duration_s
 * @property {string | null} owner
 * @property {number | null} expires_s
 */
/**
 * What the route `watch` has said so far.
 * @typedef {object} Known
 * @property {Slice} [slice]
 * @property {number | null} [time_s]
 * @property {{svg: string, nodes: string[], lans: string[], links: string[], ingresses: string[], pair: number[]}} [map]
 * @property {{links: [number, boolean[]][], nodes: number[], sessions: string[]}} failures
 * @property {number[][]} loads
 * @property {{to: number, steps: Step[], refusals: Refusal[]} | null} [ways]
 * @property {number} [route_bytes]
 * @property {{number: number, t: number, text: string}[]} events
 * @property {{verdict: string, reasons: {text: string, advice: string}[]} | null} [fidelity]
 * @property {{title: string, latest: string | null, caption: string, svg: string}[]} plots
 */
/** @typedef {{element: HTMLElement, update: (news: Partial<Known>) => void}} Panel */

/** Lighter loads are all drawn thin, in bit/s. */
const LEAST_BUSIEST = 1e6;

/**
 * @param {Slice} it
 * @returns {boolean}
 */
export function hasEnded(it) {
  return ["finished", "stopped", "failed"].includes(it.phase);
}

/**
 * @param {string} name
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function slice(name, signal) {
  return new Live(name, signal).element;
}

class Live {
  /** @type {Known} */
  #known = { failures: { links: [], nodes: [], sessions: [] }, loads: [], events: [], plots: [] };
  #trouble = new Trouble();
  #heading = h("div", { className: "heading" });
  #notices = h("div", {});
  #viewer = new Viewer((kind, place) => {
    this.#choose(this.#names(kind)[place]);
    // On a phone it is below the map.
    this.#finder.scrollIntoView({ block: "nearest" });
  });
  #from = select("from", []);
  #to = select("to", []);
  #path = h("output", { id: "path" });
  #state = h("p", { id: "state", className: "aside" });
  #finder = select("finder", []);
  #panelPlace = h("div", { id: "panel" });
  #fidelity = h("div", { id: "fidelity", className: "alarm", hidden: true });
  #plots = h("div", { id: "plots" });
  #events = h("div", { id: "events", className: "scroll", tabIndex: 0, role: "region", ariaLabel: "Events" });
  #body = h("div", { className: "live", hidden: true });
  /** @type {Panel | null} */
  #panel = null;
  /** These end the present panel, and the present watch. */
  #panelLife = new AbortController();
  #watchLife = new AbortController();

  /**
   * @param {string} name
   * @param {AbortSignal} signal
   */
  constructor(name, signal) {
    this.name = name;
    this.signal = signal;
    this.#from.onchange = () => this.#paint();
    this.#to.onchange = () => this.#watch(this.#to.value);
    this.#finder.onchange = () => this.#choose(this.#finder.value);
    const pair = h("div", { className: "row" }, h("label", {}, "Path from ", this.#from), h("label", {}, "to ", this.#to));
    const legend = aside("Yellow is the path, or red if it ends short. Dashed links have failed. Blue links carry traffic, and are wider for more.");
    this.#body.append(
      h("section", { className: "card picture" }, this.#viewer.element, pair, this.#path, this.#state, legend),
      h("section", { className: "card side" }, field("Link or node", this.#finder), this.#panelPlace),
      this.#fidelity,
      this.#plots,
      h("section", { className: "card log" }, h("h2", {}, "Events"), this.#events),
    );
    this.element = h("div", {}, this.#heading, this.#trouble.element, this.#notices, this.#body);
    this.#drawHeading();
    this.#watch(null);
  }

  /**
   * @param {string | null} to
   * @returns {Promise<void>}
   */
  async #watch(to) {
    this.#watchLife.abort();
    this.#watchLife = new AbortController();
    this.#paint();
    const path = `${slicePath(this.name)}/watch${to ? `?to=${to}` : ""}`;
    try {
      await watch(path, AbortSignal.any([this.signal, this.#watchLife.signal]), (news) => this.#take(news));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      // A change of the slice has removed that node.
      if (to && error.kind === "invalid") return this.#watch(null);
      const gone = this.#known.slice ? "This slice has gone. See " : `${error.message}. See `;
      this.#panelLife.abort();
      this.#body.inert = true;
      patch(this.#heading, h("h1", {}, this.name));
      patch(this.#notices, h("p", { id: "gone", className: "alarm", role: "alert" }, gone, h("a", { href: "#/" }, "Slices"), "."));
      if (this.#known.slice?.duration_s !== null) this.#trouble.during(() => followRun(this.name, this.signal));
    }
  }

  /**
   * @param {Partial<Known>} news
   * @returns {void}
   */
  #take(news) {
    const known = this.#known;
    const isNewMap = news.map && JSON.stringify(news.map) !== JSON.stringify(known.map);
    const hasTurned = news.slice && news.slice.phase !== known.slice?.phase;
    const hasBegun = typeof news.time_s === "number" && typeof known.time_s !== "number";
    Object.assign(known, news);
    this.#drawHeading();
    const chosen = this.#finder.value;
    if (isNewMap) this.#drawMap();
    if (hasTurned || hasBegun || (isNewMap && !(chosen && this.#finder.value))) this.#choose(this.#finder.value);
    else this.#panel?.update(news);
    if (isNewMap) this.#mark();
    if (news.map || news.failures || news.loads || hasBegun || "ways" in news) this.#paint();
    if (news.events) {
      const rows = known.events.toReversed().map((it) => [`${it.t.toFixed(3)} s`, it.text]);
      patch(this.#events, rows.length > 0 ? table(["Time", "Event"], rows) : aside("None yet."));
    }
    if (!news.plots) return;
    const figures = known.plots.map((it) => {
      const drawing = h("div", { role: "img", ariaLabel: it.title }, picture(it.svg));
      const words = it.latest ? `Latest: ${it.latest}. ${it.caption}` : it.caption;
      return h("figure", { className: "card" }, h("h2", {}, it.title), drawing, h("figcaption", {}, words));
    });
    patch(this.#plots, ...figures);
  }

  /** @returns {void} */
  #drawHeading() {
    const [{ slice, time_s, fidelity }, name, trouble] = [this.#known, this.name, this.#trouble];
    const hasBegun = typeof time_s === "number";
    const time = hasBegun && showTime(time_s) + (slice?.duration_s ? ` of ${showTime(slice.duration_s)}` : "");
    const facts = [slice && badge(slice.phase), fidelity && badge(fidelity.verdict, `fidelity: ${fidelity.verdict}`), h("span", { id: "clock", className: "aside" }, time)];
    const stop = () => this.#confirm("Stop", "Its nodes end, and it cannot be started again. Its results are kept.", () => call("POST", `${slicePath(name)}/stop`));
    const fate = slice?.duration_s && !slice.owner ? "The run ends, and keeps its results so far." : "Its results go with it, unless you have downloaded them.";
    const remove = () => this.#confirm("Remove", fate, () => call("DELETE", slicePath(name)).then(() => (location.hash = "#/")));
    const actions = slice && [
      h("a", { className: "button", href: `#/slices/${encodeURIComponent(name)}/report` }, "Report"),
      trouble.button("Download results", () => saveResults("slices", name)),
      trouble.button("Save as schedule", () => offerSchedule("slices", name)),
      hasBegun && !hasEnded(slice) && trouble.button("Stop", stop),
      trouble.button("Remove", remove, "danger"),
    ];
    patch(this.#heading, h("div", { id: "facts", className: "row" }, h("h1", {}, name), ...facts), h("div", { className: "row" }, ...(actions ?? [])));
    const isAmiss = slice && ["failed", "running"].includes(slice.phase);
    patch(this.#notices, slice?.detail && (isAmiss ? h("pre", { className: "trouble" }, slice.detail) : aside(slice.detail)));
    const reasons = fidelity?.reasons.map((it) => h("li", {}, ...prose(it.text), h("span", { className: "aside line" }, "Help: ", ...prose(it.advice))));
    this.#fidelity.hidden = !reasons?.length;
    patch(this.#fidelity, h("strong", {}, "The emulator has left its own mark on these results."), h("ul", {}, ...(reasons ?? [])));
  }

  /** @returns {void} */
  #drawMap() {
    const map = this.#known.map;
    if (!map) return;
    this.#body.hidden = false;
    this.#viewer.show(map.svg);
    [this.#from, this.#to].forEach((choice, end) => {
      const chosen = map.nodes.includes(choice.value) ? choice.value : map.nodes[map.pair[end]];
      choice.replaceChildren(...map.nodes.map((it) => new Option(it, it, false, it === chosen)));
    });
    const chosen = this.#finder.value;
    const groups = Object.entries({ Nodes: map.nodes, LANs: map.lans, Links: map.links }).filter(([, all]) => all.length > 0);
    const options = groups.map(([label, all]) => h("optgroup", { label }, ...all.map((it) => new Option(it, it, false, it === chosen))));
    this.#finder.replaceChildren(new Option("None", ""), ...options);
  }

  /** @returns {void} */
  #paint() {
    const { slice, time_s, map, failures, loads, ways } = this.#known;
    if (!map || !this.#viewer.map) return;
    const now = { nodes: map.nodes, links: map.links, blocked: new Map(failures.links), down: new Set(failures.nodes), loads };
    const path = ways?.to === this.#to.selectedIndex
      ? trace(now, this.#from.selectedIndex, (node) => ways.steps[node], (node) => ways.refusals[node])
      : noPath(!ways && slice && hasEnded(slice) ? "No routes were recorded." : "Waiting for routes…");
    paint(this.#viewer.map, now, path, loads.reduce((most, it) => Math.max(most, ...it), LEAST_BUSIEST));
    patch(this.#path, path.words);
    patch(this.#state, typeof time_s === "number" && inWords(now, failures.sessions));
  }

  /**
   * @param {string} subject a link, a LAN or a node, or nothing
   * @returns {void}
   */
  #choose(subject) {
    this.#panelLife.abort();
    this.#panelLife = new AbortController();
    const [known, signal] = [this.#known, AbortSignal.any([this.signal, this.#panelLife.signal])];
    this.#finder.value = subject;
    this.#mark();
    const make = known.map?.nodes.includes(subject) ? nodePanel : linkPanel;
    const hasVpn = known.map?.ingresses.length && known.slice?.phase === "running";
    this.#panel = subject ? make(this.name, subject, known, signal) : hasVpn ? vpnPanel(this.name, known, signal) : null;
    const hint = aside("Click a link to fail, reshape or capture it. Click a node for its routes and logs, or to run a command there.");
    this.#panelPlace.replaceChildren(...(subject ? [] : [hint]), ...(this.#panel ? [this.#panel.element] : []));
  }

  /** @returns {void} */
  #mark() {
    const kind = this.#names("link").includes(this.#finder.value) ? "link" : "node";
    this.#viewer.mark(kind, this.#names(kind).indexOf(this.#finder.value));
  }

  /**
   * @param {"link" | "node"} kind
   * @returns {string[]} in the order of the map
   */
  #names(kind) {
    const map = this.#known.map;
    return !map ? [] : kind === "link" ? map.links : [...map.nodes, ...map.lans];
  }

  /**
   * @param {string} verb
   * @param {string} effect
   * @param {() => Promise<unknown>} work
   * @returns {void}
   */
  #confirm(verb, effect, work) {
    const trouble = new Trouble();
    dialog(`${verb} ${this.name}?`, (close) => [
      h("p", {}, effect),
      trouble.element,
      h("div", { className: "row" }, trouble.button("Cancel", close), trouble.button(verb, () => work().then(close), "danger")),
    ]);
  }
}
