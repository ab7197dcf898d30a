// Ties the page together: the connection, the views, and the frame around them.

import { AlertPanel } from "./alerts.js";
import { BookView } from "./book.js";
import { BookList } from "./books.js";
import { follow, session } from "./connection.js";
import { Detail } from "./detail.js";
import { byId, setNotice, setText } from "./dom.js";
import { Market } from "./market.js";
import { PairView } from "./pair.js";
import { renderPairs } from "./pairs.js";
import { preferences } from "./preferences.js";
import { SpanButtons } from "./spans.js";
import { changed, drawWith, followSpan, setConnection, showByDefault, state } from "./state.js";
import { SymbolTable } from "./symbols.js";

const THEMES = ["auto", "light", "dark"];
const CONNECTIONS = { connecting: "Connecting", live: "Connected", lost: "Reconnecting", locked: "Locked" };
const deviceIsDark = matchMedia("(prefers-color-scheme: dark)");

const market = new Market();
const table = new SymbolTable(market);
const detail = new Detail(market);
const books = new BookList();
const alerts = new AlertPanel(market);
const spanButtons = [...document.querySelectorAll(".spans")].map((root) => new SpanButtons(root));

/**
 * The views, by their key in the address. One is shown at a time, in the elements with that `data-view`. Each has:
 *   has(names)         whether the daemon has that subject
 *   render()           draw what `state` asks for
 *   hear(name, event)  take an event of the stream
 *   reset()            forget what was loaded, after a break in the stream
 *   repaint()          draw everything at the next `render`, in another theme or time zone
 */
const views = new Map([
  ["symbol", detail],
  ["book", new BookView(books)],
  ["pair", new PairView(market)],
]);

function render() {
  showTitle();
  if (document.hidden) return;
  table.sortIfDue();
  if (!state.names.length && table.order.length) showByDefault("symbol", [table.order[0]]);
  showConnection();
  table.render();
  books.render();
  renderPairs(market);
  showView();
  alerts.render(detail.series);
}

function showTitle() {
  const informed = state.connection === "live" || state.connection === "hidden";
  const news = informed ? alerts.headline() : CONNECTIONS[state.connection];
  const title = [news, state.names.join(" × "), "streamvol"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

function showConnection() {
  const { connection } = state;
  byId("connection").dataset.state = document.body.dataset.connection = connection;
  setText(byId("connection"), CONNECTIONS[connection] ?? CONNECTIONS.connecting);
}

function showView() {
  const view = views.get(state.view);
  const found = view?.has(state.names);
  for (const node of document.querySelectorAll("[data-view]")) node.hidden = !found || node.dataset.view !== state.view;
  const missing = !found && state.names.length && state.connection === "live";
  setNotice(byId("missing"), missing ? `This daemon has no ${state.view} ${state.names.join(" × ")}.` : "");
  spanButtons.forEach((buttons) => buttons.render());
  if (found) view.render();
}

function applyPreferences() {
  const { theme, utc } = preferences;
  document.documentElement.dataset.theme = theme !== "auto" ? theme : deviceIsDark.matches ? "dark" : "light";
  setText(byId("theme"), { auto: "Auto", light: "Light", dark: "Dark" }[theme]);
  setText(byId("zone"), utc ? "UTC" : "Local");
  views.forEach((view) => view.repaint());
  changed();
}

function connectionIs(connection, warning = "") {
  if (connection !== "live") market.doubt();
  setNotice(byId("alert"), warning);
  setConnection(connection);
}

function startFrom(...snapshot) {
  market.reset(...snapshot);
  table.reset();
  views.forEach((view) => view.reset());
}

function opened(...snapshot) {
  startFrom(...snapshot);
  connectionIs("live");
}

function glimpsed(raised) {
  market.resetRaised(raised);
  connectionIs("hidden");
}

function heard(events) {
  for (const [name, event] of events) {
    market.hear(name, event);
    books.hear(name);
    views.forEach((view) => view.hear(name, event));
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
  connectionIs("lost", `${cause}. These figures are out of date. Trying again…`);
}

async function connect() {
  byId("main").hidden = !(byId("sign-in").hidden = true);
  await follow({ connecting: () => connectionIs("connecting"), opened, heard, glimpsed, lost });
  startFrom([], [], [], []);
  setText(byId("daemon"), "");
  connectionIs("locked");
  byId("main").hidden = !(byId("sign-in").hidden = false);
  byId("refused").hidden = !session.token;
  byId("token").select();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  session.token = byId("token").value.trim();
  connect();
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
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && state.zoom) followSpan();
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
drawWith(render);
applyPreferences();
connect();
