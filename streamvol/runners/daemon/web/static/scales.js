// Vertical scales. Each has `place` (value to height), a `range` of heights, and `marks(room)` as values.

const LOG_RATIO = 6; // A peak this many times the median would flatten the rest of a linear chart.
const LOG_DEPTH = 30; // A logarithmic scale ends this many times below the median.
const BAND_HEADROOM = 1.5; // A band may reach this far above the highest value before it is cut off.

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function linear(low, high) {
  const marks = (room) => {
    const rough = (high - low) / room;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * [1, 2, 5, 10].find((n) => n * unit >= 0.85 * rough);
    const first = Math.ceil(low / step);
    const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
    return values.map((value) => ({ value, decimals: decimalsOf(step) }));
  };
  return { place: (value) => value, range: [low, high], marks };
}

function logarithmic(low, high) {
  const range = [Math.log10(low), Math.log10(high)];
  const marks = (room) => {
    const perDecade = room / (range[1] - range[0]);
    const multiples = perDecade >= 3 ? [1, 2, 5] : perDecade >= 1.6 ? [1, 3] : [1];
    const values = [];
    for (let power = Math.floor(range[0]); power <= range[1]; power += Math.ceil(0.7 / perDecade)) {
      values.push(...multiples.map((n) => n * 10 ** power));
    }
    return values.filter((v) => v >= low && v <= high).map((value) => ({ value, decimals: decimalsOf(value) }));
  };
  return { place: (value) => Math.log10(Math.max(value, low)), range, marks, logarithmic: true };
}

const decimalsOf = (step) => -Math.floor(Math.log10(step) + 1e-9);

/** Close around the values, as for a price. */
export function closeScale(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.08 * (high - low), 1e-5 * high);
  return linear(low - margin, high + margin);
}

/** For a positive quantity, its band and a reference line: from zero, or logarithmic if news has made a spike. */
export function sizeScale(values, lows = values, highs = values, references = []) {
  const [peak, middle] = [Math.max(...values), median(values)];
  const known = references.filter((value) => value !== null);
  const top = Math.max(Math.min(Math.max(...highs), BAND_HEADROOM * peak), ...known);
  if (middle > 0 && peak > LOG_RATIO * middle) {
    return logarithmic(Math.max(Math.min(...lows, ...known), middle / LOG_DEPTH) / 1.1, 1.1 * top);
  }
  return linear(0, 1.06 * top || 1);
}
