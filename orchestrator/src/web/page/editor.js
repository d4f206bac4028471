// A text area with numbered lines, and each error at its place.

import { h, patch, prose } from "./dom.js";

/** @typedef {{is_warning: boolean, line: number, column: number, length: number, message: string, notes: string[]}} Finding */

export class Editor {
  #area = h("textarea", { id: "source", ariaLabel: "The experiment file", wrap: "off", spellcheck: false, autocapitalize: "off" });
  #numbers = h("div", { className: "numbers", ariaHidden: "true" });
  #marks = h("div", { className: "marks", ariaHidden: "true" });
  #list = h("ul", { id: "findings", ariaLive: "polite" });
  element = h("div", {}, h("div", { className: "editor" }, this.#numbers, h("div", { className: "sheet" }, this.#marks, this.#area)), this.#list);

  /** @param {() => void} onEdit */
  constructor(onEdit) {
    this.#area.oninput = () => {
      this.#resize();
      onEdit();
    };
  }

  /** @returns {string} */
  get text() {
    return this.#area.value;
  }

  /** @param {string} text */
  set text(text) {
    this.#area.value = text;
    this.#resize();
    this.mark([]);
  }

  /**
   * @param {Finding[]} findings
   * @returns {void}
   */
  mark(findings) {
    const lines = this.text.split("\n");
    /** The line, cut before and after the fault. @type {(it: Finding) => string[]} */
    const parts = ({ line, column, length }) => {
      const letters = [...(lines[line - 1] ?? "")];
      return [[0, column - 1], [column - 1, column - 1 + length], [column - 1 + length]].map((ends) => letters.slice(...ends).join(""));
    };
    const marks = findings.map((it, place) => {
      const [before, fault, after] = parts(it);
      const isFirst = findings.findIndex(({ line }) => line === it.line) === place;
      const mark = h("div", { className: it.is_warning ? "warning" : "" }, before, h("u", {}, fault), after, isFirst && h("em", {}, it.message));
      mark.style.setProperty("--line", String(it.line - 1));
      return mark;
    });
    this.#marks.replaceChildren(...marks);
    const items = findings.map((it) => {
      const [before, fault] = parts(it);
      const start = lines.slice(0, it.line - 1).reduce((sum, line) => sum + line.length + 1, before.length);
      const onclick = () => {
        this.#area.setSelectionRange(start, start + fault.length);
        this.#area.focus({ preventScroll: true });
        this.#marks.children[findings.indexOf(it)]?.querySelector("u")?.scrollIntoView({ block: "center", inline: "nearest" });
      };
      const place = h("button", { type: "button", className: "quiet", onclick }, `Line ${it.line}`);
      const notes = it.notes.map((note) => h("span", { className: "aside line" }, ...prose(note)));
      return h("li", { className: it.is_warning ? "warning" : "" }, place, it.is_warning ? ", a warning: " : ": ", ...prose(it.message), ...notes);
    });
    patch(this.#list, ...items);
  }

  /**
   * The area is as large as its text, so that it scrolls as one with its numbers and marks.
   * @returns {void}
   */
  #resize() {
    const lines = this.text.split("\n");
    this.#area.rows = lines.length + 1;
    this.#area.style.minWidth = `${lines.reduce((most, it) => Math.max(most, it.length), 0) + 4}ch`;
    this.#numbers.textContent = lines.map((_, it) => it + 1).join("\n");
  }
}
