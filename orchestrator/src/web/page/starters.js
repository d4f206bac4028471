// Three ways to a first text: an example, an upload, and a short form.

import { call } from "./api.js";
import { Trouble, field, h, select } from "./dom.js";

/** @typedef {{source: string, files: Record<string, {bytes: string}>, name: string | null}} Draft */

/** What `topology` can import from one file. */
const TOPOLOGY = /\.(graphml|gml|xml|csv|tsv|clab\.ya?ml)$/i;
const LARGEST_UPLOAD = 64 << 20;

/**
 * @param {() => Draft} present
 * @param {(draft: Draft) => void} replace
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function starters(present, replace, signal) {
  const [trouble, example] = [new Trouble(), select("example", [["", "Choose…"]])];
  trouble.during(async () => {
    /** @type {Draft[]} */
    const all = await call("GET", "/v1/examples", { signal });
    example.append(...all.map((it) => new Option(it.name ?? "")));
    example.onchange = () => example.value && replace(all[example.selectedIndex - 1]);
  });
  const upload = h("input", { id: "upload", type: "file", multiple: true });
  upload.onchange = () => trouble.during(async () => replace(await withFiles(present(), [...(upload.files ?? [])]))).then(() => (upload.value = ""));

  const shape = select("shape", ["ring", "line", "star", "mesh"]);
  const routing = select("routing", ["ospf", "static", "rip", "babel"]);
  /** @type {(id: string, value: number, min: number) => HTMLInputElement} */
  const number = (id, value, min) => h("input", { id, type: "number", value: String(value), min: String(min), required: true });
  const [routers, hosts, delay] = [number("routers", 6, 3), number("hosts", 3, 0), number("delay", 5, 0)];
  delay.step = "any";
  const write = () => {
    const [count, each] = [routers.valueAsNumber, hosts.valueAsNumber];
    const [from, to] = each > 0 ? ["h1", `h${Math.floor(count / 2) * each + 1}`] : ["r1", `r${Math.floor(count / 2) + 1}`];
    const lines = [
      `name: ${shape.value}`,
      "duration: 30s",
      `topology: {${shape.value}: ${count}${each > 0 ? `, hosts: ${each}` : ""}}`,
      `routing: ${routing.value}`,
      `defaults:\n  link: {delay: ${delay.valueAsNumber}ms}`,
      `traffic:\n  rtt: {type: ping, from: ${from}, to: ${to}, every: 100ms}\n`,
    ];
    replace({ source: lines.join("\n"), files: {}, name: shape.value });
  };
  const form = trouble.form(write, h("div", { className: "row inline" }, field("Or a shape", shape), field("Routers", routers), field("Hosts each", hosts), field("Delay (ms)", delay), field("Routing", routing), h("button", {}, "Write it")));
  return h("section", { className: "card" }, h("div", { className: "starters" }, field("From an example", example), field("From your files", upload), form), trouble.element);
}

/**
 * A YAML file becomes the text, and others come with it. A topology alone gets a text that imports it.
 * @param {Draft} draft
 * @param {File[]} chosen
 * @returns {Promise<Draft>}
 */
async function withFiles(draft, chosen) {
  const large = chosen.find((it) => it.size > LARGEST_UPLOAD);
  if (large) throw new Error(`${large.name} is larger than the 64 MiB there is room for.`);
  const own = chosen.find((it) => /\.(ya?ml|json)$/i.test(it.name) && !TOPOLOGY.test(it.name));
  /** @type {[string, {bytes: string}][]} */
  const others = await Promise.all(chosen.filter((it) => it !== own).map(async (it) => [it.name, { bytes: await inBase64(it) }]));
  const source = own ? await textOf(own) : draft.source;
  // An upload has no folders, so a file also stands for any path with its name.
  const paths = source.match(/[\w./-]+/g) ?? [];
  const all = [...Object.entries(draft.files), ...others].flatMap(([name, file]) => {
    const named = paths.filter((it) => it === name || it.endsWith(`/${name}`));
    return (named.length > 0 || (own && name in draft.files && !source.includes(name)) ? named : [name]).map((it) => [it, file]);
  });
  const files = Object.fromEntries(all);
  if (own) return { source, files, name: stem(own) };
  const topology = chosen.find((it) => TOPOLOGY.test(it.name) && !draft.source.includes(it.name));
  if (topology) return { source: `topology: {import: ${JSON.stringify(topology.name)}}\nrouting: ospf\n`, files, name: stem(topology) };
  return { ...draft, files };
}

/**
 * @param {File} file in UTF-8, or in UTF-16 with its mark
 * @returns {Promise<string>}
 */
async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  try {
    return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${file.name} is not text in UTF-8 or UTF-16.`);
  }
}

/**
 * @param {File} file
 * @returns {Promise<string>}
 */
function inBase64(file) {
  const reader = new FileReader();
  reader.readAsDataURL(file);
  return new Promise((done, fail) => {
    reader.onload = () => done(String(reader.result).split(",")[1] ?? "");
    reader.onerror = () => fail(new Error(`${file.name} cannot be read.`));
  });
}

/**
 * @param {File} file
 * @returns {string}
 */
function stem(file) {
  return file.name.split(".")[0];
}
