// The newest of everything that the daemon has said. Events are told apart by `seq`, never by time.

const newer = (old, event) => (old && old.seq > event.seq ? old : event);
const pairKey = (pair) => JSON.stringify([pair.symbol_a, pair.symbol_b]);

export class Market {
  /** As in api/symbols, by symbol. */
  rows = new Map();
  /** As in api/pairs. */
  pairs = new Map();

  reset(symbols, pairs) {
    this.rows = new Map(symbols.map((row) => [row.symbol, row]));
    this.pairs = new Map(pairs.map((pair) => [pairKey(pair), pair]));
  }

  hear(name, event) {
    if (name === "covolatility") {
      const pair = this.pairs.get(pairKey(event));
      if (pair) pair.covolatility = newer(pair.covolatility, event);
    } else if (name === "state") {
      Object.assign(this.#row(event.symbol), event);
    } else if (name === "estimate" || name === "jump") {
      const row = this.#row(event.symbol);
      row[name] = newer(row[name], event);
    }
  }

  #row(symbol) {
    if (!this.rows.has(symbol)) {
      this.rows.set(symbol, { symbol, state: "live", warm_up: 1, estimate: null, jump: null });
    }
    return this.rows.get(symbol);
  }
}

/** The newest estimate, unless a replay has started over since and is warming up. */
export const currentEstimate = (row) => (row.state === "warming_up" ? null : row.estimate);

/** The newest jump, unless a replay has started over since: then it has an earlier tick, yet a later time. */
export function lastJump({ state, jump, estimate }) {
  if (!jump || state === "warming_up") return null;
  return estimate && jump.tick < estimate.tick && jump.time_ns > estimate.time_ns ? null : jump;
}
