// The list of the chosen symbol's jumps.

import { Drawn, byId, element, setText } from "./dom.js";
import * as format from "./format.js";
import { preferences } from "./preferences.js";
import { showMoment } from "./state.js";

const LISTED = 100;

export class JumpList {
  #drawn = new Drawn();

  render(series) {
    const jumps = series.visibleJumps();
    const listed = jumps.slice(-LISTED).reverse();
    setText(byId("jump-count"), `${series.symbol}: ${heading(series, listed.length, jumps.length)}`);
    // Rebuilding an unchanged list would take the keyboard's focus away.
    const sizes = listed.map((jump) => jump.size).join();
    if (!this.#drawn.differs(series.symbol, jumps.length, listed[0]?.seq, sizes, preferences.utc)) return;
    byId("jumps").querySelector("tbody").replaceChildren(...listed.map(jumpRow));
  }
}

function heading({ error, loaded }, listed, total) {
  if (error) return "jumps did not load";
  if (!loaded) return "jumps";
  if (!total) return "no jumps in this span";
  return (listed < total ? `the last ${listed} of ` : "") + format.count(total, "jump");
}

function jumpRow(jump) {
  const ms = format.toMs(jump.time_ns);
  const delay = format.duration(format.toMs(jump.detected_time_ns) - ms);
  const size = element("td", {}, format.jumpSize(jump));
  size.dataset.sign = format.direction(jump);
  const release = element("span", { className: "release", title: jump.release }, jump.release);
  return element(
    "tr",
    { onclick: () => showMoment("symbol", [jump.symbol], ms), title: "Zoom to this jump" },
    element("td", {}, element("button", {}, format.moment(ms, 12)), ...(jump.release ? [release] : [])),
    size,
    element("td", {}, `${format.fixed(jump.score, 1)} σ`),
    element("td", {}, `${format.count(jump.detected_tick - jump.tick, "tick")}, ${delay}`),
  );
}
