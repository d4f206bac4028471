// What can be done to a link or a LAN: fail, restore, reshape and capture.

import { showRate } from "../../report/map.js";
import { call, eachChunk, request, slicePath } from "./api.js";
import { Trouble, badge, field, h, patch, room, save, select } from "./dom.js";
/** @import { Known, Panel } from "./slice.js" */

/** @typedef {{name: string, ends: string[], state: string, addresses: (string | null)[], directions: Record<string, any>[]}} Link */

/** Each with its key in the API, its label, its unit in the API's, and its least and most. */
const VALUES = /** @type {const} */ ([
  ["delay_s", "Delay (ms)", 1e-3, "0", "1e10"],
  ["jitter_s", "Jitter (ms)", 1e-3, "0", "1e10"],
  ["loss", "Loss (%)", 1e-2, "0", "100"],
  ["rate_bps", "Rate (Mbit/s)", 1e6, "0.000001", "1e7"],
  ["weight", "Weight", 1, "1", "1e9"],
]);
/** The browser holds a capture until it is saved. */
const LARGEST_CAPTURE = 128 << 20;
/** @type {Record<string, string>} */
const STATES = { up: "up", down: "failed", silent: "failed silently", one_way: "failed one way", lost: "loses everything", degraded: "partly failed" };

/**
 * @param {string} slice
 * @param {string} target
 * @param {Known} known
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
export function linkPanel(slice, target, known, signal) {
  const [isLan, way] = [known.map?.lans.includes(target), select("way", [["", "Both"]])];
  const [trouble, title, facts, controls] = [new Trouble(), h("div", { className: "row" }), room(isLan ? 0 : 2), h("div", {})];
  /** The link, or those of a LAN's members. @type {Link[]} */
  let links = [];
  const side = () => Math.max(way.selectedIndex - 1, 0);
  /** @type {(deed: object) => Promise<void>} */
  const act = (deed) => call("POST", `${slicePath(slice)}/actions`, { body: { target, from: way.value || null, ...deed } });

  const inputs = VALUES.map(([key, , , min, max]) => h("input", { id: key, type: "number", min, max, step: key === "weight" ? "1" : "any" }));
  /** An edit is kept, unless `isAnew`. @type {(isAnew: boolean) => void} */
  const fill = (isAnew) =>
    VALUES.forEach(([key, , unit], index) => {
      const ways = links.flatMap((it) => it.directions.filter((_, end) => (way.value || isLan ? end === side() : true)));
      const [first, ...others] = new Set(ways.map((it) => (it[key] === null ? "" : String(Number((it[key] / unit).toPrecision(12))))));
      const [input, isEdited] = [inputs[index], inputs[index].value !== inputs[index].defaultValue && !isAnew];
      input.defaultValue = others.length > 0 ? "" : (first ?? "");
      input.placeholder = [first, ...others].map((it) => it || "none").join(" / ");
      input.required = key !== "rate_bps" && others.length === 0;
      if (!isEdited) input.value = input.defaultValue;
    });
  const reshape = async () => {
    const edited = VALUES.map((it, index) => /** @type {const} */ ([it, inputs[index]])).filter(([, it]) => it.value !== it.defaultValue);
    if (edited.length === 0) throw new Error("No value has been changed.");
    const entries = edited.map(([[key, , unit], it]) => [key, it.value === "" ? null : Number((it.valueAsNumber * unit).toPrecision(12))]);
    await act({ action: "set", changes: [0, 1].map((it) => (way.value && it !== side() ? {} : Object.fromEntries(entries))) });
    await load();
    fill(true);
  };
  way.onchange = () => fill(true);

  const draw = () => {
    const states = new Set(links.map((it) => (it.state === "up" && it.directions.some(({ loss }) => loss >= 1) ? "lost" : it.state)));
    const state = states.size > 1 ? "degraded" : [...states][0];
    patch(title, h("h2", {}, target), state && badge(state, STATES[state]));
    const loads = known.loads[known.map?.links.indexOf(target) ?? -1] ?? [];
    patch(facts, ...loads.map((rate, end) => links[0] && h("span", { className: "line" }, `From ${links[0].ends[end]}: ${showRate(rate)}`)));
  };
  const load = async () => {
    /** @type {{links: Link[]}} */
    const network = await call("GET", `${slicePath(slice)}/network`, { signal });
    links = network.links.filter((it) => it.name === target || it.ends[1] === target);
    if (links[0] && !isLan && way.length === 1) way.append(...links[0].ends.map((it) => new Option(`From ${it}`, it)));
    fill(false);
    draw();
  };

  if (known.slice?.phase === "running") {
    const failures = [
      trouble.button("Fail", () => act({ action: "fail", mode: "carrier" }), "danger"),
      trouble.button("Fail silently", () => act({ action: "fail", mode: "silent" }), "danger"),
      trouble.button("Restore", () => act({ action: "restore" })),
    ];
    const values = h("div", { className: "fields" }, ...VALUES.map(([, label], it) => field(label, inputs[it])), h("button", {}, "Reshape"));
    controls.append(isLan ? "" : field("Directions", way), h("div", { className: "row" }, ...failures), trouble.form(reshape, values), capture(slice, target, signal));
  }
  draw();
  if (typeof known.time_s === "number") trouble.during(load);
  return {
    element: h("div", {}, title, facts, trouble.element, controls),
    // A connection that is lost has a notice of its own.
    update: (news) => void (news.events ? load().catch(() => {}) : news.loads && draw()),
  };
}

/**
 * One that is under way when its panel goes is saved too.
 * @param {string} slice
 * @param {string} target
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
function capture(slice, target, signal) {
  const [trouble, progress] = [new Trouble(), h("output", { className: "aside", ariaLive: "off" })];
  const [filter, button] = [h("input", { id: "filter", placeholder: "all, or as for tcpdump" }), h("button", {}, "Capture")];
  /** @type {AbortController | null} */
  let running = null;
  const record = async () => {
    const stop = (running = new AbortController());
    /** @type {Uint8Array<ArrayBuffer>[]} */
    const chunks = [];
    const body = { target, filter: filter.value.trim() || null, limit: LARGEST_CAPTURE };
    let size = 0;
    button.textContent = "Stop and save";
    try {
      await eachChunk(await request("POST", `${slicePath(slice)}/capture`, { body, signal: AbortSignal.any([signal, stop.signal]) }), (chunk) => {
        chunks.push(chunk);
        progress.value = `${((size += chunk.length) / 1000).toFixed(1)} kB`;
      });
    } finally {
      [running, button.textContent, progress.value] = [null, "Capture", ""];
      if (size > 0) save(`${target.replaceAll("~", "-")}.pcapng`, [wholeBlocks(await new Blob(chunks).arrayBuffer())]);
    }
  };
  const toggle = () => (running ? running.abort() : void trouble.during(record));
  return h("div", {}, trouble.form(toggle, h("div", { className: "row inline" }, field("Capture filter", filter), button), progress), trouble.element);
}

/**
 * @param {ArrayBuffer} bytes of pcapng, which may end anywhere
 * @returns {ArrayBuffer}
 */
function wholeBlocks(bytes) {
  const view = new DataView(bytes);
  const isLittle = bytes.byteLength >= 12 && view.getUint32(8, true) === 0x1a2b3c4d;
  let end = 0;
  while (end + 8 <= bytes.byteLength) {
    const length = view.getUint32(end + 4, isLittle);
    if (length === 0 || end + length > bytes.byteLength) break;
    end += length;
  }
  return bytes.slice(0, end);
}
