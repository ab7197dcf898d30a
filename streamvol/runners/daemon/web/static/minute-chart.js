// A chart of rows that come once a minute, as those of books and pairs do.

import { coverBreaks, font, markMoment } from "./annotations.js";
import { colour, element, setText } from "./dom.js";
import * as format from "./format.js";
import { followSpan, period, pointAt, state, zoomTo } from "./state.js";
import { Timeline } from "./timeline.js";
import { followTouch } from "./touch.js";

const TIME_MARK_PIXELS = 84;
const MOST_ROWS = 10_000;

/** The query for the period shown, of a history that ends at `newestMs`. It may reach `beyondMs` further. */
export function historyQuery(newestMs, beyondMs = 0) {
  const { lastMs, sinceMs = newestMs - lastMs, untilMs } = period();
  const query = new URLSearchParams({ limit: MOST_ROWS });
  if (Number.isFinite(sinceMs)) query.set("since", format.rfc3339(sinceMs));
  if (untilMs) query.set("until", format.rfc3339(untilMs + beyondMs));
  return query;
}

/** The row that the reader points at, if any. */
export const pointedRow = (rows) => rows.find((row) => format.toMs(row.time_ns) === state.cursorMs);

export class MinuteChart {
  #rows = [];
  #timeline = new Timeline([]);
  #plot = null;

  /** Each of `lines` has a `colour`, a `value(row)`, and may be `dashed` or `dots`. `label` writes the axis. */
  constructor(root, { title, lines, label, range }) {
    Object.assign(this, { lines, label, range });
    this.note = element("span");
    this.holder = element("div", { className: "plot", role: "img", ariaLabel: title });
    root.append(element("figure", {}, element("figcaption", {}, title, this.note), this.holder));
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(this.holder);
    this.holder.addEventListener("dblclick", () => followSpan());
    root.addEventListener("keydown", (event) => this.#steer(event));
    root.addEventListener("blur", () => this.#moveCursor(null));
  }

  show(rows, note = "") {
    [this.#rows, this.#timeline] = [rows, new Timeline(rows)];
    setText(this.note, note);
    if (!rows.length) return;
    const data = [this.#timeline.xs, ...this.lines.map(({ value }) => rows.map((row) => value(row) ?? null))];
    if (this.#plot) this.#plot.setData(data);
    else this.#plot = new uPlot(this.#options(), data, this.holder);
  }

  #size() {
    return { width: this.holder.clientWidth || 300, height: this.holder.clientHeight || 100 };
  }

  #options() {
    const grid = { stroke: () => colour("grid"), width: 1 };
    const axis = { font: font(), stroke: () => colour("muted"), ticks: { show: false }, grid };
    const series = this.lines.map(({ colour: name, dashed, dots }) => {
      const stroke = () => colour(name);
      if (dots) return { stroke, paths: () => null, points: { show: true, size: 5, fill: stroke } };
      return { stroke, width: 1.25, dash: dashed ? [4 * uPlot.pxRatio, 3 * uPlot.pxRatio] : [], points: { show: false } };
    });
    let marks;
    const splits = (plot) => (marks = this.#timeline.marks(plot.width / TIME_MARK_PIXELS)).map(({ x }) => x);
    return {
      ...this.#size(),
      padding: [10, 0, 0, 20],
      legend: { show: false },
      cursor: { y: false, drag: { setScale: false, dist: 6 }, points: { show: false } },
      scales: { x: { time: false, range: () => [0, this.#timeline.width] }, y: this.range ? { range: this.range } : {} },
      series: [{}, ...series],
      axes: [
        { ...axis, size: 36, lineGap: 1.25, splits, values: () => marks.map(({ label }) => label) },
        { ...axis, side: 1, size: 64, values: (_, values) => values.map(this.label) },
      ],
      hooks: {
        draw: [(plot) => coverBreaks(plot, this.#timeline), (plot) => this.#markMoment(plot)],
        setCursor: [({ cursor }) => pointAt(this.#rows[cursor.idx] ? format.toMs(this.#rows[cursor.idx].time_ns) : null)],
        ready: [(plot) => followTouch(plot, (left) => this.#moveCursor(left))],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #markMoment(plot) {
    if (state.momentMs === null) return;
    markMoment(plot, plot.valToPos(Math.min(this.#timeline.position(state.momentMs), this.#timeline.width), "x", true));
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const [sinceMs, untilMs] = [left, left + width].map((pos) => this.#timeline.time(plot.posToVal(pos, "x")));
    plot.setSelect({ width: 0, height: 0 }, false);
    if (sinceMs < untilMs) zoomTo({ sinceMs, untilMs });
  }

  #steer(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!move || !this.#plot) return;
    event.preventDefault();
    const { cursor, over } = this.#plot;
    const from = cursor.left >= 0 ? cursor.left : over.clientWidth;
    this.#moveCursor(Math.max(0, Math.min(from + move * (event.shiftKey ? 40 : 4), over.clientWidth)));
  }

  #moveCursor(left) {
    this.#plot?.setCursor(left === null ? { left: -10, top: -10 } : { left, top: 1 });
  }
}
