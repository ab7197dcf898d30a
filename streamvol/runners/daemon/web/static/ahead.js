// The range ahead of one symbol: its forecasts, and the cone that they make beyond the last price.

import { getJson } from "./connection.js";
import { colour } from "./dom.js";

const RELOAD_MS = 1_000;
const CONE_STEPS = 48;
const MOVES = ["move_99", "move_95"];

/** Asked for by the page, since the stream would bring those of every symbol. */
export class Forecasts {
  /** By rising horizon, and then the close. */
  list = [];
  #asked = null;
  #loadAfter = 0;

  constructor(symbol) {
    this.symbol = symbol;
  }

  async follow(estimate, changed) {
    if (!estimate && this.list.length) this.list = [];
    if (!estimate || estimate === this.#asked || performance.now() < this.#loadAfter) return;
    [this.#asked, this.#loadAfter] = [estimate, Infinity];
    try {
      this.list = await getJson(`page/forecasts?${new URLSearchParams({ symbol: this.symbol })}`);
    } catch {
      [this.list, this.#asked] = [[], null];
    }
    this.#loadAfter = performance.now() + RELOAD_MS;
    changed();
  }
}

/** The move that `field` bounds after `ms`. Between horizons its square grows evenly, as a variance does. */
function moveAfter(forecasts, field, ms) {
  const points = [[0, 0], ...forecasts.map((forecast) => [1000 * forecast.horizon_s, forecast[field] ** 2])];
  const next = points.findIndex(([horizonMs], i) => i > 0 && horizonMs >= ms);
  const [[fromMs, from], [toMs, to]] = [points[next - 1], points[next]];
  return Math.sqrt(from + ((to - from) * (ms - fromMs)) / (toMs - fromMs));
}

/** The 99% and the 95% range from `price`, for at most `mostMs`. Each is a list of { ms, low, high }. */
export function cone(price, listed, mostMs) {
  const forecasts = listed.toSorted((a, b) => a.horizon_s - b.horizon_s);
  if (!forecasts.length) return { lengthMs: 0, ranges: [] };
  const lengthMs = Math.min(1000 * forecasts.at(-1).horizon_s, mostMs);
  const times = Array.from({ length: CONE_STEPS + 1 }, (_, i) => lengthMs * (i / CONE_STEPS) ** 2);
  const range = (field) =>
    times.map((ms) => {
      const factor = Math.exp(moveAfter(forecasts, field, ms));
      return { ms, low: price / factor, high: price * factor };
    });
  return { lengthMs, ranges: MOVES.map(range) };
}

export function drawCone(plot, { ranges }, startX) {
  const { ctx } = plot;
  const at = (ms, price) => `${plot.valToPos(startX + ms, "x", true)} ${plot.valToPos(price, "y", true)}`;
  ctx.save();
  Object.assign(ctx, { fillStyle: colour("accent"), globalAlpha: 0.22 });
  for (const range of ranges) {
    const outline = [...range.map((p) => at(p.ms, p.high)), ...range.toReversed().map((p) => at(p.ms, p.low))];
    ctx.fill(new Path2D(`M${outline.join("L")}Z`));
  }
  ctx.restore();
}
