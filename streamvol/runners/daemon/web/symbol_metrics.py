"""Each symbol's lines in a scrape. prometheus_client takes ten times as long for a line, and cannot pause."""

import math
import time

from streamvol.core.events import Alert
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.view import DaemonView, Survey, SymbolStatus
from streamvol.runners.shared.state_changes import published_state

MOST_FORECAST_SYMBOLS = 1_000
"""Forecasts are most of a symbol's series, and each takes time to make."""

_FEED = {
    "ticks_total": "Ticks received, dropped ones included.",
    "gaps_total": "Gaps in the publisher's seq.",
    "lost_ticks_total": "Ticks found missing, by seq or trade ids, even if they came later.",
    "jumps_total": "Jumps flagged.",
    "lag_seconds": "The newest tick's age on arrival.",
    "stale": "1 if the symbol's feed has gone silent.",
    "estimate_age_seconds": "Since the newest estimate's tick, by the clock of the ticks.",
}
# These two go by the fields of the events.
_ESTIMATE = {
    "volatility": "Annualised; 0.2 is 20% a year.",
    "volatility_low": "The lower end of the 90% band.",
    "volatility_high": "The upper end of the 90% band.",
    "usual_volatility": "What is usual at this time of day, annualised.",
    "price": "At the newest estimate.",
}
_FORECAST = {
    "volatility": "Expected over the horizon, annualised.",
    "move_95": "The absolute log return that is exceeded one time in 20.",
    "move_99": "The absolute log return that is exceeded one time in 100.",
    "touch_95": "The log return, on one side, that is touched on the way one time in 20.",
    "touch_99": "The log return, on one side, that is touched on the way one time in 100.",
}
_MEANINGS = {
    **_FEED,
    **_ESTIMATE,
    **{f"forecast_{field}": meaning for field, meaning in _FORECAST.items()},
    "state": "1 for the state that the symbol is in.",
    "alert_raised": "1 for each rule that is raised for a symbol.",
    "symbols_without_forecasts": f"Live symbols beyond the {MOST_FORECAST_SYMBOLS} whose forecasts are here.",
}


class _Lines:
    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self.families = {name: [_heading(name, meaning)] for name, meaning in _MEANINGS.items()}
        self.live_symbols = 0

    def add(self, name: str, labels: str, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self.families[name].append(f"streamvol_{name}{labels} {float(value)!r}\n".encode())

    def add_alert(self, alert: Alert) -> None:
        self.add("alert_raised", f'{{rule="{_escaped(alert.rule)}",symbol="{_escaped(alert.symbol)}"}}', 1)

    def add_symbol(self, status: SymbolStatus) -> None:
        symbol, estimate = f'symbol="{_escaped(status.symbol)}"', status.estimate
        labels, now_ns = f"{{{symbol}}}", time.time_ns() - status.clock_offset_ns
        feed = (
            *(status.ticks, status.gaps, status.ever_lost_ticks, status.jump.seq + 1 if status.jump else 0),
            *(status.lag_seconds, status.state == "stale"),
            max(now_ns - estimate.time_ns, 0) / 1e9 if estimate else None,
        )
        for name, value in zip(_FEED, feed, strict=True):
            self.add(name, labels, value)
        state = published_state(status.state, status.jump_suspected)
        self.add("state", f'{{state="{state}",{symbol}}}', 1)
        if status.state != "live":  # A gauge that kept its last value would look like a calm market.
            return
        for name in _ESTIMATE:
            self.add(name, labels, getattr(estimate, name, None))
        self.live_symbols += 1
        if self.live_symbols <= MOST_FORECAST_SYMBOLS:
            for ahead in self._view.forecasts(status.symbol):
                horizon = "close" if ahead.to_close else f"{ahead.horizon_s:.17g}"  # which would count down
                labels = f'{{horizon_s="{horizon}",{symbol}}}'
                for field in _FORECAST:
                    self.add(f"forecast_{field}", labels, getattr(ahead, field))


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")


def _heading(name: str, meaning: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP streamvol_{name} {meaning}\n# TYPE streamvol_{name} {kind}\n".encode()


async def symbol_metrics(view: DaemonView, survey: Survey) -> list[bytes]:
    """The text of each family."""
    lines = _Lines(view)
    await in_turns(lines.add_symbol, survey.statuses)
    await in_turns(lines.add_alert, view.raised())
    lines.add("symbols_without_forecasts", "", max(lines.live_symbols - MOST_FORECAST_SYMBOLS, 0))
    return await in_turns(b"".join, lines.families.values())
