// The scheduled releases that matter to one symbol, past and coming.

import { getJson } from "./connection.js";
import { DAY_MS, rfc3339, toMs } from "./format.js";

const RELOAD_MS = 30_000;
const SOONEST_RELOAD_MS = 2_000;
const AHEAD_MS = 7 * DAY_MS;

export class Releases {
  /** Oldest first: { time_ns, name, minutes, sd }. */
  list = [];
  #covered = [Infinity, -Infinity];
  #loadedAt = -Infinity;

  constructor(symbol) {
    this.symbol = symbol;
  }

  /** Keep those from the first of `estimates` until some days after the last. */
  async follow(estimates, changed) {
    if (!estimates.length) return;
    const [fromMs, lastMs] = [estimates[0], estimates.at(-1)].map((estimate) => toMs(estimate.time_ns));
    const covers = this.#covered[0] <= fromMs && lastMs + AHEAD_MS / 2 <= this.#covered[1];
    if (performance.now() - this.#loadedAt < (covers ? RELOAD_MS : SOONEST_RELOAD_MS)) return;
    this.#loadedAt = Infinity;
    try {
      const span = [fromMs, lastMs + AHEAD_MS];
      const query = new URLSearchParams({ symbol: this.symbol, since: rfc3339(span[0]), until: rfc3339(span[1]) });
      [this.list, this.#covered] = [await getJson(`page/releases?${query}`), span];
      changed();
    } catch {
      // The list stays as it is until the next try.
    }
    this.#loadedAt = performance.now();
  }

  /** The first after that estimate. */
  nextAfter(estimate) {
    return estimate && this.list.find((release) => release.time_ns > estimate.time_ns);
  }
}
