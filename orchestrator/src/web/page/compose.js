// A new experiment: its text, checked as it is typed, and its start.

import { Problem, call, slicePath } from "./api.js";
import { Trouble, aside, dialog, field, h, patch, prose, save, showTime } from "./dom.js";
import { Editor } from "./editor.js";
import { starters } from "./starters.js";
import { Viewer } from "./viewer.js";
/** @import { Draft } from "./starters.js" */

/** @typedef {{name: string, summary: string, duration_s: number, is_series: boolean, svg: string}} Preview */

const STORED = "vini-draft";
/** After the last key. */
const PAUSE_MS = 300;

/** @type {Draft} */
let draft = { source: "", files: {}, name: null, ...JSON.parse(sessionStorage.getItem(STORED) ?? "{}") };
/** The last text of the user's own that an example, an upload or the form has replaced. @type {Draft | null} */
let replaced = null;
let isOwn = draft.source !== "";
/** For the next slice, in place of the experiment's. */
let nextName = "";

/**
 * For the next user of this tab.
 * @returns {void}
 */
export function forgetDraft() {
  [draft, replaced, isOwn] = [{ source: "", files: {}, name: null }, null, false];
  sessionStorage.removeItem(STORED);
}

/**
 * Shows what was done to a slice by hand, as a schedule.
 * @param {string} kind `slices` or `runs`
 * @param {string} slice
 * @returns {Promise<void>}
 */
export async function offerSchedule(kind, slice) {
  const { schedule, experiment } = await call("GET", `/v1/${kind}/${encodeURIComponent(slice)}/repeat`);
  const trouble = new Trouble();
  const edit = () => {
    keep(experiment, false);
    nextName = `${experiment.name.slice(0, 57)}-again`;
    location.hash = "#/new";
  };
  dialog("What was done by hand", (close) => [
    schedule ? h("pre", { id: "schedule", className: "scroll", tabIndex: 0 }, schedule) : h("p", {}, "Nothing has been failed, restored or reshaped yet."),
    schedule && aside("Add these entries to your own file, or take the whole experiment with them."),
    schedule && Object.keys(experiment.files).length > 0 && aside(...prose("It names files under `inputs/`. The editor gets them, and the results have them.")),
    h(
      "div",
      { className: "row" },
      schedule && trouble.button("Download the experiment", () => save(`${slice}.yaml`, [experiment.source]), "primary"),
      schedule && trouble.button("Open in the editor", edit),
      trouble.button("Close", close),
    ),
  ]);
}

/**
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function compose(signal) {
  const [trouble, checking, viewer] = [new Trouble(), new Trouble(), new Viewer()];
  const [verdict, extras] = [h("p", { id: "verdict", role: "status" }), h("div", { className: "row" })];
  const name = h("input", { id: "name", value: nextName, spellcheck: false, autocapitalize: "off" });
  const queue = h("div", {});
  nextName = "";
  const [up, run] = [trouble.button("Start", () => start("up"), "primary"), trouble.button("Run once", () => start("run"))];
  let [timer, isChecking] = [0, false];
  /** @type {Preview | null} */
  let preview = null;

  const editor = new Editor(() => {
    keep({ ...draft, source: editor.text }, true);
    clearTimeout(timer);
    timer = setTimeout(check, PAUSE_MS);
  });
  const check = async () => {
    if (isChecking) return;
    const body = draft;
    isChecking = true;
    await checking.during(async () => {
      preview = null;
      const checked = body.source.trim() ? await call("POST", "/v1/check", { body, signal }) : { findings: [], preview };
      if (body !== draft) return;
      preview = checked.preview;
      editor.mark(checked.findings);
    });
    isChecking = false;
    if (body !== draft && !signal.aborted) return void check();
    draw();
  };
  const draw = () => {
    const words = preview && `${preview.summary}.${preview.is_series ? " Its sweep is for the command line: here it runs once." : ""}`;
    patch(verdict, words ?? (draft.source.trim() ? "It cannot start until its errors are mended." : "Choose an example, upload a file, or write one."));
    viewer.element.classList.toggle("outdated", !preview);
    if (preview) viewer.show(preview.svg);
    name.placeholder = preview?.name ?? "";
    run.textContent = preview ? `Run for ${showTime(preview.duration_s)}` : "Run once";
    up.disabled = run.disabled = !preview;
    const [files, earlier] = [Object.keys(draft.files), replaced];
    patch(
      extras,
      h("h2", {}, "Experiment file"),
      files.length > 0 && h("span", { className: "aside" }, `with ${files.slice(0, 3).join(", ")}${files.length > 3 ? ", …" : ""}`),
      h("span", { className: "push" }, !!earlier?.source && trouble.button("Back to your own text", () => replace(earlier), "quiet")),
      trouble.button("Download", () => save(`${preview?.name ?? "experiment"}.yaml`, [draft.source]), "small"),
    );
  };
  /** @type {(next: Draft) => void} */
  const replace = (next) => {
    editor.text = next.source;
    const isReturn = next === replaced;
    keep({ ...next, source: editor.text }, false);
    if (isReturn) [replaced, isOwn] = [replaced === next ? null : replaced, true];
    check();
  };
  /** @type {(mode: string, wait?: boolean) => Promise<void>} */
  const start = async (mode, wait = false) => {
    const slice = name.value.trim() || name.placeholder;
    queue.replaceChildren();
    await call("PUT", slicePath(slice), { body: { experiment: draft, mode, wait } }).catch((error) => {
      if (!(error instanceof Problem && error.message.includes("`--wait`"))) throw error;
      queue.replaceChildren(trouble.button("Wait in the queue", () => start(mode, true)));
      throw new Error(error.message.replace(/\n.*`--wait`.*$/, ""));
    });
    location.hash = `#/slices/${encodeURIComponent(slice)}`;
  };

  editor.text = draft.source;
  draw();
  check();
  const launch = h("div", { className: "row inline" }, field("Name of the slice", name), up, run);
  const hint = aside("A slice that is started stays until you stop it. A run ends by itself, and is judged.");
  return h(
    "div",
    {},
    h("div", { className: "heading" }, h("h1", {}, "New experiment")),
    starters(() => draft, replace, signal),
    h(
      "div",
      { className: "halves" },
      h("section", { className: "card" }, extras, editor.element, checking.element),
      h("section", { className: "card" }, viewer.element, verdict, launch, trouble.element, queue, hint),
    ),
  );
}

/**
 * Keeps it across a reload, if it is not too large for that.
 * @param {Draft} next
 * @param {boolean} isTyped
 * @returns {void}
 */
function keep(next, isTyped) {
  [draft, replaced, isOwn] = [next, isOwn && !isTyped ? draft : replaced, isTyped];
  try {
    sessionStorage.setItem(STORED, JSON.stringify(draft));
  } catch {
    sessionStorage.removeItem(STORED);
  }
}
