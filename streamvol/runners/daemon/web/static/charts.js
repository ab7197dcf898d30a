// Linked charts of price, volatility and trading intensity, drawn by uPlot.

import { cone, drawCone } from "./ahead.js";
import { coverBreaks, font, markAlerts, markJumps, markMoment, markReleases, nameJumps } from "./annotations.js";
import { colour, element, setText } from "./dom.js";
import * as format from "./format.js";
import { closeScale, sizeScale } from "./scales.js";
import { followSpan, pointAt, state, zoomTo } from "./state.js";
import { Timeline } from "./timeline.js";
import { followTouch } from "./touch.js";

const TIME_MARK_PIXELS = 84;
const VALUE_MARK_PIXELS = 30;
const AHEAD_SHARE = 1 / 3; // The cone is at most this long, beside the past.

const PANELS = [
  { title: "Price", colour: "price", fields: ["price"], scale: closeScale },
  {
    title: "Volatility with its 90% band",
    colour: "accent",
    fields: ["volatility", "volatility_low", "volatility_high"],
    reference: "usual_volatility",
    namesAlerts: true,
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
  #episodes = [];
  #releases = [];
  #cone = cone(0, [], 0);
  #timeline = new Timeline([]);
  #scales = [];
  #plots = [];

  constructor(root) {
    const resizes = new ResizeObserver(() => this.#fit());
    this.notes = PANELS.map(() => element("span"));
    this.holders = PANELS.map(({ title }, i) => {
      const holder = element("div", { className: "plot", role: "img", ariaLabel: title });
      root.append(element("figure", {}, element("figcaption", {}, title, this.notes[i]), holder));
      resizes.observe(holder);
      return holder;
    });
    root.addEventListener("keydown", (event) => this.#steer(event));
    root.addEventListener("blur", () => this.#moveCursor(null));
    root.addEventListener("dblclick", () => followSpan());
  }

  show({ estimates, jumps, episodes, releases, forecasts, hint }) {
    [this.#estimates, this.#jumps, this.#episodes, this.#releases] = [[...estimates], jumps, episodes, releases];
    this.#timeline = new Timeline(estimates);
    if (!estimates.length) return;
    this.#cone = cone(estimates.at(-1).price, forecasts, AHEAD_SHARE * this.#timeline.width);
    const [widest = []] = this.#cone.ranges;
    const aheadNote = widest.length ? `95% and 99% range of the next ${format.horizon(this.#cone.lengthMs / 1000)}` : "";
    PANELS.forEach((panel, i) => {
      const factor = panel.factor ?? 1;
      const columns = panel.fields.map((field) => estimates.map((e) => e[field] * factor));
      if (panel.reference) columns.push(estimates.map((e) => e[panel.reference] * factor || null));
      const scale = (this.#scales[i] =
        i === 0 ? panel.scale([...columns[0], ...widest.flatMap((p) => [p.low, p.high])]) : panel.scale(...columns));
      const place = (value) => (value === null ? null : scale.place(value));
      const data = [this.#timeline.xs, ...columns.map((column) => column.map(place))];
      const notes = [panel.reference && columns.at(-1).some(Boolean) && "dashed: usual", scale.logarithmic && "log scale"];
      setText(this.notes[i], i === 0 ? hint || aheadNote : notes.filter(Boolean).join(" · "));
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
    const dash = [4, 3].map((length) => length * uPlot.pxRatio);
    const usual = { stroke: () => colour("price"), width: 1.25, dash, points: { show: false } };
    let timeMarks, valueMarks;
    return {
      ...sizeOf(this.holders[i]),
      padding: [panel.showsTime ? 8 : 17, 0, panel.showsTime ? 0 : 8, 20],
      legend: { show: false },
      cursor: {
        y: false,
        sync: { key: "charts", scales: ["x", null] },
        drag: { setScale: false, dist: 6 },
        points: { size: (_, series) => (series === 1 ? 7 : 0), width: 0 },
      },
      scales: {
        x: { time: false, range: () => [0, this.#timeline.width + this.#cone.lengthMs] },
        y: { range: () => this.#scales[i].range },
      },
      series: [
        {},
        { stroke, width: 1.25, points: { show: false }, ...(panel.filled ? filling : {}) },
        ...bounds.map(() => ({ stroke, width: 0, points: { show: false } })),
        ...(panel.reference ? [usual] : []),
      ],
      bands: bounds.length ? [{ series: [3, 2], fill: shade }] : [],
      axes: [
        {
          ...axis,
          grid,
          size: panel.showsTime ? 36 : 0,
          splits: (plot) => (timeMarks = this.#timeMarks(plot)).map(({ x }) => x),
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
        drawAxes: [
          (plot) => !panel.showsTime && markAlerts(plot, this.#placedEpisodes(plot), panel.namesAlerts),
          (plot) => markReleases(plot, this.#placedReleases(plot), i === 0),
          (plot) => markJumps(plot, this.#placedJumps(plot)),
          (plot) => i === 0 && drawCone(plot, this.#cone, this.#timeline.width),
        ],
        draw: [
          (plot) => coverBreaks(plot, this.#timeline),
          (plot) => this.#markMoment(plot),
          (plot) => i === 0 && nameJumps(plot, this.#placedJumps(plot)),
        ],
        setCursor: panel.showsTime ? [(plot) => this.#point(this.#estimates[plot.cursor.idx])] : [],
        ready: [(plot) => followTouch(plot, (left) => this.#moveCursor(left))],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  /** One width for all three, so that their times line up. */
  #axisWidth() {
    return 12 + 6.5 * Math.max(7, format.price(this.#estimates.at(-1)?.price).length);
  }

  #timeMarks(plot) {
    const { width } = this.#timeline;
    return this.#timeline.marks((plot.width / TIME_MARK_PIXELS) * (width / (width + this.#cone.lengthMs)));
  }

  #pixelOf(plot, ms) {
    return Math.round(plot.valToPos(Math.min(this.#timeline.position(ms), this.#timeline.width), "x", true));
  }

  #placedJumps(plot) {
    return this.#jumps.map((jump) => [jump, this.#pixelOf(plot, format.toMs(jump.time_ns))]);
  }

  /** Those within trading, and those that come within the cone. */
  #placedReleases(plot) {
    const { stretches, width } = this.#timeline;
    const nowMs = stretches.at(-1)?.toMs;
    return this.#releases.flatMap((release) => {
      const ms = format.toMs(release.time_ns);
      if (stretches.some((s) => s.fromMs <= ms && ms <= s.toMs)) return [[release, this.#pixelOf(plot, ms)]];
      const comes = nowMs < ms && ms <= nowMs + this.#cone.lengthMs;
      return comes ? [[release, Math.round(plot.valToPos(width + ms - nowMs, "x", true))]] : [];
    });
  }

  #placedEpisodes(plot) {
    const at = (ms) => this.#pixelOf(plot, ms);
    return this.#episodes.map(({ rule, fromMs, toMs }) => ({ rule, left: at(fromMs), right: at(toMs) }));
  }

  #markMoment(plot) {
    const { momentMs } = state;
    if (momentMs >= this.#timeline.stretches[0]?.fromMs) markMoment(plot, this.#pixelOf(plot, momentMs));
  }

  #point(estimate) {
    pointAt(estimate ? format.toMs(estimate.time_ns) : null);
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const [sinceMs, untilMs] = [left, left + width].map((pos) => this.#timeline.time(plot.posToVal(pos, "x")));
    this.#plots.forEach((other) => other.setSelect({ width: 0, height: 0 }, false));
    if (sinceMs < untilMs) zoomTo({ sinceMs, untilMs });
  }

  #steer(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const [plot] = this.#plots;
    if (!move || !plot) return;
    event.preventDefault();
    const width = plot.over.clientWidth;
    const from = plot.cursor.left >= 0 ? plot.cursor.left : width;
    this.#moveCursor(Math.max(0, Math.min(from + move * (event.shiftKey ? 40 : 4), width)));
  }

  /** Put the cursor so many pixels from the left, or with null, away. */
  #moveCursor(left) {
    this.#plots.forEach((plot) => plot.setCursor(left === null ? { left: -10, top: -10 } : { left, top: 1 }));
  }
}

const sizeOf = (holder) => ({ width: holder.clientWidth || 300, height: holder.clientHeight || 100 });
