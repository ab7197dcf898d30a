// Linked charts of price, volatility and trading intensity, drawn by uPlot.

import { colour, element, setText } from "./dom.js";
import * as format from "./format.js";
import { Timeline } from "./timeline.js";

const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const MARK_PIXELS = 84;
const BAND_HEADROOM = 1.5; // A band may reach this far above the highest estimate before it is cut off.

const highest = (values) => Math.max(0, ...values);
const fromZero = (top) => [0, 1.06 * top || 1];

function priceRange([prices]) {
  const [low, high] = [Math.min(...prices), highest(prices)];
  const margin = 0.08 * (high - low) || 1e-4 * high;
  return [low - margin, high + margin];
}

const PANELS = [
  { title: "Price", colour: "price", fields: ["price"], range: priceRange, namesJumps: true },
  {
    title: "Volatility with its 90% band",
    colour: "accent",
    fields: ["volatility", "volatility_low", "volatility_high"],
    range: ([middle, , high]) => fromZero(Math.min(highest(high), BAND_HEADROOM * highest(middle))),
    factor: 100,
    unit: "%",
  },
  {
    title: "Trading intensity, ticks per second",
    colour: "rate",
    fields: ["ticks_per_second"],
    range: ([rates]) => fromZero(highest(rates)),
    filled: true,
    showsTime: true,
  },
];

export class Charts {
  #estimates = [];
  #jumps = [];
  #timeline = new Timeline([]);
  #marks = [];
  #plots = [];

  /** `pointed` hears of the estimate under the cursor, or null; `zoomed` of a span dragged out. */
  constructor(root, { pointed, zoomed }) {
    Object.assign(this, { pointed, zoomed });
    const resizes = new ResizeObserver(() => this.#fit());
    this.hint = element("span");
    this.holders = PANELS.map(({ title }, i) => {
      const holder = element("div", { className: "plot", role: "img", ariaLabel: title });
      root.append(element("figure", {}, element("figcaption", {}, title, i ? "" : this.hint), holder));
      resizes.observe(holder);
      return holder;
    });
    root.addEventListener("keydown", (event) => this.#steer(event));
    root.addEventListener("blur", () => this.#pointAt(-10));
  }

  show(estimates, jumps, hint) {
    [this.#estimates, this.#jumps, this.#timeline] = [[...estimates], jumps, new Timeline(estimates)];
    setText(this.hint, hint);
    if (!estimates.length) return;
    PANELS.forEach((panel, i) => {
      const columns = panel.fields.map((field) => estimates.map((e) => e[field] * (panel.factor ?? 1)));
      const data = [this.#timeline.xs, ...columns];
      if (this.#plots[i]) this.#plots[i].setData(data);
      else this.#plots[i] = new uPlot(this.#options(panel, this.holders[i]), data, this.holders[i]);
    });
  }

  #fit() {
    this.#plots.forEach((plot, i) => plot.setSize(sizeOf(this.holders[i])));
  }

  #options(panel, holder) {
    // Colours are looked up at each draw, so that they follow the theme.
    const stroke = () => colour(panel.colour);
    const shade = () => `${stroke()}30`;
    const [, ...bounds] = panel.fields;
    const axis = { font: FONT, stroke: () => colour("muted"), ticks: { show: false } };
    const grid = { stroke: () => colour("grid"), width: 1 };
    return {
      ...sizeOf(holder),
      padding: [8, 0, panel.showsTime ? 0 : 8, 16],
      legend: { show: false },
      cursor: {
        y: false,
        sync: { key: "charts", scales: ["x", null] },
        drag: { setScale: false, dist: 6 },
        points: { size: (_, series) => (series === 1 ? 7 : 0), width: 0 },
      },
      scales: {
        x: { time: false, range: () => [0, this.#timeline.width] },
        y: { range: (plot) => panel.range(plot.data.slice(1)) },
      },
      series: [
        {},
        { stroke, width: 1.25, fill: panel.filled ? shade : undefined, points: { show: false } },
        ...bounds.map(() => ({ stroke, width: 0, points: { show: false } })),
      ],
      bands: bounds.length ? [{ series: [3, 2], fill: shade }] : [],
      axes: [
        {
          ...axis,
          grid,
          size: panel.showsTime ? 36 : 0,
          splits: (plot) => (this.#marks = this.#timeline.marks(plot.width / MARK_PIXELS)).map(({ x }) => x),
          values: () => this.#marks.map(({ label }) => (panel.showsTime ? label : "")),
          lineGap: 1.25,
        },
        {
          ...axis,
          grid,
          side: 1,
          space: 26,
          size: () => this.#axisWidth(),
          incrs: Array.from({ length: 36 }, (_, i) => [1, 2, 5].map((n) => Number(`${n}e${i - 20}`))).flat(),
          values: (_, splits, _axis, _space, step) =>
            splits.map((value) => format.fixed(value, -Math.floor(Math.log10(step) + 1e-9)) + (panel.unit ?? "")),
        },
      ],
      hooks: {
        draw: [(plot) => this.#decorate(plot, panel)],
        setCursor: panel.showsTime ? [(plot) => this.pointed(this.#estimates[plot.cursor.idx] ?? null)] : [],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  /** One width for all three, so that their times line up. */
  #axisWidth() {
    return 12 + 6.5 * Math.max(7, format.price(this.#estimates.at(-1)?.price).length);
  }

  #decorate(plot, panel) {
    const { ctx, bbox } = plot;
    const pixel = uPlot.pxRatio;
    const at = (x) => Math.round(plot.valToPos(Math.min(x, this.#timeline.width), "x", true));
    ctx.save();
    ctx.fillStyle = colour("page");
    for (const { x } of this.#timeline.stretches.slice(1)) {
      const left = at(x - this.#timeline.breakWidth);
      ctx.fillRect(left + pixel, bbox.top, at(x) - left - 2 * pixel, bbox.height);
    }
    const inks = { up: colour("up"), down: colour("down"), card: colour("card") };
    const marks = this.#jumps.map((jump) => [jump, at(this.#timeline.position(format.toMs(jump.time_ns)))]);
    ctx.lineWidth = pixel;
    ctx.setLineDash([3 * pixel, 3 * pixel]);
    for (const [jump, x] of marks) {
      ctx.strokeStyle = inks[format.direction(jump)];
      ctx.stroke(new Path2D(`M${x + (pixel % 2) / 2} ${bbox.top}v${bbox.height}`));
    }
    if (panel.namesJumps) nameJumps(plot, marks, inks);
    ctx.restore();
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const [sinceMs, untilMs] = [left, left + width].map((pos) => this.#timeline.time(plot.posToVal(pos, "x")));
    this.#plots.forEach((other) => other.setSelect({ width: 0, height: 0 }, false));
    this.zoomed({ sinceMs, untilMs });
  }

  #steer(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const [plot] = this.#plots;
    if (!move || !plot) return;
    event.preventDefault();
    const width = plot.over.clientWidth;
    const from = plot.cursor.left >= 0 ? plot.cursor.left : width;
    this.#pointAt(Math.max(0, Math.min(from + move * (event.shiftKey ? 40 : 4), width)));
  }

  #pointAt(left) {
    this.#plots.forEach((plot) => plot.setCursor({ left, top: Math.min(left, 1) }));
  }
}

const sizeOf = (holder) => ({ width: holder.clientWidth || 300, height: holder.clientHeight || 100 });

/** Label jumps with their size, the largest first, wherever there is room. */
function nameJumps({ ctx, bbox }, marks, inks) {
  const pixel = uPlot.pxRatio;
  const taken = [];
  Object.assign(ctx, { font: `bold ${FONT.replace("11", 11 * pixel)}`, textAlign: "center", textBaseline: "middle" });
  for (const [jump, x] of marks.toSorted(([a], [b]) => Math.abs(b.size) - Math.abs(a.size))) {
    const text = format.jumpSize(jump);
    const width = ctx.measureText(text).width + 10 * pixel;
    const left = Math.max(bbox.left, Math.min(x - width / 2, bbox.left + bbox.width - width));
    if (taken.some(([from, to]) => left < to && left + width > from)) continue;
    taken.push([left - 2 * pixel, left + width + 2 * pixel]);
    ctx.fillStyle = inks[format.direction(jump)];
    ctx.beginPath();
    ctx.roundRect(left, bbox.top - 6 * pixel, width, 16 * pixel, 4 * pixel);
    ctx.fill();
    ctx.fillStyle = inks.card;
    ctx.fillText(text, left + width / 2, bbox.top + 2.5 * pixel);
  }
}
