// Makes elements. Strings only ever become text.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...present(children));
  return element;
}

/**
 * @param {string} text of a picture that the server has drawn
 * @returns {Element}
 */
export function picture(text) {
  return document.adoptNode(new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
}

/**
 * Gives an element these children, and keeps those that look the same, with their focus and selection.
 * @param {Node} parent
 * @param {...Child} children
 * @returns {void}
 */
export function patch(parent, ...children) {
  const [old, wanted] = [[...parent.childNodes], present(children).map((it) => (typeof it === "string" ? new Text(it) : it))];
  wanted.forEach((node, place) => {
    const own = old[place];
    if (!own) parent.appendChild(node);
    else if (!own.cloneNode().isEqualNode(node.cloneNode())) own.replaceWith(node);
    else if (own instanceof HTMLElement && node instanceof HTMLElement) {
      own.onclick = node.onclick;
      patch(own, ...node.childNodes);
    } else if (!own.isEqualNode(node)) own.replaceWith(node);
  });
  old.slice(wanted.length).forEach((node) => node.remove());
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 * @returns {HTMLElement}
 */
export function table(headings, rows) {
  const head = h("tr", {}, ...headings.map((it) => h("th", {}, it)));
  /** @type {(content: Child, column: number) => HTMLElement} */
  const cell = (content, column) => {
    const element = h("td", {}, content);
    element.dataset.label = headings[column];
    return element;
  };
  const body = rows.map((row) => h("tr", {}, ...row.map(cell)));
  return h("div", { className: "wide" }, h("table", {}, head, ...body));
}

/**
 * @param {string} label
 * @param {Node} control
 * @returns {HTMLLabelElement}
 */
export function field(label, control) {
  return h("label", { className: "field" }, h("span", {}, label), control);
}

/**
 * @param {string} id
 * @param {(string | [string, string])[]} choices each a value, or that and its label
 * @returns {HTMLSelectElement}
 */
export function select(id, choices) {
  return h("select", { id }, ...choices.map((it) => (typeof it === "string" ? new Option(it, it) : new Option(it[1], it[0]))));
}

/**
 * @param {string} state which gives it its colour
 * @param {string} words
 * @returns {HTMLElement}
 */
export function badge(state, words = state) {
  return h("span", { className: `badge ${state}` }, words);
}

/**
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function aside(...children) {
  return h("p", { className: "aside" }, ...children);
}

/**
 * An aside for words that are still to come, so that they move no button from under the mouse.
 * @param {number} lines
 * @returns {HTMLElement}
 */
export function room(lines) {
  const element = aside();
  element.style.minHeight = `${lines}lh`;
  return element;
}

/**
 * @param {string} text one of vini's messages
 * @returns {Child[]} with what it quotes as code
 */
export function prose(text) {
  return text.split(/`([^`]+)`/).map((part, place) => (place % 2 === 1 ? h("code", {}, part) : part));
}

/** A place for what has gone wrong, and controls that report there. */
export class Trouble {
  element = h("pre", { className: "trouble", role: "alert", hidden: true });

  /**
   * @param {() => Promise<unknown> | void} work
   * @returns {Promise<void>}
   */
  async during(work) {
    this.element.hidden = true;
    try {
      await work();
    } catch (error) {
      if (error instanceof DOMException && error.name === "AbortError") return;
      this.element.textContent = error instanceof Error ? error.message : String(error);
      this.element.hidden = false;
    }
  }

  /**
   * @param {string} label
   * @param {() => Promise<unknown> | void} work
   * @param {string} className
   * @returns {HTMLButtonElement}
   */
  button(label, work, className = "") {
    return h("button", { type: "button", className, onclick: (event) => this.#once(event.currentTarget, work) }, label);
  }

  /**
   * @param {() => Promise<unknown> | void} work
   * @param {...Child} children
   * @returns {HTMLFormElement}
   */
  form(work, ...children) {
    /** @type {(event: SubmitEvent) => void} */
    const onsubmit = (event) => {
      event.preventDefault();
      this.#once(event.submitter ?? event.currentTarget, work);
    };
    return h("form", { onsubmit }, ...children);
  }

  /**
   * The control is marked as busy, and not disabled, which would lose the focus.
   * @param {EventTarget | null} control
   * @param {() => Promise<unknown> | void} work
   * @returns {Promise<void>}
   */
  async #once(control, work) {
    if (!(control instanceof Element) || control.ariaBusy) return;
    control.ariaBusy = "true";
    await this.during(work);
    control.ariaBusy = null;
  }
}

/**
 * @param {string} title
 * @param {(close: () => void) => Child[]} content
 * @returns {void}
 */
export function dialog(title, content) {
  const box = h("dialog", { ariaLabel: title, onclose: () => box.remove() }, h("h2", {}, title));
  box.append(...present(content(() => box.close())));
  document.querySelector("main")?.append(box);
  box.showModal();
}

/**
 * @param {string} name
 * @param {BlobPart[]} parts
 * @returns {void}
 */
export function save(name, parts) {
  const href = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * @param {number | null | undefined} seconds
 * @returns {string}
 */
export function showTime(seconds) {
  if (seconds === null || seconds === undefined) return "–";
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (minutes < 10) return `${Math.floor(seconds)} s`;
  if (hours >= 48) return `${Math.round(hours / 24)} days`;
  return hours > 0 ? `${hours} h ${minutes % 60} min` : `${minutes} min`;
}

/**
 * @param {Child[]} children
 * @returns {(Node | string)[]}
 */
function present(children) {
  return children.filter((it) => it instanceof Node || typeof it === "string");
}
