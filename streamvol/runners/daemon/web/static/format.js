// Numbers and times as text.

import { preferences } from "./preferences.js";

export const NONE = "–";
export const DAY_MS = 86_400_000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const LONG_UNITS = [[DAY_MS, "d"], [3_600_000, "h"], [60_000, "min"]];
const MONEY_UNITS = [[1e9, " bn"], [1e6, " m"]];
const STATES = { live: "Live", stale: "Stale", closed: "Closed", unknown: "Unknown" };
const formats = new Map();

/** JSON.parse has rounded `ns` to a multiple of 256 or more, so only its microseconds mean anything. */
export const toMs = (ns) => Math.round(ns / 1e3) / 1e3;

export const rfc3339 = (ms) => new Date(Math.max(ms, 0)).toISOString();

export function fixed(value, decimals) {
  const digits = Math.max(0, Math.min(decimals, 20));
  if (!formats.has(digits)) {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
    formats.set(digits, new Intl.NumberFormat("en-US", options));
  }
  return Number.isFinite(value) ? formats.get(digits).format(value).replace("-", "−") : NONE;
}

function significant(value, digits, mostDecimals = 20) {
  const magnitude = value ? Math.floor(Math.log10(Math.abs(value))) : 0;
  return fixed(value, Math.min(digits - 1 - magnitude, mostDecimals));
}

const withUnit = (value, text) => (Number.isFinite(value) ? text : NONE);

export const count = (n, noun) => `${fixed(n, 0)} ${noun}${n === 1 ? "" : "s"}`;
export const percent = (share) => withUnit(share, `${significant(100 * share, 3, 2)}%`);
export const band = (estimate) => `${percent(estimate.volatility_low)} – ${percent(estimate.volatility_high)}`;
export const ratio = (value) => withUnit(value, `${significant(value, value < 1 ? 2 : 3, 2)}×`);
export const price = (value) => significant(value, value >= 1e4 ? 7 : 6);
export const rate = (perSecond) => significant(perSecond, perSecond < 1 ? 2 : 3, 4);
export const basisPoints = (logReturn) => withUnit(logReturn, `${significant(1e4 * logReturn, 3, 2)} bp`);
export const jumpSize = (jump) => `${jump.size > 0 ? "+" : ""}${basisPoints(jump.size)}`;
export const direction = (jump) => (jump.size > 0 ? "up" : "down");

export function money(amount) {
  const [size, unit] = MONEY_UNITS.find(([size]) => Math.abs(amount) >= size) ?? [1, ""];
  return withUnit(amount, amount ? significant(amount / size, 3, 2) + unit : "0");
}

export function horizon(seconds) {
  if (seconds < 60) return `${+seconds.toFixed(1)} s`;
  return seconds % 3600 && seconds < 7200 ? `${+(seconds / 60).toFixed(1)} min` : `${+(seconds / 3600).toFixed(1)} h`;
}

export function duration(ms) {
  if (ms < 1000) return `${fixed(ms, 0)} ms`;
  const [size, unit] = LONG_UNITS.find(([size]) => ms >= 2 * size) ?? [1000, "s"];
  return `${significant(ms / size, 2)} ${unit}`;
}

/** How far the chosen zone's clock is ahead of UTC at `ms`. */
export const zoneOffsetMs = (ms) => (preferences.utc ? 0 : -60_000 * new Date(ms).getTimezoneOffset());

export const zoneName = () => (preferences.utc ? "UTC" : "local time");

const onTheWall = (ms) => new Date(Math.floor(ms) + zoneOffsetMs(ms));

/** The time of day: 5 characters give minutes, 8 seconds and 12 milliseconds. */
export const clock = (ms, length = 8) => onTheWall(ms).toISOString().slice(11, 11 + length);

export function day(ms) {
  const date = onTheWall(ms);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

export const moment = (ms, length = 8) => `${day(ms)} ${onTheWall(ms).getUTCFullYear()}, ${clock(ms, length)}`;

/** Fill a `.state` element. */
export function showState(node, { state, warm_up: warmUp }, { brief = false } = {}) {
  const progress = `${Math.floor(100 * warmUp)}%`;
  const text = STATES[state] ?? (brief ? progress : `Warming up, ${progress}`);
  if (node.textContent === text) return;
  node.textContent = text;
  node.dataset.state = state;
  node.title = { warming_up: "Warming up", stale: "No usable ticks", closed: "Its market is closed" }[state] ?? "";
  node.style.setProperty("--progress", warmUp);
}

export const year = (estimate) => count(Math.round(estimate.seconds_per_year / 3_600), "hour");
