// The table of symbols. Only the rows in view are in the document, so its cost does not grow with the market.

import { byId, element, setNotice, setText } from "./dom.js";
import * as format from "./format.js";
import { currentEstimate, lastJump, usualRatio } from "./market.js";
import { preferences } from "./preferences.js";
import { Series } from "./series.js";
import { Sparkline } from "./sparkline.js";
import { SPANS, changed, chosenSymbol, show, state } from "./state.js";

const SPARE_ROWS = 3;
const SPARKLINE_POINTS = 80;
const MAX_SPARKLINES = 200;
const RESORT_MS = 1_000;
const byName = new Intl.Collator("en", { numeric: true }).compare;

const URGENCY = { stale: 3, live: 0, unknown: 0, closed: -1 };
const HIGH_RATIO = 2;

// A row without a value sorts last, in either direction.
const SORT_VALUES = {
  symbol: () => 0,
  volatility: (row) => currentEstimate(row)?.volatility,
  ratio: (row) => usualRatio(currentEstimate(row)),
  rate: (row) => currentEstimate(row)?.ticks_per_second,
  jump: (row) => lastJump(row)?.time_ns,
  state: (row, alerts) => (alerts ? 8 : 0) + (row.notice ? 4 : 0) + (URGENCY[row.state] ?? 2 - row.warm_up),
};

class RowView {
  constructor(number) {
    this.sparkline = new Sparkline();
    this.size = element("span");
    this.time = element("time");
    this.state = element("span", { className: "state" });
    const cell = (className, ...children) => element("td", { className, role: "gridcell" }, ...children);
    this.node = element(
      "tr",
      { role: "row", id: `row-${number}` },
      (this.symbol = cell("symbol")),
      (this.volatility = cell("volatility")),
      (this.ratio = cell("ratio")),
      cell("trend", this.sparkline.node),
      (this.rate = cell("rate")),
      cell("jump", this.size, this.time),
      (this.status = cell("status", this.state)),
    );
  }

  show(row, series, alerts) {
    const [{ symbol }, estimate, jump] = [row, currentEstimate(row), lastJump(row)];
    Object.assign(this.node.dataset, { symbol, state: row.state });
    setText(this.symbol, symbol);
    this.symbol.title = alerts ? `${symbol}, raised: ${[...alerts.keys()].join(", ")}` : symbol;
    this.symbol.classList.toggle("alerted", Boolean(alerts));
    this.status.title = row.notice ?? "";
    this.status.classList.toggle("noticed", Boolean(row.notice));
    setText(this.ratio, format.ratio(usualRatio(estimate)));
    this.ratio.classList.toggle("high", usualRatio(estimate) >= HIGH_RATIO);
    setText(this.volatility, format.percent(estimate?.volatility));
    this.volatility.title = estimate ? `Annualised over ${format.year(estimate)} of trading` : "";
    setText(this.rate, format.rate(estimate?.ticks_per_second));
    setText(this.size, jump ? format.jumpSize(jump) : format.NONE);
    this.size.dataset.sign = jump ? format.direction(jump) : "";
    setNotice(this.time, jump ? when(jump, estimate ?? jump) : "");
    format.showState(this.state, row, { brief: true });
    this.sparkline.draw(series);
    this.sparkline.node.style.visibility = estimate ? "" : "hidden";
  }
}

function when(jump, now) {
  const ms = format.toMs(jump.time_ns);
  return format.day(ms) === format.day(format.toMs(now.time_ns)) ? format.clock(ms) : format.day(ms);
}

export class SymbolTable {
  /** The symbols that match the search, as sorted. */
  order = [];
  #table = byId("symbols");
  #body = this.#table.tBodies[0];
  #scroller = byId("scroller");
  #search = byId("search");
  #views = [];
  #series = new Map();
  #sorted = { at: 0, size: -1 };
  #span = null;
  #pointedAt = false;

  constructor(market) {
    this.market = market;
    this.#scroller.addEventListener("scroll", changed, { passive: true });
    new ResizeObserver(changed).observe(this.#scroller);
    this.#body.addEventListener("click", ({ target }) => {
      const row = target.closest("tr");
      if (row) show("symbol", [row.dataset.symbol]);
    });
    this.#body.addEventListener("pointerenter", () => (this.#pointedAt = true));
    this.#body.addEventListener("pointerleave", () => (this.#pointedAt = false));
    this.#table.tHead.addEventListener("click", ({ target }) => this.#sortBy(target.dataset.sort));
    this.#table.addEventListener("keydown", (event) => this.#steer(event));
    this.#search.addEventListener("input", () => this.#reorder());
    this.#search.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== "ArrowDown") return;
      event.preventDefault();
      this.#goTo(0);
      this.#table.focus();
    });
  }

  /** Forget the sparklines, after a break in the stream. */
  reset() {
    this.#series.clear();
    this.#sorted.size = -1;
  }

  /** Drop a symbol that has left the market. */
  forget(symbol) {
    this.#series.delete(symbol);
    this.#sorted.size = -1;
  }

  render() {
    const [chosen, span] = [chosenSymbol(), SPANS.get(state.span)];
    if (span !== this.#span) this.#series.clear();
    this.#span = span;
    setText(byId("trend"), Number.isFinite(span.lastMs) ? `Last ${span.label}` : "All history");
    const height = this.#rowHeight();
    const first = Math.max(0, Math.floor(this.#scroller.scrollTop / height) - SPARE_ROWS);
    this.#body.style.height = `${this.order.length * height}px`;
    const shown = this.order.slice(first, first + Math.ceil(innerHeight / height) + 2 * SPARE_ROWS);
    while (this.#views.length > shown.length) this.#views.pop().node.remove();
    while (this.#views.length < shown.length) {
      this.#views.push(new RowView(this.#views.length));
      this.#body.append(this.#views.at(-1).node);
    }
    this.#table.removeAttribute("aria-activedescendant");
    shown.forEach((symbol, i) => {
      const [row, view] = [this.market.rows.get(symbol), this.#views[i]];
      view.show(row, this.#seriesOf(row, span), this.market.raised.get(symbol));
      view.node.style.top = `${(first + i) * height}px`;
      Object.assign(view.node, { ariaRowIndex: first + i + 2, ariaSelected: symbol === chosen });
      if (symbol === chosen) this.#table.setAttribute("aria-activedescendant", view.node.id);
    });
  }

  /** Bring `order` up to date: at a readable pace, and not from under the pointer. */
  sortIfDue() {
    const due = performance.now() - this.#sorted.at > RESORT_MS && !this.#pointedAt;
    if (due || this.#sorted.size !== this.market.rows.size) this.#sort();
    this.#count();
  }

  #sort() {
    const { sort, descending } = preferences;
    const sign = descending ? -1 : 1;
    const text = this.#search.value.trim().toLowerCase();
    this.order = [...this.market.rows.values()]
      .filter((row) => row.symbol.toLowerCase().includes(text))
      .map((row) => [SORT_VALUES[sort](row, this.market.raised.get(row.symbol)) ?? sign * Infinity, row.symbol])
      .sort((a, b) => sign * (a[0] - b[0]) || (sort === "symbol" ? sign : 1) * byName(a[1], b[1]))
      .map(([, symbol]) => symbol);
    this.#sorted = { at: performance.now(), size: this.market.rows.size };
    this.#table.ariaRowCount = this.order.length + 1;
    for (const button of this.#table.tHead.querySelectorAll("button")) {
      button.parentNode.ariaSort = button.dataset.sort !== sort ? null : descending ? "descending" : "ascending";
    }
  }

  #count() {
    const { rows } = this.market;
    const states = { live: 0, warming_up: 0, stale: 0, closed: 0, unknown: 0 };
    for (const row of rows.values()) states[row.state]++;
    const counts = Object.entries(states).filter(([, n]) => n);
    setText(byId("counts"), counts.map(([s, n]) => `${format.fixed(n, 0)} ${s.replace("_", " ")}`).join(" · "));
    const empty = state.connection === "live" ? "No ticks yet. Symbols appear here as they arrive." : "";
    const absence = rows.size ? "No symbol matches." : empty;
    setNotice(byId("no-symbols"), this.order.length ? "" : absence);
  }

  #seriesOf({ symbol, estimate }, span) {
    const series = this.#series.get(symbol) ?? new Series(symbol, span, SPARKLINE_POINTS);
    // A Map keeps its order, so the first entry is the one longest out of view.
    this.#series.delete(symbol);
    this.#series.set(symbol, series);
    if (this.#series.size > MAX_SPARKLINES) this.#series.delete(this.#series.keys().next().value);
    series.follow(estimate, changed);
    return series;
  }

  #rowHeight() {
    return parseFloat(getComputedStyle(this.#table).getPropertyValue("--row-height"));
  }

  #sortBy(sort) {
    if (!sort) return;
    preferences.descending = sort === preferences.sort ? !preferences.descending : sort !== "symbol";
    preferences.sort = sort;
    this.#reorder();
  }

  #reorder() {
    this.#sort();
    this.#scroller.scrollTop = 0;
    changed();
  }

  #steer(event) {
    const page = Math.floor(this.#scroller.clientHeight / this.#rowHeight()) - 1;
    const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity };
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.#goTo(this.order.indexOf(chosenSymbol()) + moves[event.key], { replace: true });
  }

  #goTo(position, options) {
    if (!this.order.length) return;
    const index = Math.max(0, Math.min(position, this.order.length - 1));
    const height = this.#rowHeight();
    const lowest = (index + 1) * height + this.#table.tHead.offsetHeight - this.#scroller.clientHeight;
    this.#scroller.scrollTop = Math.min(Math.max(this.#scroller.scrollTop, lowest), index * height);
    show("symbol", [this.order[index]], options);
  }
}
