// Alerts: those raised now in a strip, and recent ones in a list.

import { byId, element, setText } from "./dom.js";
import * as format from "./format.js";
import { merged } from "./market.js";
import { preferences } from "./preferences.js";

const CHIPS = 6;
const LISTED = 100;

const VALUES = {
  volatility: format.percent,
  volatility_ratio: (value) => `${format.ratio(value)} usual`,
  jump: (value) => `jump of ${format.basisPoints(value / 1e4)}`,
  fast_move: (value) => `move of ${format.fixed(value, 1)} σ`,
  stale: (value) => `silent for ${format.duration(1000 * value)}`,
};

function describe({ when, value, release, release_time_ns: dueNs }) {
  if (when === "release") return `${release} at ${format.clock(format.toMs(dueNs), 5)}`;
  return (VALUES[when]?.(value) ?? format.fixed(value, 2)) + (release ? ` at ${release}` : "");
}

export class AlertPanel {
  #drawn = null;

  constructor(market, { choose, changed }) {
    Object.assign(this, { market, choose });
    byId("alert-scope").addEventListener("click", ({ target }) => {
      if (!target.dataset.scope) return;
      preferences.alertScope = target.dataset.scope;
      changed();
    });
  }

  /** `own` is the stored history of the chosen symbol. */
  render(chosen, own) {
    const { raised, recentAlerts, alertsVersion } = this.market;
    // Rebuilding what is unchanged would take the keyboard's focus away.
    const key = JSON.stringify([alertsVersion, chosen, own.length, preferences.alertScope, preferences.utc]);
    if (key === this.#drawn) return;
    this.#drawn = key;
    const now = [...raised.values()].flatMap((rules) => [...rules.values()]);
    this.#showRaised(now.sort((a, b) => b.time_ns - a.time_ns));
    const ofChosen = () => merged(own, [...now, ...recentAlerts].filter(({ symbol }) => symbol === chosen));
    const listed = preferences.alertScope === "all" ? recentAlerts : ofChosen();
    byId("alerts").hidden = !recentAlerts.length;
    for (const button of byId("alert-scope").children) button.ariaPressed = button.dataset.scope === preferences.alertScope;
    byId("alerts").querySelector("tbody").replaceChildren(...listed.slice(-LISTED).reverse().map((a) => this.#row(a)));
    byId("no-alerts").hidden = listed.length > 0;
  }

  #showRaised(alerts) {
    const chips = alerts.slice(0, CHIPS).map((alert) => {
      const text = `${alert.rule}: ${describe(alert)}`;
      const properties = { onclick: () => this.choose(alert.symbol), title: `${alert.symbol} ${text}` };
      return element("button", properties, element("b", {}, alert.symbol), " ", text);
    });
    const more = alerts.length > CHIPS ? [`and ${format.fixed(alerts.length - CHIPS, 0)} more`] : [];
    byId("raised").hidden = !alerts.length;
    setText(byId("raised-count"), `${format.count(alerts.length, "alert")} raised`);
    byId("chips").replaceChildren(...chips, ...more);
  }

  #row(alert) {
    const text = (className, name) => element("td", { className, title: name }, name);
    const isRaised = alert.state === "raised";
    return element(
      "tr",
      { onclick: () => this.choose(alert.symbol) },
      element("td", {}, element("button", {}, format.moment(format.toMs(alert.time_ns)))),
      text("name", alert.symbol),
      text("name", alert.rule),
      element("td", { className: isRaised ? "raised" : "muted" }, isRaised ? describe(alert) : "cleared"),
    );
  }
}
