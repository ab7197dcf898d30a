// Alerts: those raised now in a strip, and recent ones in a list.

import { Drawn, byId, element, setNotice, setText } from "./dom.js";
import * as format from "./format.js";
import { merged } from "./market.js";
import { preferences } from "./preferences.js";
import { changed, chosenSymbol, show, showMoment } from "./state.js";

const CHIPS = 6;
const MORE_CHIPS = 100;
const LISTED = 100;

const VALUES = {
  volatility: format.percent,
  volatility_ratio: (value) => `${format.ratio(value)} usual`,
  jump: (value) => `jump of ${format.basisPoints(value / 1e4)}`,
  fast_move: (value) => `move of ${format.fixed(value, 1)} σ`,
  loss_99: (value) => `99% loss of ${format.money(value)}`,
  stale: (value) => `silent for ${format.duration(1000 * value)}`,
};

function describe({ when, value, release, release_time_ns: dueNs }) {
  if (when === "release") return `${release} at ${format.clock(format.toMs(dueNs), 5)}`;
  return (VALUES[when]?.(value) ?? format.fixed(value, 2)) + (release ? ` at ${release}` : "");
}

/** The time of what raised an alert. A silence began before it was noticed. */
const onsetMs = ({ time_ns: ns, when, state, value }) =>
  format.toMs(ns) - (when === "stale" && state === "raised" ? 1000 * value : 0);

/** As `describe`, in words that stay true while the alert stands. */
const describeRaised = (alert) =>
  alert.when === "stale" ? `silent since ${format.day(onsetMs(alert))} ${format.clock(onsetMs(alert))}` : describe(alert);

export class AlertPanel {
  #drawn = new Drawn();
  #chips = CHIPS;
  #raised = { version: null, alerts: [] };

  constructor(market) {
    this.market = market;
    byId("alert-scope").addEventListener("click", ({ target }) => {
      if (!target.dataset.scope) return;
      preferences.alertScope = target.dataset.scope;
      changed();
    });
  }

  /** For the tab's title: the newest raised alert, and how many others there are. */
  headline() {
    const { 0: newest, length } = this.#raisedNow();
    return newest ? `▲ ${newest.symbol} ${newest.rule}${length > 1 ? ` +${length - 1}` : ""}` : "";
  }

  /** `series` is the history of the symbol that was last charted, if any. */
  render(series) {
    const { recentAlerts, alertsVersion } = this.market;
    const chosen = chosenSymbol();
    const { alerts: own = [], loaded, error } = (series?.symbol === chosen && series) || {};
    // Rebuilding what is unchanged would take the keyboard's focus away.
    const { alertScope, utc } = preferences;
    if (!this.#drawn.differs(alertsVersion, chosen, own.length, loaded, error, this.#chips, alertScope, utc)) return;
    const now = this.#raisedNow();
    this.#showRaised(now);
    const ofChosen = () => merged(own, [...now, ...recentAlerts].filter(({ symbol }) => symbol === chosen));
    const listed = alertScope === "all" ? recentAlerts : ofChosen();
    byId("alerts").hidden = !recentAlerts.length;
    for (const button of byId("alert-scope").children) button.ariaPressed = button.dataset.scope === alertScope;
    byId("alerts").querySelector("tbody").replaceChildren(...listed.slice(-LISTED).reverse().map((a) => this.#row(a)));
    const absence = error ? "This symbol's alerts did not load." : loaded ? "This symbol has had none." : "";
    setNotice(byId("no-alerts"), listed.length ? "" : absence);
  }

  /** Newest first. */
  #raisedNow() {
    const { raised, alertsVersion: version } = this.market;
    if (version !== this.#raised.version) {
      const alerts = [...raised.values()].flatMap((rules) => [...rules.values()]);
      this.#raised = { version, alerts: alerts.sort((a, b) => b.time_ns - a.time_ns) };
    }
    return this.#raised.alerts;
  }

  #showRaised(alerts) {
    const chips = alerts.slice(0, this.#chips).map((alert) => {
      const text = `${alert.rule}: ${describeRaised(alert)}`;
      const properties = { onclick: () => this.#open(alert), title: `${alert.symbol} ${text}` };
      return element("button", properties, element("b", {}, alert.symbol), " ", text);
    });
    const resize = (label, count) => {
      const onclick = () => {
        this.#chips = count;
        changed();
      };
      return element("button", { className: "more", onclick }, label);
    };
    const others = alerts.length - chips.length;
    const more = others ? [resize(`and ${format.fixed(others, 0)} more`, this.#chips + MORE_CHIPS)] : [];
    const fewer = chips.length > CHIPS ? [resize("fewer", CHIPS)] : [];
    byId("raised").hidden = !alerts.length;
    setText(byId("raised-count"), `${format.count(alerts.length, "alert")} raised`);
    byId("chips").replaceChildren(...chips, ...more, ...fewer);
  }

  #open(alert) {
    if (alert.when === "loss_99") return showMoment("book", [alert.symbol.slice("book:".length)], onsetMs(alert));
    const newest = this.market.rows.get(alert.symbol)?.estimate;
    // A silence is stamped by the daemon's clock, which in a replay is nowhere on the chart.
    const offChart = alert.when === "stale" && onsetMs(alert) > format.toMs(newest?.time_ns) + format.DAY_MS;
    if (offChart) show("symbol", [alert.symbol]);
    else showMoment("symbol", [alert.symbol], onsetMs(alert));
  }

  #row(alert) {
    const text = (className, name) => element("td", { className, title: name }, name);
    const isRaised = alert.state === "raised";
    return element(
      "tr",
      { onclick: () => this.#open(alert) },
      element("td", {}, element("button", {}, format.moment(format.toMs(alert.time_ns)))),
      text("name", alert.symbol),
      text("name", alert.rule),
      element("td", { className: isRaised ? "raised" : "muted" }, isRaised ? describe(alert) : "cleared"),
    );
  }
}
