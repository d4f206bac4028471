// The report of a slice or of a finished run, and its results as a file.

import { request } from "./api.js";
import { Trouble, aside, h, save } from "./dom.js";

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
  return h("div", {}, h("div", { className: "heading" }, back, download), trouble.element, place);
}
