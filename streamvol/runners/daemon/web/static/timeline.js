// A time axis on which nights, weekends and halts shrink to narrow breaks.

import { DAY_MS, clock, day, toMs, zoneOffsetMs } from "./format.js";

const MIN_BREAK_MS = 30 * 60_000;
const BREAK_RATIO = 15; // A break is this many times the usual step between points.
const BREAK_SHARE = 0.015; // Of the axis, for one break
const ALL_BREAKS_SHARE = 0.15;
const STEPS_MS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((n) => [n * 1000, n * 60_000]),
  ...[1, 2, 3, 6, 12].map((n) => n * 3_600_000),
  ...[1, 2, 7, 14, 28, 91, 364].map((n) => n * DAY_MS),
].sort((a, b) => a - b);

export class Timeline {
  /** Stretches of trading: { fromMs, toMs, x }, with x the position of `fromMs`. A unit of x is a millisecond. */
  stretches = [];

  constructor(estimates) {
    const times = estimates.map((estimate) => toMs(estimate.time_ns));
    const steps = times.slice(1).map((ms, i) => ms - times[i]).sort((a, b) => a - b);
    const longest = Math.max(MIN_BREAK_MS, BREAK_RATIO * (steps[steps.length >> 1] ?? 0));
    for (const ms of times) {
      const last = this.stretches.at(-1);
      if (last && ms - last.toMs <= longest) last.toMs = ms;
      else this.stretches.push({ fromMs: ms, toMs: ms });
    }
    const tradingMs = this.stretches.reduce((sum, s) => sum + s.toMs - s.fromMs, 0) || 1;
    this.breakWidth = tradingMs * Math.min(BREAK_SHARE, ALL_BREAKS_SHARE / this.stretches.length);
    let x = 0;
    for (const stretch of this.stretches) {
      stretch.x = x;
      x += stretch.toMs - stretch.fromMs + this.breakWidth;
    }
    this.xs = times.map((ms) => this.position(ms));
    this.width = this.xs.at(-1) || 1;
  }

  position(ms) {
    const stretch = this.stretches.findLast((s) => s.fromMs <= ms);
    return stretch ? stretch.x + Math.min(ms - stretch.fromMs, stretch.toMs - stretch.fromMs + this.breakWidth / 2) : 0;
  }

  time(x) {
    const stretch = this.stretches.findLast((s) => s.x <= x) ?? this.stretches[0];
    return Math.min(stretch.fromMs + x - stretch.x, stretch.toMs);
  }

  /** At most `room` marks at round times: { x, label }. The first of each day shows the date too. */
  marks(room) {
    const spacing = this.width / room;
    const step = STEPS_MS.find((ms) => ms >= spacing) ?? spacing;
    const marks = [];
    for (const { fromMs, toMs: endMs, x } of this.stretches) {
      const offset = zoneOffsetMs(fromMs);
      const round = [];
      for (let ms = Math.ceil((fromMs + offset) / step) * step - offset; ms <= endMs; ms += step) round.push(ms);
      // A stretch shorter than a step is marked at its start.
      for (const ms of round.length ? round : [fromMs]) {
        const mark = { x: x + ms - fromMs, ms };
        if (!marks.length || mark.x - marks.at(-1).x >= 0.8 * spacing) marks.push(mark);
      }
    }
    return marks.map(({ x, ms }, i) => {
      if (step >= DAY_MS) return { x, label: day(ms) };
      const date = i && day(ms) === day(marks[i - 1].ms) ? "" : `\n${day(ms)}`;
      return { x, label: clock(ms, step < 60_000 ? 8 : 5) + date };
    });
  }
}
