// Ties the page together: the connection, the reader's choices, and when to draw.

import { AlertPanel } from "./alerts.js";
import { follow, session } from "./connection.js";
import { Detail } from "./detail.js";
import { byId, setNotice, setText } from "./dom.js";
import { Market } from "./market.js";
import { renderPairs } from "./pairs.js";
import { preferences } from "./preferences.js";
import { SymbolTable } from "./symbols.js";

const THEMES = ["auto", "light", "dark"];
const deviceIsDark = matchMedia("(prefers-color-scheme: dark)");
const spanButtons = [...byId("spans").children];

const market = new Market();
const table = new SymbolTable(market, { choose, changed });
const detail = new Detail({ changed });
const alerts = new AlertPanel(market, { choose, changed });
let chosen = symbolInAddress();
let frame = 0;

function symbolInAddress() {
  return new URLSearchParams(location.hash.slice(1)).get("symbol");
}

function choose(symbol) {
  if (symbol === undefined) return;
  chosen = symbol;
  history.replaceState(null, "", `#${new URLSearchParams({ symbol })}`);
  changed();
}

/** Draw at the next frame: once, however many events arrive, and never in a hidden tab. */
function changed() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    render();
  });
}

function render() {
  const span = { lastMs: 1000 * preferences.spanSeconds };
  table.sortIfDue();
  chosen ??= table.order[0];
  const row = market.rows.get(chosen) ?? market.rows.get(table.order[0]);
  table.render(row?.symbol, span);
  renderPairs(market.pairs);
  detail.render(row, span);
  alerts.render(row?.symbol, detail.alerts);
  for (const button of spanButtons) {
    const current = button.dataset.seconds === preferences.spanSeconds;
    button.ariaPressed = current && !detail.zoom;
    if (current) setText(byId("trend"), Number.isFinite(span.lastMs) ? `Last ${button.textContent}` : "All history");
  }
}

function applyPreferences() {
  const { theme, utc } = preferences;
  document.documentElement.dataset.theme = theme !== "auto" ? theme : deviceIsDark.matches ? "dark" : "light";
  setText(byId("theme"), { auto: "Auto", light: "Light", dark: "Dark" }[theme]);
  setText(byId("zone"), utc ? "UTC" : "Local");
  detail.repaint();
  changed();
}

function showConnection(state, text, alert = "") {
  byId("connection").dataset.state = document.body.dataset.connection = state;
  setText(byId("connection"), text);
  setNotice(byId("alert"), alert);
}

function opened(...snapshot) {
  market.reset(...snapshot);
  table.reset();
  table.sortIfDue();
  detail.reset();
  showConnection("live", "Connected");
  changed();
}

function heard(events) {
  for (const [name, event] of events) {
    market.hear(name, event);
    if (name === "jump" || name === "alert") detail.mark(name, event);
    if (name === "retired") table.forget(event.symbol);
    if (name === "heartbeat") {
      setText(byId("daemon"), event.name);
      setNotice(byId("alert"), event.unready.length ? `The daemon is not ready: ${event.unready.join("; ")}` : "");
    }
  }
  changed();
}

function lost(reason) {
  const cause = reason ? `The daemon refused: ${reason}` : "The connection to the daemon is lost";
  showConnection("lost", "Reconnecting", `${cause}. These figures are out of date. Trying again…`);
}

async function connect() {
  byId("main").hidden = !(byId("sign-in").hidden = true);
  await follow({ connecting: () => showConnection("connecting", "Connecting"), opened, heard, lost });
  showConnection("locked", "Locked");
  byId("main").hidden = !(byId("sign-in").hidden = false);
  byId("refused").hidden = !session.token;
  byId("token").select();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  session.token = byId("token").value.trim();
  connect();
});
byId("spans").addEventListener("click", ({ target }) => {
  if (!target.dataset.seconds) return;
  preferences.spanSeconds = target.dataset.seconds;
  table.reset();
  detail.zoomTo(null);
});
byId("theme").addEventListener("click", () => {
  preferences.theme = THEMES[(THEMES.indexOf(preferences.theme) + 1) % THEMES.length];
  applyPreferences();
});
byId("zone").addEventListener("click", () => {
  preferences.utc = !preferences.utc;
  applyPreferences();
});
deviceIsDark.addEventListener("change", applyPreferences);
addEventListener("hashchange", () => choose(symbolInAddress() ?? undefined));
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && detail.zoom) detail.zoomTo(null);
  if (event.key === "/" && event.target.tagName !== "INPUT") {
    event.preventDefault();
    byId("search").select();
  }
});

// A token in a link moves out of the address bar, where it would be seen and bookmarked.
const linkedToken = new URLSearchParams(location.search).get("token");
if (linkedToken) {
  session.token = linkedToken;
  history.replaceState(null, "", location.pathname + location.hash);
}
applyPreferences();
connect();
