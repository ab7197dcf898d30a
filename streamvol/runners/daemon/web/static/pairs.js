// The correlation of each configured pair.

import { byId, element, setText } from "./dom.js";
import { duration, fixed } from "./format.js";

const AGED_SECONDS = 60;

function emptyRow() {
  const gauge = element("td", { className: "scale" }, element("div", { className: "gauge" }));
  return element("tr", {}, element("td"), element("td"), gauge, element("td"));
}

export function renderPairs(pairs) {
  const body = byId("pairs").querySelector("tbody");
  byId("pairs").hidden = !pairs.size;
  while (body.rows.length > pairs.size) body.deleteRow(-1);
  [...pairs.values()].forEach(({ symbol_a: a, symbol_b: b, covolatility: event }, i) => {
    const row = body.rows[i] ?? body.appendChild(emptyRow());
    const [name, correlation, gauge, beta] = row.cells;
    const aged = event?.age_seconds > AGED_SECONDS;
    const age = aged ? ` (${duration(1000 * event.age_seconds)} old)` : "";
    row.classList.toggle("aged", !event || aged);
    setText(name, (name.title = `${a} × ${b}`));
    setText(correlation, event ? fixed(event.correlation, 2) + age : "Warming up");
    gauge.style.setProperty("--value", event?.correlation ?? 0);
    setText(beta, fixed(event?.beta, 2));
  });
}
