// The small picture of volatility in a row of the table.

import { Drawn } from "./dom.js";
import { Timeline } from "./timeline.js";

const SVG = "http://www.w3.org/2000/svg";
const MIN_RATIO = 1.5; // From the bottom to the top, so that a calm market looks calm.
const MAX_RATIO = 1000;

export class Sparkline {
  node = document.createElementNS(SVG, "svg");
  #drawn = new Drawn();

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
    if (!this.#drawn.differs(series, series.version)) return;
    const line = series.estimates.length > 1 ? outline(series.estimates) : "";
    this.line.setAttribute("d", line);
    this.area.setAttribute("d", line && `${line}V100H0Z`);
  }
}

function outline(estimates) {
  const { xs, width } = new Timeline(estimates);
  // On a logarithmic scale, the rest of a day keeps its shape beside a spike.
  const logs = estimates.map((estimate) => Math.log(estimate.volatility || Number.MIN_VALUE));
  const top = Math.max(...logs);
  const depths = logs.map((log) => Math.min(top - log, Math.log(MAX_RATIO)));
  const range = 1.1 * Math.max(...depths, Math.log(MIN_RATIO));
  const points = depths.map((depth, i) => [xs[i] / width, depth / range].map((v) => (100 * v).toFixed(1)));
  return `M${points.join("L")}`;
}
