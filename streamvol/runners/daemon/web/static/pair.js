// The view of one pair: its correlation and its beta through time.

import { Drawn, byId, setNotice, setText } from "./dom.js";
import { Fetched } from "./fetched.js";
import * as format from "./format.js";
import { MinuteChart, historyQuery, pointedRow } from "./minute-chart.js";
import { doubtAbout } from "./pairs.js";
import { state } from "./state.js";

const label = (value) => format.fixed(value, 2);
const CHARTS = [
  { title: "Correlation", lines: [{ colour: "accent", value: (row) => row.correlation }], label, range: [-1, 1] },
  { title: "Beta of the first on the second", lines: [{ colour: "rate", value: (row) => row.beta }], label },
];

export class PairView {
  #history = new Fetched();
  #drawn = new Drawn();

  constructor(market) {
    this.market = market;
    this.charts = CHARTS.map((chart) => new MinuteChart(byId("pair-charts"), chart));
  }

  has(names) {
    return this.market.pairs.has(JSON.stringify(names));
  }

  hear() {}

  reset() {
    this.#history.reset();
  }

  repaint() {
    this.#drawn = new Drawn();
  }

  render() {
    const { names } = state;
    const { covolatility: newest } = this.market.pairs.get(JSON.stringify(names));
    const minuteMs = Math.floor(format.toMs(newest?.time_ns) / 60_000) * 60_000;
    const path = `api/pairs/${names.map(encodeURIComponent).join("/")}/history`;
    if (state.connection === "live") this.#history.want(path, `${path}?${historyQuery(minuteMs)}`, minuteMs);
    const { value, error } = this.#history;
    const rows = value ?? [];
    if (this.#drawn.differs(value)) this.charts.forEach((chart) => chart.show(rows));
    const absence = error ? `The history did not load: ${error}.` : value ? "It has no history in this time." : " ";
    setNotice(byId("no-pair-charts"), rows.length ? "" : absence);

    const pointed = pointedRow(rows);
    const shown = pointed ?? newest;
    const doubt = newest && !pointed && doubtAbout(newest, names.map((name) => this.market.rows.get(name)));
    const time = shown ? `${format.moment(format.toMs(shown.time_ns))} ${format.zoneName()}` : "Warming up";
    setText(byId("pair-name"), names.join(" × "));
    setText(byId("pair-as-of"), time + (doubt ? ` (${doubt})` : ""));
    for (const node of byId("pair-figures").querySelectorAll("dd")) setText(node, label(shown?.[node.dataset.field]));
  }
}
