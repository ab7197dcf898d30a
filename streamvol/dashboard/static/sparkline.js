// The small picture of volatility in a row of the table.

import { Timeline } from "./timeline.js";

const SVG = "http://www.w3.org/2000/svg";
const MIN_RANGE = 0.25; // Of the highest value, so that a calm market looks calm.

export class Sparkline {
  node = document.createElementNS(SVG, "svg");
  #drawn = [];

  constructor() {
    this.node.setAttribute("viewBox", "0 0 100 100");
    this.node.setAttribute("preserveAspectRatio", "none");
    this.node.setAttribute("aria-hidden", "true");
    [this.area, this.line] = ["area", "line"].map((name) => {
      const path = this.node.appendChild(document.createElementNS(SVG, "path"));
      path.classList.add(name);
      return path;
    });
  }

  draw(series) {
    if (this.#drawn[0] === series && this.#drawn[1] === series.version) return;
    this.#drawn = [series, series.version];
    const line = series.estimates.length > 1 ? outline(series.estimates) : "";
    this.line.setAttribute("d", line);
    this.area.setAttribute("d", line && `${line}V100H0Z`);
  }
}

function outline(estimates) {
  const { xs, width } = new Timeline(estimates);
  const values = estimates.map((estimate) => estimate.volatility);
  const top = Math.max(...values) || 1;
  const range = 1.1 * Math.max(top - Math.min(...values), MIN_RANGE * top);
  const points = values.map((value, i) => [xs[i] / width, (top - value) / range].map((v) => (100 * v).toFixed(1)));
  return `M${points.join("L")}`;
}
