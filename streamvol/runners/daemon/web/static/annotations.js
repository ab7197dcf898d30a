// What is drawn on a chart besides its lines: jumps, releases, alerts and the breaks in time. Positions are in canvas pixels.

import { colour } from "./dom.js";
import { direction, jumpSize } from "./format.js";

const LONGEST_LABEL = 28;

export const font = (pixel = 1) => `${11 * pixel}px ${getComputedStyle(document.body).fontFamily}`;

const inks = () => ({ up: colour("up"), down: colour("down") });

export function coverBreaks(plot, timeline) {
  const { ctx, bbox } = plot;
  const at = (x) => Math.round(plot.valToPos(x, "x", true));
  ctx.save();
  ctx.fillStyle = colour("line");
  for (const { x } of timeline.stretches.slice(1)) {
    const left = at(x - timeline.breakWidth) + 1;
    ctx.fillRect(left, bbox.top, Math.max(at(x) - left - 1, 1), bbox.height);
  }
  ctx.restore();
}

/** A solid line with a pointer on top, at the moment that the reader chose. */
export function markMoment({ ctx, bbox }, x) {
  const pixel = uPlot.pxRatio;
  ctx.save();
  ctx.fillStyle = colour("warning");
  ctx.fillRect(x - pixel, bbox.top, 2 * pixel, bbox.height);
  ctx.fill(new Path2D(`M${x - 5 * pixel} ${bbox.top}h${10 * pixel}l${-5 * pixel} ${7 * pixel}Z`));
  ctx.restore();
}

/** A dashed line for each [jump, x]. Small ones are faint, so that a crowd of them hides no news. */
export function markJumps({ ctx, bbox }, placed) {
  const [pixel, ink] = [uPlot.pxRatio, inks()];
  ctx.save();
  ctx.lineWidth = pixel;
  ctx.setLineDash([3 * pixel, 3 * pixel]);
  const largest = Math.max(...placed.map(([jump]) => Math.abs(jump.size)));
  for (const [jump, x] of placed) {
    ctx.globalAlpha = 0.2 + (0.6 * Math.abs(jump.size)) / largest;
    ctx.strokeStyle = ink[direction(jump)];
    ctx.stroke(new Path2D(`M${x - (pixel % 2) / 2} ${bbox.top}v${bbox.height}`));
  }
  ctx.restore();
}

/** A dotted line for each [release, x]. With `named`, the largest get labels where they fit. */
export function markReleases({ ctx, bbox }, placed, named) {
  const pixel = uPlot.pxRatio;
  const [ink, taken] = [colour("rate"), []];
  ctx.save();
  Object.assign(ctx, { strokeStyle: ink, fillStyle: ink, lineWidth: pixel, font: font(pixel) });
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom" });
  ctx.setLineDash([pixel, 2 * pixel]);
  for (const [{ name }, x] of placed.toSorted(([a], [b]) => b.minutes - a.minutes)) {
    ctx.stroke(new Path2D(`M${x - (pixel % 2) / 2} ${bbox.top}v${bbox.height}`));
    const text = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
    const width = ctx.measureText(text).width + 8 * pixel;
    const left = x + width > bbox.left + bbox.width ? x - width : x;
    if (!named || taken.some(([from, to]) => left < to && left + width > from)) continue;
    taken.push([left, left + width]);
    ctx.fillText(text, left + 4 * pixel, bbox.top + bbox.height - 2 * pixel);
  }
  ctx.restore();
}

/** Label each [jump, x] with its size, the largest first, wherever there is room. */
export function nameJumps({ ctx, bbox }, placed) {
  const [pixel, ink, paper] = [uPlot.pxRatio, inks(), colour("card")];
  const taken = [];
  ctx.save();
  Object.assign(ctx, { font: `bold ${font(pixel)}`, textAlign: "center", textBaseline: "middle" });
  for (const [jump, x] of placed.toSorted(([a], [b]) => Math.abs(b.size) - Math.abs(a.size))) {
    const text = jumpSize(jump);
    const width = ctx.measureText(text).width + 10 * pixel;
    const left = Math.max(bbox.left, Math.min(x - width / 2, bbox.left + bbox.width - width));
    if (taken.some(([from, to]) => left < to && left + width > from)) continue;
    taken.push([left - 2 * pixel, left + width + 2 * pixel]);
    ctx.fillStyle = ink[direction(jump)];
    ctx.beginPath();
    ctx.roundRect(left, bbox.top - 16 * pixel, width, 16 * pixel, 4 * pixel);
    ctx.fill();
    ctx.fillStyle = paper;
    ctx.fillText(text, left + width / 2, bbox.top - 7.5 * pixel);
  }
  ctx.restore();
}

/** Shade each { rule, left, right } for which an alert stood. With `named`, the newest get labels where they fit. */
export function markAlerts({ ctx, bbox }, episodes, named) {
  const pixel = uPlot.pxRatio;
  let free = bbox.left + bbox.width;
  ctx.save();
  Object.assign(ctx, { fillStyle: colour("warning"), font: font(pixel), textAlign: "left", textBaseline: "bottom" });
  for (const { rule, left, right } of episodes.toSorted((a, b) => b.left - a.left)) {
    const width = Math.max(right - left, 2 * pixel);
    ctx.globalAlpha = 0.09;
    ctx.fillRect(left, bbox.top, width, bbox.height);
    if (!named) continue;
    ctx.globalAlpha = 1;
    ctx.fillRect(left, bbox.top, width, 2 * pixel);
    const textWidth = ctx.measureText(rule).width;
    const start = Math.min(left, bbox.left + bbox.width - textWidth);
    if (start + textWidth > free) continue;
    ctx.fillText(rule, start, bbox.top - 2 * pixel);
    free = start - 6 * pixel;
  }
  ctx.restore();
}
