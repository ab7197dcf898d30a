// The correlation of each configured pair.

import { byId, element, setText } from "./dom.js";
import { duration, fixed } from "./format.js";
import { show, state } from "./state.js";

const AGED_SECONDS = 60;
const STOPPED = ["unknown", "stale", "closed"];

function emptyRow() {
  const gauge = element("td", { className: "scale" }, element("div", { className: "gauge" }));
  return element("tr", {}, element("td", {}, element("button")), element("td"), gauge, element("td"));
}

/** Why a correlation is not current, if so. Its own age grows only while one of its legs trades. */
export function doubtAbout({ age_seconds: seconds }, legs) {
  if (seconds > AGED_SECONDS) return `${duration(1000 * seconds)} old`;
  return STOPPED.find((stop) => legs.some((leg) => leg?.state === stop));
}

export function renderPairs({ pairs, rows }) {
  const body = byId("pairs").querySelector("tbody");
  byId("pairs").hidden = !pairs.size;
  while (body.rows.length > pairs.size) body.deleteRow(-1);
  [...pairs.values()].forEach(({ symbol_a: a, symbol_b: b, covolatility: event }, i) => {
    const row = body.rows[i] ?? body.appendChild(emptyRow());
    const [name, correlation, gauge, beta] = row.cells;
    const doubt = event && doubtAbout(event, [rows.get(a), rows.get(b)]);
    row.classList.toggle("aged", !event || Boolean(doubt));
    row.onclick = () => show("pair", [a, b]);
    row.ariaCurrent = state.view === "pair" && state.names[0] === a && state.names[1] === b;
    setText(name.firstChild, (name.title = `${a} × ${b}`));
    setText(correlation, event ? fixed(event.correlation, 2) + (doubt ? ` (${doubt})` : "") : "Warming up");
    gauge.style.setProperty("--value", event?.correlation ?? 0);
    setText(beta, fixed(event?.beta, 2));
  });
}
