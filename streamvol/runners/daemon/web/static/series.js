// One symbol's history over a span of time: loaded from the daemon, then extended by live events.

import { getJson } from "./connection.js";
import { rfc3339, toMs } from "./format.js";
import { merged } from "./market.js";

const MAX_LOADS = 3; // At once
const RELOAD_MS = 2_000;
const MAX_MARKS = 1_000;
let loads = 0;

const timeOf = (event) => toMs(event.time_ns);

export class Series {
  estimates = [];
  jumps = [];
  alerts = [];
  loaded = false;
  error = "";
  /** Rises whenever there is something new to draw. */
  version = 0;
  #incomplete = true;
  #loadAfter = 0;
  #newest = null;

  /** `span` is { lastMs } to follow the market, or { sinceMs, untilMs } for a fixed stretch of time. */
  constructor(symbol, span, points, { forCharts = false } = {}) {
    Object.assign(this, { symbol, span, points, forCharts });
  }

  /** Catch up with the symbol's newest estimate, and call `changed` when history arrives. */
  follow(estimate, changed) {
    if (!estimate) return;
    if (estimate !== this.#newest) {
      // The stream skips estimates, so the last ones of a fixed span may be in stored history alone.
      if (this.#newest && this.#sideOf(estimate) !== this.#sideOf(this.#newest)) this.#incomplete = true;
      this.#newest = estimate;
      if (this.loaded) this.#extend(estimate);
    }
    // The charts have one place more, so that they never queue behind sparklines.
    const room = loads < MAX_LOADS + (this.forCharts ? 1 : 0);
    if (this.#incomplete && room && performance.now() >= this.#loadAfter) this.#load().then(changed);
  }

  mark({ jumps = [], alerts = [] }) {
    this.jumps = merged(this.jumps, jumps).slice(-MAX_MARKS);
    this.alerts = merged(this.alerts, alerts).slice(-MAX_MARKS);
    this.version++;
  }

  /** When each alert stood, as far as these estimates reach: { rule, fromMs, toMs }. */
  visibleEpisodes() {
    if (!this.estimates.length) return [];
    const [firstMs, lastMs] = [this.estimates[0], this.estimates.at(-1)].map(timeOf);
    const [episodes, open] = [[], new Map()];
    for (const alert of this.alerts) {
      const { rule, state } = alert;
      if (state === "raised") episodes.push(open.set(rule, { rule, fromMs: timeOf(alert), toMs: lastMs }).get(rule));
      else if (open.has(rule)) open.get(rule).toMs = Math.min(timeOf(alert), lastMs);
    }
    return episodes.filter(({ fromMs, toMs }) => fromMs <= toMs && toMs >= firstMs);
  }

  /** The jumps that belong on a chart of these estimates, oldest first. */
  visibleJumps() {
    const [first] = this.estimates;
    const { sinceMs = 0, untilMs = Infinity } = this.span;
    const within = (jump) => sinceMs <= timeOf(jump) && timeOf(jump) <= untilMs;
    return this.jumps.filter((jump) => within(jump) && jump.tick >= (first?.tick ?? 0));
  }

  async #load() {
    const asked = this.#newest;
    const { sinceMs = timeOf(asked) - this.span.lastMs, untilMs } = this.span;
    const query = new URLSearchParams({ symbol: this.symbol, points: this.points, since: rfc3339(sinceMs) });
    if (untilMs) query.set("until", rfc3339(untilMs));
    if (this.forCharts) query.set("marks", "");
    this.#incomplete = false;
    this.#loadAfter = Infinity;
    loads++;
    try {
      const history = await getJson(`page/history?${query}`);
      this.estimates = newestRun(history.estimates);
      this.mark(history);
      Object.assign(this, { loaded: true, error: "" });
      this.#extend(this.#newest);
      // Asking again can only help if the market has moved on since.
      this.#incomplete &&= this.#newest !== asked;
    } catch (error) {
      this.error = error.message;
      this.#incomplete = true;
    } finally {
      loads--;
      this.#loadAfter = performance.now() + RELOAD_MS;
      this.version++;
    }
  }

  /** −1 before a fixed span, 1 after it, and otherwise 0. */
  #sideOf(estimate) {
    return (timeOf(estimate) > this.span.untilMs) - (timeOf(estimate) < this.span.sinceMs);
  }

  #extend(estimate) {
    const { estimates } = this;
    const last = estimates.at(-1);
    if (this.#sideOf(estimate) || (last && estimate.seq <= last.seq)) return;
    this.version++;
    if (!last || estimate.time_ns < last.time_ns) {
      // A replay has started over.
      this.estimates = [estimate];
      this.#incomplete = true;
      return;
    }
    const now = timeOf(estimate);
    const stepMs = (now - timeOf(estimates[0])) / this.points;
    // In a fast replay the stream skips minutes at a time, and only stored history has what lay between.
    if (estimate.seq > last.seq + 1 && now - timeOf(last) > Math.max(3 * stepMs, 5_000)) this.#incomplete = true;
    // Of the estimates in one step the highest stays, as in loaded history.
    if (estimates.length > 3 && timeOf(last) - timeOf(estimates.at(-3)) < stepMs) {
      estimates.splice(last.volatility >= estimates.at(-2).volatility ? -2 : -1, 1);
    }
    estimates.push(estimate);
    if (this.span.lastMs) estimates.splice(0, estimates.findIndex((e) => timeOf(e) >= now - this.span.lastMs));
    if (estimates.length > 4 * this.points) {
      this.estimates = estimates.filter((e, i) => i % 2 === 0 || e === estimate);
      this.#incomplete = true;
    }
  }
}

function newestRun(estimates) {
  const start = estimates.findLastIndex((e, i) => i > 0 && e.time_ns < estimates[i - 1].time_ns);
  return estimates.slice(Math.max(start, 0));
}
