// The newest of everything that the daemon has said. Events are told apart by `seq`, never by time.

const RECENT_ALERTS = 100;

const newer = (old, event) => (old && old.seq > event.seq ? old : event);
const pairKey = (pair) => JSON.stringify([pair.symbol_a, pair.symbol_b]);

export class Market {
  /** As in api/symbols, by symbol. */
  rows = new Map();
  /** As in api/pairs. */
  pairs = new Map();
  /** The alerts that are raised now, by symbol and then by rule. */
  raised = new Map();
  /** Of all symbols, oldest first. */
  recentAlerts = [];
  alertsVersion = 0;

  reset(symbols, pairs, raised, recentAlerts) {
    this.resetRaised(raised);
    this.recentAlerts = recentAlerts;
    this.rows = new Map(symbols.map((row) => [row.symbol, row]));
    this.pairs = new Map(pairs.map((pair) => [pairKey(pair), pair]));
  }

  resetRaised(raised) {
    this.raised = new Map();
    raised.forEach((alert) => this.#turn(alert));
    this.alertsVersion++;
  }

  /** Without the stream, no symbol is known to be live, stale or closed. */
  doubt() {
    for (const row of this.rows.values()) if (row.state !== "warming_up") row.state = "unknown";
  }

  hear(name, event) {
    if (name === "covolatility") {
      const pair = this.pairs.get(pairKey(event));
      if (pair) pair.covolatility = newer(pair.covolatility, event);
    } else if (name === "alert") {
      this.#turn(event);
      const known = this.recentAlerts.some(({ symbol, seq }) => symbol === event.symbol && seq === event.seq);
      if (!known) this.recentAlerts = [...this.recentAlerts, event].slice(-RECENT_ALERTS);
      this.alertsVersion++;
    } else if (name === "retired") {
      this.rows.delete(event.symbol);
    } else if (name === "state") {
      Object.assign(this.#row(event.symbol), event);
    } else if (name === "estimate" || name === "jump") {
      const row = this.#row(event.symbol);
      row[name] = newer(row[name], event);
    } else if (name === "settled_jump") {
      this.hear("jump", event);
    }
  }

  #turn(alert) {
    const rules = this.raised.get(alert.symbol) ?? new Map();
    if (alert.state === "raised") rules.set(alert.rule, alert);
    else rules.delete(alert.rule);
    if (rules.size) this.raised.set(alert.symbol, rules);
    else this.raised.delete(alert.symbol);
  }

  #row(symbol) {
    if (!this.rows.has(symbol)) {
      this.rows.set(symbol, { symbol, state: "live", warm_up: 1, estimate: null, jump: null });
    }
    return this.rows.get(symbol);
  }
}

/** One symbol's events from both lists, each once, in order. */
export const merged = (some, more) =>
  [...new Map([...some, ...more].map((event) => [event.seq, event])).values()].sort((a, b) => a.seq - b.seq);

/** The volatility over what is usual at this time of day, once that is learned. */
export const usualRatio = (estimate) =>
  estimate?.usual_volatility ? estimate.volatility / estimate.usual_volatility : undefined;

/** The newest estimate, unless a replay has started over since and is warming up. */
export const currentEstimate = (row) => (row.state === "warming_up" ? null : row.estimate);

/** The newest jump, unless a replay has started over since: then it has an earlier tick, yet a later time. */
export function lastJump({ state, jump, estimate }) {
  if (!jump || state === "warming_up") return null;
  return estimate && jump.tick < estimate.tick && jump.time_ns > estimate.time_ns ? null : jump;
}
