// A book's correlations, with like symbols side by side. Of a large map, a click enlarges a part with its names.

import { byId, colour, element, setText } from "./dom.js";
import * as format from "./format.js";

const NAMED = 16;
const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const channels = (name) => colour(name).match(/\w\w/g).map((hex) => parseInt(hex, 16));
const clamp = (value, most) => Math.max(0, Math.min(value, most));

export class CorrelationMap {
  #symbols = [];
  #hundredths = new Int8Array();
  /** The first row and column of the enlarged part, and the cell pointed at. Either may be null. */
  #corner = null;
  #cell = null;

  constructor() {
    const canvas = (this.canvas = byId("map"));
    canvas.addEventListener("pointermove", (event) => this.#point(this.#cellAt(event)));
    for (const name of ["pointerleave", "blur"]) canvas.addEventListener(name, () => this.#point(null));
    canvas.addEventListener("click", (event) => this.#enlarge(this.#cellAt(event)));
    canvas.addEventListener("keydown", (event) => this.#steer(event));
  }

  show({ symbols, hundredths }) {
    if (symbols.length !== this.#symbols.length) this.#corner = this.#cell = null;
    this.#symbols = symbols;
    this.#hundredths = Int8Array.from(atob(hundredths), (byte) => byte.charCodeAt(0));
    this.#draw();
  }

  get #side() {
    return this.#corner ? NAMED : this.#symbols.length;
  }

  #draw() {
    const [side, [top, left]] = [this.#side, this.#corner ?? [0, 0]];
    const names = (first) => (side > NAMED ? [] : this.#symbols.slice(first, first + side));
    const label = (name) => element("span", { title: name }, name);
    byId("map-rows").replaceChildren(...names(top).map(label));
    byId("map-columns").replaceChildren(...names(left).map(label));
    this.canvas.width = this.canvas.height = side;
    this.#point(this.#cell);
    if (!side) return;
    const [together, apart] = ["accent", "down"].map(channels);
    const image = new ImageData(side, side);
    for (let row = 0; row < side; row++) {
      for (let column = 0; column < side; column++) {
        const value = this.#hundredths[(top + row) * this.#symbols.length + left + column];
        image.data.set([...(value < 0 ? apart : together), 2.55 * Math.abs(value)], 4 * (row * side + column));
      }
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }

  #cellAt({ offsetX, offsetY }) {
    const shares = [offsetY / this.canvas.clientHeight, offsetX / this.canvas.clientWidth];
    return shares.map((share, i) => (this.#corner?.[i] ?? 0) + clamp(Math.floor(share * this.#side), this.#side - 1));
  }

  #point(cell) {
    const { length } = this.#symbols;
    this.#cell = length ? cell : null;
    let text = length ? "Blue: together · red: opposed" : "None is learned yet";
    if (length > NAMED) text = this.#corner ? "Click for all" : `${length} symbols · click to enlarge`;
    if (this.#cell) {
      const value = this.#hundredths[cell[0] * length + cell[1]] / 100;
      text = `${cell.map((place) => this.#symbols[place]).join(" × ")}: ${format.fixed(value, 2)}`;
    }
    setText(byId("map-reading"), text);
  }

  #around(cell) {
    return cell.map((place) => clamp(place - NAMED / 2, this.#symbols.length - NAMED));
  }

  #enlarge(cell) {
    this.#corner = this.#corner || this.#symbols.length <= NAMED ? null : this.#around(cell);
    this.#draw();
  }

  #steer(event) {
    const cell = this.#cell ?? [0, 0];
    if (event.key === "Enter") return this.#enlarge(cell);
    if (!MOVES[event.key]) return;
    event.preventDefault();
    const steps = event.shiftKey ? NAMED : 1;
    this.#cell = cell.map((place, i) => clamp(place + steps * MOVES[event.key][i], this.#symbols.length - 1));
    this.#corner &&= this.#around(this.#cell);
    this.#draw();
  }
}
