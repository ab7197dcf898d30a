"""What a replay of any length keeps for its plot."""

from collections import deque
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamvol.core.events import Alert, Forecast
from streamvol.core.horizons import LONGEST_HORIZON_S
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Step
from streamvol.estimators.live.updates import Updates, plot_updates
from streamvol.plots.canvas import MOST_SYMBOLS
from streamvol.plots.trading_time import TradingTime

_MOST_ROWS, _COLUMNS, _MOST_JUMPS, _MOST_ALERTS = 60_000, 4_000, 2_000, 10_000
_AHEAD_SECONDS, _CONE_POINTS = 1_800.0, 30


class UpdateHistory:
    """Keeps the outline of the first six symbols to give an estimate, and the names of the others."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Updates]] = {}
        self._rows: dict[str, int] = {}
        self._others: dict[str, Updates] = {}
        self._alerts: dict[str, deque[Alert]] = {}

    def add_step(self, step: Step) -> None:
        owners, jumpers = step.slots[step.estimate_at], step.slots[step.jump_at]
        eventful = dict.fromkeys([*owners.tolist(), *jumpers.tolist()])
        for slot in eventful | dict.fromkeys(np.unique(step.slots).tolist()):
            symbol = step.symbols[slot]
            if symbol in self._parts or (slot in eventful and len(self._parts) < MOST_SYMBOLS):
                self.add(Updates(symbol, step.estimates[owners == slot], step.jumps[jumpers == slot]))
            elif symbol not in self._others:
                self.add(Updates(symbol, step.estimates[:0], step.jumps[:0]))
        for _, alert in step.alerts:
            if alert.symbol in self._parts:
                self._alerts.setdefault(alert.symbol, deque(maxlen=_MOST_ALERTS)).append(alert)

    def add(self, updates: Updates) -> None:
        """Take the next updates of one symbol."""
        symbol, rows = updates.symbol, len(updates.estimates) + len(updates.jumps)
        if rows and (symbol in self._parts or len(self._parts) < MOST_SYMBOLS):
            self._others.pop(symbol, None)
            self._parts.setdefault(symbol, []).append(updates)
            self._rows[symbol] = self._rows.get(symbol, 0) + rows
            if self._rows[symbol] > _MOST_ROWS:
                self._parts[symbol], self._rows[symbol] = [_thinned(_joined(self._parts[symbol]))], 0
        elif symbol not in self._parts and symbol not in self._others:
            self._others[symbol] = Updates(symbol, updates.estimates[:0].copy(), updates.jumps[:0].copy())

    def updates(self) -> list[Updates]:
        """One `Updates` for each symbol seen, empty for those that were not kept."""
        return [*map(_joined, self._parts.values()), *self._others.values()]

    def plot(self, engine: Engine, path: Path | None, tz: str) -> Figure:
        """Draw all this, and the range ahead of the last tick, as far as the longest horizon."""
        forecasts: list[Forecast] = []
        for estimator in (engine.instruments[symbol].estimator for symbol in self._parts):
            asked = [each.horizon_s for each in estimator.forecasts(engine.settings.forecast_horizons)]
            longest = np.clip(max(asked, default=_AHEAD_SECONDS), 60, LONGEST_HORIZON_S)
            cone = estimator.forecasts(np.unique(np.linspace(60, longest, _CONE_POINTS)))
            # Files mostly end at a close, where the cone would be a sliver that reads as a calm market.
            if len(cone) == 1 or len({each.variance for each in cone}) > 1:
                forecasts += cone
        alerts = [alert for own in self._alerts.values() for alert in own]
        return plot_updates(self.updates(), path, tz=tz, forecasts=forecasts, alerts=alerts)


def _joined(parts: list[Updates]) -> Updates:
    estimates, jumps = np.concatenate([p.estimates for p in parts]), np.concatenate([p.jumps for p in parts])
    return Updates(parts[0].symbol, estimates, jumps)


def _thinned(updates: Updates) -> Updates:
    estimates, jumps = updates.estimates, updates.jumps
    time_ns = estimates["time_ns"]
    rows = TradingTime([time_ns]).outline(time_ns, [estimates["price"], estimates["volatility"]], _COLUMNS)
    largest = np.sort(np.argsort(np.abs(jumps["size"]))[-_MOST_JUMPS:])
    return Updates(updates.symbol, estimates[rows], jumps[largest])
