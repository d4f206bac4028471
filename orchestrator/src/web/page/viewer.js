// A map that can be moved and zoomed. Its nodes, lines and names keep their size on the screen.

import { h, picture } from "./dom.js";

/** In pixels: what is left around the nodes, across and up; and how far a click may slip. */
const MARGINS = [44, 30];
const SLIP = 5;
/** Names are shown where nodes are this many pixels apart, or few. */
const NAMED_FROM = 34;
const FEW = 16;
const MOST_ZOOM = 64;
const STEP = 1.5;

export class Viewer {
  #canvas = h("div", { className: "canvas", tabIndex: 0, role: "group", ariaLabel: "Map. Arrow keys move it, plus and minus zoom, and 0 shows all." });
  /** @type {SVGSVGElement | null} */
  map = null;
  #text = "";
  /** In the picture's own units. */
  #bounds = { middle: [0, 0], size: [1, 1], spacing: 1, count: 0 };
  #middle = [0, 0];
  #scale = 1;
  #zoom = 1;
  /** @type {Map<number, number[]>} */
  #pointers = new Map();
  #moved = 0;

  /** @param {(kind: "link" | "node", place: number) => void} [pick] */
  constructor(pick) {
    /** @type {(label: string, ariaLabel: string, onclick: () => void) => HTMLElement} */
    const button = (label, ariaLabel, onclick) => h("button", { type: "button", ariaLabel, title: ariaLabel, onclick }, label);
    const buttons = [button("+", "Zoom in", () => this.#zoomBy(STEP)), button("−", "Zoom out", () => this.#zoomBy(1 / STEP)), button("All", "Show all", () => this.#fit())];
    this.element = h("div", { className: pick ? "viewer picking" : "viewer" }, this.#canvas, h("div", { className: "zoom" }, ...buttons));
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
    this.#listen();
    this.#canvas.onclick = ({ target }) => {
      if (this.#moved > SLIP || !(target instanceof Element)) return;
      const kind = [".route", ".link", ".node", "text"].find((it) => target.matches(it));
      if (kind) pick?.([".route", ".link"].includes(kind) ? "link" : "node", this.#all(kind).indexOf(target));
    };
  }

  /**
   * @param {string} text of the picture
   * @returns {void}
   */
  show(text) {
    if (text === this.#text) return;
    const map = picture(text);
    if (!(map instanceof SVGSVGElement)) return;
    [this.#text, this.map] = [text, map];
    this.#canvas.replaceChildren(map);
    const points = [...map.querySelectorAll("circle")].map((it) => [it.cx.baseVal.value, it.cy.baseVal.value]);
    const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((it) => it[axis]))));
    const some = points.filter((_, place) => place % Math.ceil(points.length / 100) === 0);
    const gaps = some.map((it) => Math.min(...points.map((other) => (other === it ? Infinity : Math.hypot(it[0] - other[0], it[1] - other[1])))));
    this.#bounds = {
      middle: ends.map(([least, most]) => (least + most) / 2),
      size: ends.map(([least, most]) => Math.max(most - least, 1)),
      spacing: gaps.sort((a, b) => a - b)[gaps.length >> 1],
      count: points.length,
    };
    this.#fit();
  }

  /**
   * Marks one link or node, and brings it into view.
   * @param {"link" | "node"} kind
   * @param {number} place -1 for none
   * @returns {void}
   */
  mark(kind, place) {
    this.#all(".chosen").forEach((it) => it.classList.remove("chosen"));
    const marked = (kind === "link" ? [".route"] : [".node", "text"]).map((it) => this.#all(it)[place]);
    marked.forEach((it) => it?.classList.add("chosen"));
    if (!(marked[0] instanceof SVGGraphicsElement)) return;
    const { x, y, width, height } = marked[0].getBBox();
    const [there, room] = [[x + width / 2, y + height / 2], [this.#canvas.clientWidth, this.#canvas.clientHeight]];
    if (there.some((it, axis) => Math.abs(it - this.#middle[axis]) > (room[axis] * this.#scale) / 2)) this.#middle = there;
    this.#draw();
  }

  /** @returns {void} */
  #listen() {
    const canvas = this.#canvas;
    canvas.onpointerdown = (event) => {
      if (event.isPrimary) this.#pointers.clear();
      this.#pointers.set(event.pointerId, [event.clientX, event.clientY]);
      this.#moved = 0;
    };
    canvas.onpointermove = (event) => {
      const [before, now] = [this.#pointers.get(event.pointerId), [event.clientX, event.clientY]];
      if (!before || event.buttons === 0) return;
      const other = [...this.#pointers.values()].find((it) => it !== before);
      /** @type {(from: number[], to: number[]) => number} */
      const apart = (from, to) => Math.hypot(from[0] - to[0], from[1] - to[1]);
      this.#pointers.set(event.pointerId, now);
      this.#moved += apart(before, now);
      // Not before, as the click would then lose its target.
      if (this.#moved > SLIP) canvas.setPointerCapture(event.pointerId);
      if (other) this.#zoomBy(apart(now, other) / Math.max(apart(before, other), 1), other);
      else this.#moveBy(before[0] - now[0], before[1] - now[1]);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.ondblclick = (event) => this.#zoomBy(2, [event.clientX, event.clientY]);
    /** @type {(event: WheelEvent) => void} */
    const wheel = (event) => {
      // Otherwise the wheel is for the page.
      if (!event.ctrlKey && document.activeElement !== canvas) return;
      event.preventDefault();
      this.#zoomBy(STEP ** Math.max(-1, Math.min(-event.deltaY / 100, 1)), [event.clientX, event.clientY]);
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowLeft: () => this.#moveBy(-60, 0),
      ArrowRight: () => this.#moveBy(60, 0),
      ArrowUp: () => this.#moveBy(0, -60),
      ArrowDown: () => this.#moveBy(0, 60),
      "+": () => this.#zoomBy(STEP),
      "=": () => this.#zoomBy(STEP),
      "-": () => this.#zoomBy(1 / STEP),
      0: () => this.#fit(),
    };
    canvas.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
  }

  /** @returns {void} */
  #fit() {
    this.#zoom = 1;
    this.#draw();
  }

  /**
   * @param {...number} pixels across and up
   * @returns {void}
   */
  #moveBy(...pixels) {
    this.#middle = this.#middle.map((it, axis) => it + pixels[axis] * this.#scale);
    this.#draw();
  }

  /**
   * @param {number} factor
   * @param {number[]} [point] of the window, which stays where it is
   * @returns {void}
   */
  #zoomBy(factor, point) {
    const [box, zoom] = [this.#canvas.getBoundingClientRect(), Math.max(1, Math.min(this.#zoom * factor, MOST_ZOOM))];
    const offsets = point ? [point[0] - box.x - box.width / 2, point[1] - box.y - box.height / 2] : [0, 0];
    const share = 1 - this.#zoom / zoom;
    this.#zoom = zoom;
    this.#moveBy(...offsets.map((it) => it * share));
  }

  /** @returns {void} */
  #draw() {
    const [room, { middle, size, spacing, count }] = [[this.#canvas.clientWidth, this.#canvas.clientHeight], this.#bounds];
    if (!this.map || room[0] <= 2 * MARGINS[0]) return;
    this.#scale = Math.max(...size.map((it, axis) => it / (room[axis] - 2 * MARGINS[axis]))) / this.#zoom;
    // The map cannot be pushed out of sight.
    const reach = size.map((it) => (it / 2) * Math.min(this.#zoom - 1, 1));
    this.#middle = this.#middle.map((it, axis) => Math.max(middle[axis] - reach[axis], Math.min(it, middle[axis] + reach[axis])));
    const [view, apart] = [room.map((it) => it * this.#scale), spacing / this.#scale];
    this.map.setAttribute("viewBox", [...this.#middle.map((it, axis) => it - view[axis] / 2), ...view].join(" "));
    this.map.style.setProperty("--pixel", `${this.#scale}px`);
    this.map.style.setProperty("--size", String(count <= FEW ? 1 : Math.max(0.35, Math.min(apart / NAMED_FROM, 1))));
    this.map.classList.toggle("crowded", count > FEW && apart < NAMED_FROM);
    this.#canvas.classList.toggle("zoomed", this.#zoom > 1);
  }

  /**
   * @param {string} selector
   * @returns {Element[]}
   */
  #all(selector) {
    return [...this.#canvas.querySelectorAll(selector)];
  }
}
