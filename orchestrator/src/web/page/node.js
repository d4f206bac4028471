// What can be seen of a node and done there: its routes, its logs, a command, and its failure.

import { call, eachMessage, request, slicePath } from "./api.js";
import { Trouble, aside, badge, field, h, patch, room, select, table } from "./dom.js";
/** @import { Known, Panel } from "./slice.js" */

/** @typedef {{prefix: string, type: string, protocol: string, via: {interface: string, gateway: string | null}[]}} Route */

const MOST_ROUTES = 200;
/** Of a log or a command's output, only the end is shown. */
const MOST_TEXT = 100_000;
/** The one that was open last. */
let lastTab = "Routes";

/**
 * @param {string} slice
 * @param {string} node
 * @param {Known} known
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
export function nodePanel(slice, node, known, signal) {
  const [trouble, title, facts, tabs, content] = [new Trouble(), h("div", { className: "row" }), room(1), h("div", { className: "row tabs" }), h("div", {})];
  const [path, isRunning] = [slicePath(slice), known.slice?.phase === "running"];
  /** @type {Record<string, () => Panel>} */
  const makers = {
    Routes: () => routes(`${path}/nodes/${node}/routes`, signal),
    Logs: () => logs(path, node, signal),
    ...(isRunning && { Command: () => command(`${path}/nodes/${node}/run`, signal) }),
  };
  /** @type {Record<string, Panel>} */
  const made = {};
  /** @type {(tab: string) => void} */
  const open = (tab) => {
    content.replaceChildren((made[(lastTab = tab)] ??= makers[tab]()).element);
    [...tabs.children].forEach((it) => (it.ariaPressed = String(it.textContent === tab)));
  };
  const draw = () => {
    const hasFailed = known.failures.nodes.includes(known.map?.nodes.indexOf(node) ?? -1);
    const body = { target: node, ...(hasFailed ? { action: "restore" } : { action: "fail", mode: "carrier" }) };
    const act = trouble.button(hasFailed ? "Restore" : "Fail", () => call("POST", `${path}/actions`, { body }), "small push");
    patch(title, h("h2", {}, node), h("span", {}, hasFailed && badge("failed")), isRunning && act);
  };
  const describe = async () => {
    /** @type {{nodes: Record<string, string | null>[]}} */
    const { nodes } = await call("GET", `${path}/network`, { signal });
    const it = nodes.find(({ name }) => name === node) ?? {};
    const words = [it.kind, it.address, it.daemon ? `${it.routing} on ${it.daemon}` : `routing ${it.routing}`, it.host !== "local" && `on host ${it.host}`];
    patch(facts, words.filter(Boolean).join(", "));
  };
  tabs.append(...Object.keys(makers).map((tab) => h("button", { type: "button", onclick: () => open(tab) }, tab)));
  open(lastTab in makers ? lastTab : "Routes");
  draw();
  if (typeof known.time_s === "number") trouble.during(describe);
  /** @type {Panel["update"]} */
  const update = (news) => {
    if (news.failures) draw();
    Object.values(made).forEach((it) => it.update(news));
  };
  return { element: h("div", {}, title, facts, trouble.element, tabs, content), update };
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
function routes(path, signal) {
  const [trouble, list] = [new Trouble(), h("div", { id: "routes", className: "scroll", tabIndex: 0 }, aside("Loading…"))];
  const filter = h("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the routes", oninput: () => draw() });
  /** @type {{count: number, routes: Route[]}} */
  let found = { count: 0, routes: [] };
  let [isLoading, isOutdated] = [false, false];
  const draw = () => {
    const all = found.routes.map((it) => [it.prefix, it.via.map((via) => `${via.gateway ?? ""} ${via.interface}`.trim()).join("\n") || it.type, it.protocol]);
    const rows = all.filter((row) => row.join(" ").includes(filter.value.trim())).slice(0, MOST_ROUTES);
    patch(list, table(["Prefix", "Next hop", "From"], rows), rows.length < found.count && aside(`${rows.length} of ${found.count} are shown.`));
  };
  const load = async () => {
    isOutdated = true;
    if (isLoading) return;
    for (isLoading = true; isOutdated && !signal.aborted; draw()) {
      isOutdated = false;
      await trouble.during(async () => (found = await call("GET", path, { signal })));
    }
    isLoading = false;
  };
  load();
  return { element: h("div", {}, filter, trouble.element, list), update: (news) => void (news.route_bytes && load()) };
}

/**
 * @param {string} path of the slice
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
function logs(path, node, signal) {
  const [trouble, choice, text] = [new Trouble(), select("log", []), h("pre", { id: "text", className: "scroll", tabIndex: 0 })];
  const load = async () => {
    /** @type {{path: string, size: number}[]} */
    const traces = await call("GET", `${path}/traces?files=false`, { signal });
    const own = traces.filter((it) => ["logs", "configs"].some((folder) => it.path.startsWith(`${folder}/${node}/`)));
    own.sort((a, b) => b.path[0].localeCompare(a.path[0]) || a.path.localeCompare(b.path));
    const chosen = own.find((it) => it.path === choice.value) ?? own[0];
    choice.replaceChildren(...own.map((it) => new Option(it.path.split("/").pop(), it.path, false, it === chosen)));
    const end = chosen && (await request("GET", `${path}/traces/${chosen.path}?offset=${Math.max(chosen.size - MOST_TEXT, 0)}`, { signal }));
    text.textContent = !end ? "This node has no logs." : (await end.text()) || "It is empty.";
    text.scrollTop = text.scrollHeight;
  };
  choice.onchange = () => trouble.during(load);
  trouble.during(load);
  const row = h("div", { className: "row inline" }, field("File", choice), trouble.button("Refresh", load));
  return { element: h("div", {}, row, trouble.element, text), update() {} };
}

/**
 * It is ended with its panel.
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
function command(path, signal) {
  const [trouble, text, outcome] = [new Trouble(), h("pre", { id: "output", className: "scroll", tabIndex: 0, hidden: true }), h("output", { id: "outcome", className: "aside" })];
  const input = h("input", { id: "command", required: true, placeholder: "ip address", spellcheck: false, autocapitalize: "off" });
  const button = h("button", { formNoValidate: true }, "Run");
  /** @type {AbortController | null} */
  let running = null;
  const run = async () => {
    const stop = (running = new AbortController());
    const options = { body: { command: input.value }, signal: AbortSignal.any([signal, stop.signal]) };
    [text.textContent, text.hidden, outcome.value, button.textContent] = ["", false, "Running…", "Stop"];
    let [end, frame] = ["", 0];
    const draw = () => {
      text.textContent = end;
      text.scrollTop = text.scrollHeight;
    };
    try {
      await eachMessage("POST", path, options, ({ output, code }) => {
        end = (end + (output ?? "")).slice(-MOST_TEXT);
        cancelAnimationFrame(frame);
        if (code === undefined) return void (frame = requestAnimationFrame(draw));
        outcome.value = `Exit code ${code}`;
        draw();
      });
    } catch (error) {
      outcome.value = "Stopped";
      throw error;
    } finally {
      [running, button.textContent] = [null, "Run"];
    }
  };
  const toggle = () => (running ? running.abort() : void (input.reportValidity() && trouble.during(run)));
  const form = trouble.form(toggle, h("div", { className: "row inline" }, field("Shell command", input), button));
  return { element: h("div", {}, form, trouble.element, text, outcome), update() {} };
}
