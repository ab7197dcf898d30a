// Linked charts of price, volatility and trading intensity, drawn by uPlot.

import { coverBreaks, font, markJumps, nameJumps } from "./annotations.js";
import { colour, element, setText } from "./dom.js";
import * as format from "./format.js";
import { closeScale, sizeScale } from "./scales.js";
import { Timeline } from "./timeline.js";

const TIME_MARK_PIXELS = 84;
const VALUE_MARK_PIXELS = 30;

const PANELS = [
  { title: "Price", colour: "price", fields: ["price"], scale: closeScale },
  {
    title: "Volatility with its 90% band",
    colour: "accent",
    fields: ["volatility", "volatility_low", "volatility_high"],
    scale: sizeScale,
    factor: 100,
    unit: "%",
  },
  {
    title: "Trading intensity, ticks per second",
    colour: "rate",
    fields: ["ticks_per_second"],
    scale: sizeScale,
    filled: true,
    showsTime: true,
  },
];

export class Charts {
  #estimates = [];
  #jumps = [];
  #timeline = new Timeline([]);
  #scales = [];
  #plots = [];

  /** `pointed` hears of the estimate under the cursor, or null; `zoomed` of a span dragged out. */
  constructor(root, { pointed, zoomed }) {
    Object.assign(this, { pointed, zoomed });
    const resizes = new ResizeObserver(() => this.#fit());
    this.notes = PANELS.map(() => element("span"));
    this.holders = PANELS.map(({ title }, i) => {
      const holder = element("div", { className: "plot", role: "img", ariaLabel: title });
      root.append(element("figure", {}, element("figcaption", {}, title, this.notes[i]), holder));
      resizes.observe(holder);
      return holder;
    });
    root.addEventListener("keydown", (event) => this.#steer(event));
    root.addEventListener("blur", () => this.#pointAt(-10));
  }

  show(estimates, jumps, hint) {
    [this.#estimates, this.#jumps, this.#timeline] = [[...estimates], jumps, new Timeline(estimates)];
    if (!estimates.length) return;
    PANELS.forEach((panel, i) => {
      const columns = panel.fields.map((field) => estimates.map((e) => e[field] * (panel.factor ?? 1)));
      const scale = (this.#scales[i] = panel.scale(...columns));
      const data = [this.#timeline.xs, ...columns.map((column) => column.map(scale.place))];
      setText(this.notes[i], i === 0 ? hint : scale.logarithmic ? "log scale" : "");
      if (this.#plots[i]) this.#plots[i].setData(data);
      else this.#plots[i] = new uPlot(this.#options(panel, i), data, this.holders[i]);
    });
  }

  #fit() {
    this.#plots.forEach((plot, i) => plot.setSize(sizeOf(this.holders[i])));
  }

  #options(panel, i) {
    // Colours are looked up at each draw, so that they follow the theme.
    const stroke = () => colour(panel.colour);
    const shade = () => `${stroke()}30`;
    const filling = { fill: shade, fillTo: (plot) => plot.scales.y.min };
    const [, ...bounds] = panel.fields;
    const axis = { font: font(), stroke: () => colour("muted"), ticks: { show: false } };
    const grid = { stroke: () => colour("grid"), width: 1 };
    let timeMarks, valueMarks;
    return {
      ...sizeOf(this.holders[i]),
      padding: [i === 0 ? 17 : 8, 0, panel.showsTime ? 0 : 8, 20],
      legend: { show: false },
      cursor: {
        y: false,
        sync: { key: "charts", scales: ["x", null] },
        drag: { setScale: false, dist: 6 },
        points: { size: (_, series) => (series === 1 ? 7 : 0), width: 0 },
      },
      scales: {
        x: { time: false, range: () => [0, this.#timeline.width] },
        y: { range: () => this.#scales[i].range },
      },
      series: [
        {},
        { stroke, width: 1.25, points: { show: false }, ...(panel.filled ? filling : {}) },
        ...bounds.map(() => ({ stroke, width: 0, points: { show: false } })),
      ],
      bands: bounds.length ? [{ series: [3, 2], fill: shade }] : [],
      axes: [
        {
          ...axis,
          grid,
          size: panel.showsTime ? 36 : 0,
          splits: (plot) => (timeMarks = this.#timeline.marks(plot.width / TIME_MARK_PIXELS)).map(({ x }) => x),
          values: () => timeMarks.map(({ label }) => (panel.showsTime ? label : "")),
          lineGap: 1.25,
        },
        {
          ...axis,
          grid,
          side: 1,
          size: () => this.#axisWidth(),
          splits: (plot) => {
            const scale = this.#scales[i];
            valueMarks = scale.marks(Math.max(plot.bbox.height / uPlot.pxRatio / VALUE_MARK_PIXELS, 2.5));
            return valueMarks.map(({ value }) => scale.place(value));
          },
          values: () => valueMarks.map(({ value, decimals }) => format.fixed(value, decimals) + (panel.unit ?? "")),
        },
      ],
      hooks: {
        drawAxes: [(plot) => markJumps(plot, this.#placedJumps(plot))],
        draw: [
          (plot) => coverBreaks(plot, this.#timeline),
          (plot) => i === 0 && nameJumps(plot, this.#placedJumps(plot)),
        ],
        setCursor: panel.showsTime ? [(plot) => this.pointed(this.#estimates[plot.cursor.idx] ?? null)] : [],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  /** One width for all three, so that their times line up. */
  #axisWidth() {
    return 12 + 6.5 * Math.max(7, format.price(this.#estimates.at(-1)?.price).length);
  }

  #placedJumps(plot) {
    const place = (jump) => Math.min(this.#timeline.position(format.toMs(jump.time_ns)), this.#timeline.width);
    return this.#jumps.map((jump) => [jump, Math.round(plot.valToPos(place(jump), "x", true))]);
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
