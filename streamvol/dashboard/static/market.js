// The newest of everything that the daemon has said. Events are told apart by `seq`, never by time.

const newer = (old, event) => (old && old.seq > event.seq ? old : event);
const pairKey = (pair) => JSON.stringify([pair.symbol_a, pair.symbol_b]);

export class Market {
  /** By symbol: { symbol, state, warmUp, estimate, jump }. */
  rows = new Map();
  /** As in api/pairs. */
  pairs = new Map();

  reset(symbols, pairs) {
    this.rows = new Map(
      symbols.map(({ symbol, state, warm_up: warmUp, estimate, jump }) => [
        symbol,
        { symbol, state, warmUp, estimate, jump },
      ]),
    );
    this.pairs = new Map(pairs.map((pair) => [pairKey(pair), pair]));
  }

  hear(name, event) {
    if (name === "covolatility") {
      const pair = this.pairs.get(pairKey(event));
      if (pair) pair.covolatility = newer(pair.covolatility, event);
    } else if (name === "state") {
      Object.assign(this.#row(event.symbol), { state: event.state, warmUp: event.warm_up });
    } else if (name === "estimate" || name === "jump") {
      const row = this.#row(event.symbol);
      row[name] = newer(row[name], event);
    }
  }

  #row(symbol) {
    if (!this.rows.has(symbol)) {
      this.rows.set(symbol, { symbol, state: "live", warmUp: 1, estimate: null, jump: null });
    }
    return this.rows.get(symbol);
  }
}

/** Whether `event` came before a replay started over: an earlier tick than the estimate's, yet a later time. */
export const isFromEarlierRun = (event, estimate) => event.tick < estimate.tick && event.time_ns > estimate.time_ns;

export function lastJump({ jump, estimate }) {
  return jump && !(estimate && isFromEarlierRun(jump, estimate)) ? jump : null;
}
