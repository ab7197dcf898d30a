// A book's risk at each minute, beside what it made over the horizon that followed.

import { toMs } from "./format.js";

/** As the daemon counts them: a minute ends ten seconds after the full one. */
const minuteOf = (row) => Math.floor((Math.floor(toMs(row.time_ns) / 10_000) + 5) / 6);

/** Each row has that horizon's figures, and `made`, unless no minute closed as the horizon ended. */
export function withOutcomes(history, horizonS) {
  let total = 0;
  const totals = new Map(history.map((row) => [minuteOf(row), (total += row.profit)]));
  return history.map((row) => {
    const minute = minuteOf(row);
    const made = totals.get(minute + horizonS / 60) - totals.get(minute);
    const risk = row.risks.find((each) => each.horizon_s === horizonS);
    return { ...risk, time_ns: row.time_ns, minute, unpriced: row.unpriced, made: Number.isNaN(made) ? null : made };
  });
}

export const isBeyond = (row, limit) => row.made !== null && Number.isFinite(row[limit]) && -row.made > row[limit];

/** How often the losses were exceeded, in stretches that do not overlap and in which all was priced. */
export function tally(rows, horizonS) {
  const tested = [];
  for (const row of rows) {
    const follows = !tested.length || row.minute >= tested.at(-1).minute + horizonS / 60;
    if (follows && row.made !== null && !row.unpriced && Number.isFinite(row.sd)) tested.push(row);
  }
  const [beyond95, beyond99] = ["loss_95", "loss_99"].map((limit) => tested.filter((r) => isBeyond(r, limit)).length);
  return tested.length ? `of ${tested.length} stretches, ${beyond95} beyond 95% and ${beyond99} beyond 99%` : "";
}
