// The chosen symbol: its figures, its charts and its jumps.

import { Forecasts } from "./ahead.js";
import { Charts } from "./charts.js";
import { byId, element, setNotice, setText } from "./dom.js";
import * as format from "./format.js";
import { currentEstimate, usualRatio } from "./market.js";
import { Releases } from "./releases.js";
import { Series } from "./series.js";

const CHART_POINTS = 1_200;
const AROUND_JUMP_MS = 15 * 60_000;
const LISTED_JUMPS = 100;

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
  /** A fixed span that the reader has zoomed to, or null while the charts follow the market. */
  zoom = null;
  #series = null;
  #forecasts = null;
  #releases = null;
  #drawn = null;
  #drawnAhead = null;
  #drawnReleases = null;
  #listed = null;
  #pointed = null;

  constructor({ changed }) {
    this.changed = changed;
    this.charts = new Charts(byId("charts"), {
      pointed: (estimate) => {
        if (estimate !== this.#pointed) changed();
        this.#pointed = estimate;
      },
      zoomed: (span) => this.zoomTo(span),
    });
    byId("charts").addEventListener("dblclick", () => this.zoomTo(null));
  }

  zoomTo(span) {
    this.zoom = span;
    this.reset();
    this.changed();
  }

  /** Load the history afresh. */
  reset() {
    this.#series = null;
  }

  /** Draw again, in another theme or time zone. */
  repaint() {
    this.#drawn = this.#listed = null;
  }

  /** The chosen symbol's stored alerts. */
  get alerts() {
    return this.#series?.alerts ?? [];
  }

  /** Hear of a jump or an alert. */
  mark(name, event) {
    if (event.symbol === this.#series?.symbol) this.#series.mark({ [`${name}s`]: [event] });
  }

  render(row, span) {
    byId("detail").hidden = byId("jumps").hidden = !row;
    if (!row) return;
    if (this.#series?.symbol !== row.symbol) {
      this.#series = new Series(row.symbol, this.zoom ?? span, CHART_POINTS, { forCharts: true });
      this.#pointed = null;
      this.repaint();
    }
    if (this.#forecasts?.symbol !== row.symbol) this.#forecasts = new Forecasts(row.symbol);
    this.#forecasts.follow(currentEstimate(row), this.changed);
    const [series, forecasts] = [this.#series, this.#forecasts.list];
    series.follow(row.estimate, this.changed);
    if (this.#releases?.symbol !== row.symbol) this.#releases = new Releases(row.symbol);
    this.#releases.follow(series.estimates, this.changed);
    const releases = this.#releases.list;
    this.#showFigures(row);
    setNotice(byId("no-charts"), absence(row, series));
    if (this.#drawn === series.version && this.#drawnAhead === forecasts && this.#drawnReleases === releases) return;
    [this.#drawn, this.#drawnAhead, this.#drawnReleases] = [series.version, forecasts, releases];
    showRanges(forecasts);
    showRelease(this.zoom ? null : this.#releases.nextAfter(currentEstimate(row)));
    const jumps = series.visibleJumps();
    this.charts.show({
      estimates: series.estimates,
      jumps,
      episodes: series.visibleEpisodes(),
      releases,
      forecasts: this.zoom ? [] : forecasts,
      hint: this.zoom ? "Zoomed in. Choose a span to return." : "",
    });
    this.#listJumps(row.symbol, jumps);
  }

  #showFigures(row) {
    const estimate = this.#pointed ?? currentEstimate(row);
    setText(byId("name"), row.symbol);
    format.showState(byId("state"), row);
    setNotice(byId("notice"), row.notice ? `Note: ${row.notice}.` : "");
    const time = estimate && `${format.moment(format.toMs(estimate.time_ns))} ${format.zoneName()}`;
    setText(byId("as-of"), time ? `${this.#pointed ? "at the cursor," : "as of"} ${time}` : "");
    for (const node of byId("figures").querySelectorAll("[data-figure]")) {
      setText(node, estimate ? FIGURES[node.dataset.figure](estimate) : format.NONE);
    }
  }

  #listJumps(symbol, jumps) {
    const listed = jumps.slice(-LISTED_JUMPS).reverse();
    // Rebuilding an unchanged list would take the keyboard's focus away.
    const key = `${jumps.length} ${listed[0]?.seq}`;
    if (key === this.#listed) return;
    this.#listed = key;
    const total = jumps.length ? format.count(jumps.length, "jump") : "no jumps in this span";
    const part = listed.length < jumps.length ? `the last ${listed.length} of ` : "";
    setText(byId("jump-count"), `${symbol}: ${part}${total}`);
    byId("jumps").querySelector("tbody").replaceChildren(...listed.map((jump) => this.#jumpRow(jump)));
  }

  #jumpRow(jump) {
    const ms = format.toMs(jump.time_ns);
    const delay = format.duration(format.toMs(jump.detected_time_ns) - ms);
    const size = element("td", {}, format.jumpSize(jump));
    size.dataset.sign = format.direction(jump);
    const release = element("span", { className: "release", title: jump.release }, jump.release);
    const onclick = () => {
      this.zoomTo({ sinceMs: ms - AROUND_JUMP_MS, untilMs: ms + AROUND_JUMP_MS });
      byId("charts").focus();
    };
    return element(
      "tr",
      { onclick, title: "Zoom to this jump" },
      element("td", {}, element("button", {}, format.moment(ms, 12)), ...(jump.release ? [release] : [])),
      size,
      element("td", {}, `${format.fixed(jump.score, 1)} σ`),
      element("td", {}, `${format.count(jump.detected_tick - jump.tick, "tick")}, ${delay}`),
    );
  }
}

function showRanges(forecasts) {
  const move = (logReturn) => `±${format.basisPoints(logReturn)}`;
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
  return series.loaded ? "Too few estimates in this span. Choose a longer one." : "Loading…";
}
