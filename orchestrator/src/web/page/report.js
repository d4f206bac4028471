// The report of a slice or of a finished run, and its results as a file.

import { request, watch } from "./api.js";
import { offerSchedule } from "./compose.js";
import { Trouble, aside, h, save } from "./dom.js";

const JUST_MS = 5000;

/**
 * @param {string} kind `slices` or `runs`
 * @param {string} name
 * @returns {Promise<void>}
 */
export async function saveResults(kind, name) {
  const response = await request("GET", `/v1/${kind}/${encodeURIComponent(name)}/results`);
  save(`${name}.tar.gz`, [await response.blob()]);
}

/**
 * @param {string} kind `slices` or `runs`
 * @param {string} name
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function report(kind, name, signal) {
  const [trouble, place, path] = [new Trouble(), aside("Collecting the results…"), `${kind}/${encodeURIComponent(name)}`];
  trouble.during(async () => {
    try {
      const text = await (await request("GET", `/v1/${path}/report`, { signal })).text();
      const frame = h("iframe", { src: "/page/frame.html", title: `Report of ${name}` });
      frame.addEventListener("load", () => frame.contentWindow?.postMessage(text, "*"), { once: true });
      place.after(frame);
    } finally {
      place.remove();
    }
  });
  const back = h("a", { href: kind === "runs" ? "#/" : `#/${path}` }, `← ${kind === "runs" ? "Slices" : name}`);
  const download = trouble.button("Download results", () => saveResults(kind, name));
  return h("div", {}, h("div", { className: "heading" }, back, h("div", { className: "row" }, download, trouble.button("Save as schedule", () => offerSchedule(kind, name)))), trouble.element, place);
}

/**
 * Goes to the report of a local run whose slice has just gone, once that is written.
 * @param {string} slice
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
export async function followRun(slice, signal) {
  const [since, done] = [Date.now() - JUST_MS, new AbortController()];
  /** @type {(it: {folder: string, written_at: string | null}) => boolean} */
  const isIt = (it) => it.folder.replace(/-\d{8}-\d{6}(-\d+)?$/, "") === slice && Date.parse(it.written_at ?? "") >= since;
  let hasRuns = false;
  await watch("/v1/watch", AbortSignal.any([signal, done.signal]), ({ runs }) => {
    const run = runs?.find(isIt);
    if (run) location.replace(`#/runs/${encodeURIComponent(run.folder)}`);
    if (!(hasRuns ||= Boolean(runs))) done.abort();
  });
}
