// What the page shows, in one place. Every part reads `state`, and changes it only through this module.
//
// The address holds all that a reader could bookmark: #symbol=IBM&span=1h, or with a zoom,
// #symbol=IBM&since=…&until=…&at=…. Any other key names a view, and its values the view's subject.

import { rfc3339 } from "./format.js";

const MINUTE_MS = 60_000;
const AROUND_MOMENT_MS = 15 * MINUTE_MS;
const DEFAULT_SPAN = "24h";
const TIME_KEYS = ["span", "since", "until", "at"];

/** The spans that follow the market, by their names in the address. */
export const SPANS = new Map([
  ["15m", { label: "15 min", lastMs: 15 * MINUTE_MS }],
  ["1h", { label: "1 h", lastMs: 60 * MINUTE_MS }],
  ["6h", { label: "6 h", lastMs: 360 * MINUTE_MS }],
  ["24h", { label: "24 h", lastMs: 1440 * MINUTE_MS }],
  ["all", { label: "All", lastMs: Infinity }],
]);

/**
 * From the address:
 *   view, names  the kind of thing shown and its name, or names: "symbol" and ["IBM"]
 *   span         a key of SPANS
 *   zoom         { sinceMs, untilMs }, which stands in for the span, or null
 *   momentMs     the time of the alert or jump that was chosen, or null
 * Of this visit alone:
 *   cursorMs     the time that the reader points at, or null
 *   connection   connecting, live, lost, locked, or hidden while the tab is
 */
export let state = Object.freeze({ ...inAddress(), cursorMs: null, connection: "connecting" });

let render = null;
let frame = 0;

function inAddress() {
  const query = new URLSearchParams(location.hash.slice(1));
  const [view] = [...query].find(([key, value]) => value && !TIME_KEYS.includes(key)) ?? ["symbol"];
  const [sinceMs, untilMs, atMs] = ["since", "until", "at"].map((key) => Date.parse(query.get(key)));
  return {
    view,
    names: query.getAll(view).filter(Boolean),
    span: SPANS.has(query.get("span")) ? query.get("span") : DEFAULT_SPAN,
    zoom: sinceMs < untilMs ? { sinceMs, untilMs } : null,
    momentMs: Number.isNaN(atMs) ? null : atMs,
  };
}

function addressOf({ view, names, span, zoom, momentMs }) {
  const query = new URLSearchParams(names.map((name) => [view, name]));
  if (span !== DEFAULT_SPAN) query.set("span", span);
  const times = { since: zoom?.sinceMs, until: zoom?.untilMs, at: momentMs };
  for (const [key, ms] of Object.entries(times)) if (Number.isFinite(ms)) query.set(key, rfc3339(ms));
  return `#${query}`.replaceAll("%3A", ":");
}

function update(changes) {
  state = Object.freeze({ ...state, ...changes });
  changed();
}

const followAddress = () => update({ ...inAddress(), cursorMs: null });

function go(changes, { replace = false } = {}) {
  const address = addressOf({ ...state, zoom: null, momentMs: null, ...changes });
  if (address === location.hash) return;
  history[replace ? "replaceState" : "pushState"](null, "", address);
  followAddress();
}

/** Call `draw` after each change from now on. */
export function drawWith(draw) {
  render = draw;
  addEventListener("hashchange", followAddress);
}

/** Draw at the next frame: once, however many events arrive. A hidden tab has no frames, only a title. */
export function changed() {
  if (document.hidden) return render();
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    render();
  });
}

/** Show a subject as it is now. With `{ replace: true }`, Back passes over what was shown before. */
export const show = (view, names, options) => go({ view, names }, options);

/** Give an address that names no subject this one, and keep its times. */
export const showByDefault = (view, names) => go({ ...state, view, names }, { replace: true });

/** Show a subject around a moment, and mark that. */
export function showMoment(view, names, momentMs) {
  go({ view, names, momentMs, zoom: { sinceMs: momentMs - AROUND_MOMENT_MS, untilMs: momentMs + AROUND_MOMENT_MS } });
  // On a phone the charts are far from the lists. This runs after the drawing, which may first unhide them.
  requestAnimationFrame(() => {
    const charts = document.querySelector(".view:not([hidden]) .charts");
    charts?.scrollIntoView({ block: "nearest" });
    charts?.focus();
  });
}

export const zoomTo = (zoom) => go({ zoom, momentMs: state.momentMs });

/** Leave any zoom, and follow the market. */
export const followSpan = (span = state.span) => go({ span });

export function pointAt(cursorMs) {
  if (cursorMs !== state.cursorMs) update({ cursorMs });
}

export const setConnection = (connection) => update({ connection });

/** The stretch of time to chart, as a `Series` takes it. */
export const period = () => state.zoom ?? { lastMs: SPANS.get(state.span).lastMs };

/** The chosen symbol, if a symbol is what is shown. */
export const chosenSymbol = () => (state.view === "symbol" ? state.names[0] : undefined);
