// The view of one symbol: its figures, its charts and its jumps.

import { Forecasts } from "./ahead.js";
import { Charts } from "./charts.js";
import { Drawn, byId, element, setNotice, setText } from "./dom.js";
import * as format from "./format.js";
import { JumpList } from "./jumps.js";
import { currentEstimate, usualRatio } from "./market.js";
import { Releases } from "./releases.js";
import { Series } from "./series.js";
import { changed, period, state } from "./state.js";

const CHART_POINTS = 1_200;

const FIGURES = {
  volatility: (estimate) => format.percent(estimate.volatility),
  year: format.year,
  band: format.band,
  usual: (estimate) => format.percent(estimate.usual_volatility ?? NaN),
  ratio: (estimate) => format.ratio(usualRatio(estimate)),
  price: (estimate) => format.price(estimate.price),
  rate: (estimate) => format.rate(estimate.ticks_per_second),
  noise: (estimate) => format.basisPoints(estimate.noise_sd),
  block: (estimate) => format.count(estimate.block_ticks, "tick"),
};

export class Detail {
  /** The history that is charted, or null. */
  series = null;
  #charts = new Charts(byId("charts"));
  #jumps = new JumpList();
  #forecasts = null;
  #releases = null;
  #charted = new Drawn();
  #ahead = new Drawn();

  constructor(market) {
    this.market = market;
  }

  has([symbol]) {
    return this.market.rows.has(symbol);
  }

  hear(name, event) {
    const marks = { jump: "jumps", settled_jump: "jumps", alert: "alerts" }[name];
    if (marks && event.symbol === this.series?.symbol) this.series.mark({ [marks]: [event] });
  }

  reset() {
    this.series = null;
  }

  repaint() {
    [this.#charted, this.#ahead] = [new Drawn(), new Drawn()];
  }

  render() {
    const row = this.market.rows.get(state.names[0]);
    this.#load(row);
    const { series } = this;
    const [forecasts, releases] = [this.#forecasts.list, this.#releases.list];
    const newest = currentEstimate(row);
    const pointed = state.cursorMs && series.estimates.findLast((e) => format.toMs(e.time_ns) <= state.cursorMs);
    showFigures(row, pointed);
    // Past forecasts are not stored, and the present one says nothing of then.
    const isPast = Boolean(pointed) && pointed.seq !== newest?.seq;
    const release = state.zoom ? null : this.#releases.nextAfter(newest);
    if (this.#ahead.differs(forecasts, release, isPast)) {
      showRanges(isPast ? forecasts.map(withoutFigures) : forecasts);
      showRelease(release);
      byId("next-release").style.visibility = isPast ? "hidden" : "";
    }
    setNotice(byId("no-charts"), absence(row, series));
    if (!this.#charted.differs(series, series.version, forecasts, releases, state.momentMs)) return;
    this.#jumps.render(series);
    this.#charts.show({
      estimates: series.estimates,
      jumps: series.visibleJumps(),
      episodes: series.visibleEpisodes(),
      releases,
      forecasts: state.zoom ? [] : forecasts,
      hint: series.error && "Some history did not load. Trying again…",
    });
  }

  #load(row) {
    const { symbol } = row;
    if (this.series?.symbol !== symbol || JSON.stringify(this.series.span) !== JSON.stringify(period())) {
      this.series = new Series(symbol, period(), CHART_POINTS, { forCharts: true });
    }
    if (this.#forecasts?.symbol !== symbol) this.#forecasts = new Forecasts(symbol);
    if (this.#releases?.symbol !== symbol) this.#releases = new Releases(symbol);
    this.series.follow(row.estimate, changed);
    this.#forecasts.follow(currentEstimate(row), changed);
    this.#releases.follow(this.series.estimates, changed);
  }
}

function showFigures(row, pointed) {
  const estimate = pointed || currentEstimate(row);
  setText(byId("name"), row.symbol);
  format.showState(byId("state"), row);
  setNotice(byId("notice"), row.notice ? `Note: ${row.notice}.` : "");
  const time = estimate && `${format.moment(format.toMs(estimate.time_ns))} ${format.zoneName()}`;
  setText(byId("as-of"), time ? `${pointed ? "at the cursor," : "as of"} ${time}` : "");
  for (const node of byId("figures").querySelectorAll("[data-figure]")) {
    setText(node, estimate ? FIGURES[node.dataset.figure](estimate) : format.NONE);
  }
  const brief = (e) => [format.moment(format.toMs(e.time_ns)), FIGURES.price(e), FIGURES.volatility(e)].join(" · ");
  setNotice(byId("reading"), pointed ? brief(pointed) : "");
}

/** A forecast that keeps its place on the page, so that the charts do not move under the pointer. */
const withoutFigures = (ahead) => ({ ...ahead, move_95: NaN, move_99: NaN, touch_95: NaN, touch_99: NaN });

function showRanges(forecasts) {
  const move = (logReturn) => (Number.isNaN(logReturn) ? format.NONE : `±${format.basisPoints(logReturn)}`);
  const stops = ({ price }, touch) => [-touch, touch].map((each) => format.price(price * Math.exp(each))).join(" and ");
  const touches = (ahead) =>
    `Each is touched one time in 20: ${stops(ahead, ahead.touch_95)}. One time in 100: ${stops(ahead, ahead.touch_99)}.`;
  const figure = (ahead) =>
    element(
      "div",
      {},
      element("dt", {}, `${ahead.to_close ? "To the close" : `Next ${format.horizon(ahead.horizon_s)}`}, 95% / 99%`),
      element("dd", {}, `${move(ahead.move_95)} / ${move(ahead.move_99)}`),
      ...(ahead.price ? [element("dd", { className: "touch", title: touches(ahead) }, touchText(ahead))] : []),
    );
  byId("ahead").replaceChildren(...forecasts.map(figure));
}

const touchText = (ahead) => `touch ${format.basisPoints(ahead.touch_95)} / ${format.basisPoints(ahead.touch_99)}`;

function showRelease(release) {
  if (!release) return byId("next-release").replaceChildren();
  const ms = format.toMs(release.time_ns);
  const title = `${release.name}: as much variance as ${format.fixed(release.minutes, 0)} minutes of usual trading`;
  const when = element("dt", {}, `Next release, ${format.day(ms)} ${format.clock(ms, 5)}, σ ${format.basisPoints(release.sd)}`);
  byId("next-release").replaceChildren(element("div", { title }, when, element("dd", {}, release.name)));
}

/** Why there is nothing to chart, if so. */
function absence(row, series) {
  if (!currentEstimate(row)) return "The charts begin when warm-up ends.";
  if (series.estimates.length > 1) return "";
  if (series.error) return `History did not load: ${series.error}. Trying again…`;
  return series.loaded ? "Too few estimates are stored for this span." : "Loading…";
}
