// The view of one book: its risk against what then happened, the shares of that risk, and its correlations.

import { CorrelationMap } from "./correlation-map.js";
import { Drawn, byId, element, setNotice, setText } from "./dom.js";
import { Fetched } from "./fetched.js";
import * as format from "./format.js";
import { MinuteChart, historyQuery, pointedRow } from "./minute-chart.js";
import { isBeyond, tally, withOutcomes } from "./outcomes.js";
import { changed, show, showMoment, state } from "./state.js";

const LISTED_POSITIONS = 500;
const LISTED_MEMBERS = 3;
const negated = (field) => (row) => (Number.isFinite(row[field]) ? -row[field] : null);
const LINES = [
  { colour: "price", value: (row) => row.made },
  { colour: "accent", value: negated("loss_95"), dashed: true },
  { colour: "accent", value: negated("loss_99") },
  { colour: "down", value: (row) => (isBeyond(row, "loss_99") ? row.made : null), dots: true },
];

export class BookView {
  #fetched = { history: new Fetched(), holdings: new Fetched(), map: new Fetched(), jumps: new Fetched() };
  #drawn = {};
  #rows = [];
  #horizonS = null;

  constructor(list) {
    this.list = list;
    this.map = new CorrelationMap();
    const title = "What followed, and the 95% (dashed) and 99% losses";
    this.chart = new MinuteChart(byId("book-charts"), { title, lines: LINES, label: format.money });
    this.repaint();
  }

  /** Until the list has come, no book is said to be missing. */
  has([name]) {
    return !this.list.books || this.list.books.some(({ book }) => book === name);
  }

  hear() {}

  reset() {
    Object.values(this.#fetched).forEach((each) => each.reset());
  }

  repaint() {
    for (const part of ["horizons", "chart", "shares", "map", "jumps"]) this.#drawn[part] = new Drawn();
  }

  render() {
    const book = this.list.books?.find((each) => each.book === state.names[0]);
    if (!book) return;
    const risk = book.risks.find((each) => each.horizon_s === this.#horizonS) ?? book.risks[0];
    if (state.connection === "live") this.#fetch(book, risk);
    const { history, holdings, map, jumps } = this.#fetched;
    const differs = (part, ...from) => this.#drawn[part].differs(risk?.horizon_s, ...from);
    if (differs("horizons", book.risks.map((each) => each.horizon_s).join())) this.#showHorizons(book, risk);
    if (differs("chart", history.value, history.error)) this.#showChart(history, risk?.horizon_s);
    if (differs("shares", holdings.value)) showShares(holdings.value, risk?.horizon_s);
    if (differs("map", map.value)) this.map.show(map.value ?? { symbols: [], hundredths: "" });
    if (differs("jumps", jumps.value)) showJumps(jumps.value ?? [], book.book);
    setNotice(byId("no-holdings"), holdings.error && `Not shown: ${holdings.error}.`);
    byId("holdings").hidden = Boolean(holdings.error);
    this.#showHead(book, risk);
  }

  #fetch(book, risk) {
    const { history, holdings, map, jumps } = this.#fetched;
    const [name, path] = [book.book, `books/${encodeURIComponent(book.book)}`];
    const version = [book.time, book.held, risk?.sd];
    const query = historyQuery(Date.parse(book.time), 1000 * (risk?.horizon_s ?? 0));
    history.want(name, `api/${path}/history?${query}`, book.time);
    holdings.want(name, `api/${path}`, version);
    map.want(name, `page/${path}/correlations`, version);
    jumps.want("", "api/common_jumps?limit=100", book.time);
  }

  #showHorizons({ risks }, chosen) {
    const button = ({ horizon_s: seconds }) => {
      const onclick = () => {
        this.#horizonS = seconds;
        changed();
      };
      return element("button", { onclick, ariaPressed: seconds === chosen.horizon_s }, `Next ${format.horizon(seconds)}`);
    };
    byId("book-horizons").replaceChildren(...risks.map(button));
  }

  #showChart({ value, error }, horizonS) {
    const untilMs = state.zoom?.untilMs ?? Infinity;
    this.#rows = withOutcomes(value ?? [], horizonS).filter((row) => format.toMs(row.time_ns) <= untilMs);
    this.chart.show(this.#rows, tally(this.#rows, horizonS));
    const absence = error ? `The history did not load: ${error}.` : value ? "No minute has closed in this time." : " ";
    setNotice(byId("no-book-chart"), this.#rows.length ? "" : absence);
  }

  #showHead(book, risk) {
    const row = pointedRow(this.#rows);
    const ms = row ? format.toMs(row.time_ns) : Date.parse(book.time);
    setText(byId("book-name"), book.book);
    const condition = state.connection === "live" ? book.state : "unknown";
    byId("book-state").dataset.state = condition;
    setText(byId("book-state"), { live: "Live", stale: "Stale", unknown: "Unknown" }[condition] ?? "Warming up");
    setText(byId("book-as-of"), Number.isFinite(ms) ? `${format.moment(ms)} ${format.zoneName()}` : "");
    for (const node of byId("book-figures").querySelectorAll("dd")) {
      setText(node, format.money((row ?? risk)?.[node.dataset.field]));
    }
    const { unpriced } = row ?? book;
    const notes = [
      unpriced && `The risk of ${format.count(unpriced, "position")} is not fully known.`,
      book.notice && `It ${book.notice}.`,
    ];
    setNotice(byId("book-notice"), notes.filter(Boolean).join(" "));
  }
}

/** The unpriced come first, and then the largest parts. */
function showShares(holdings, horizonS) {
  const risk = holdings?.risks.find((each) => each.horizon_s === horizonS);
  const [parts, unpriced] = [risk?.contributions, risk?.unpriced].map((bySymbol) => new Map(Object.entries(bySymbol ?? {})));
  const rows = Object.entries(holdings?.positions ?? {}).map(([symbol, amount]) => ({
    symbol,
    amount,
    share: parts.get(symbol) / risk?.sd,
    why: unpriced.get(symbol)?.replace("_", " "),
  }));
  const size = ({ share }) => Math.abs(share) || 0;
  const largest = Math.max(...rows.map(size)) || 1;
  rows.sort((a, b) => !a.why - !b.why || size(b) - size(a));
  const rowOf = ({ symbol, amount, share, why }) => {
    const gauge = element("div", { className: "gauge" });
    gauge.style.setProperty("--value", share / largest || 0);
    return element(
      "tr",
      { onclick: () => show("symbol", [symbol]) },
      element("td", { title: symbol }, element("button", {}, symbol)),
      element("td", {}, format.money(amount)),
      element("td", { className: why ? "doubt" : "scale" }, why ?? gauge),
      element("td", {}, format.percent(share)),
    );
  };
  const more = rows.length - LISTED_POSITIONS;
  const rest = more > 0 ? [element("tr", {}, element("td", { colSpan: 4 }, `and ${format.fixed(more, 0)} more`))] : [];
  byId("shares").querySelector("tbody").replaceChildren(...rows.slice(0, LISTED_POSITIONS).map(rowOf), ...rest);
}

function showJumps(jumps, book) {
  const rowOf = ({ time_ns: ns, sizes, symbols_trading: trading }) => {
    const members = Object.entries(sizes).sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
    const largest = members.slice(0, LISTED_MEMBERS).map(([symbol, size]) => `${symbol} ${format.jumpSize({ size })}`);
    return element(
      "tr",
      { onclick: () => showMoment("book", [book], format.toMs(ns)) },
      element("td", {}, element("button", {}, format.moment(format.toMs(ns)))),
      element("td", {}, `${members.length} of ${trading}`),
      element("td", { className: "members" }, largest.join(", ")),
    );
  };
  byId("common-jumps").querySelector("tbody").replaceChildren(...jumps.toReversed().map(rowOf));
}
