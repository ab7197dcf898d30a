"""Events as they come: a table on a terminal, and plain lines anywhere else."""

import asyncio
import math
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamvol.cli import event_text
from streamvol.core.book_events import Risk
from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump
from streamvol.core.horizons import Horizon, in_order
from streamvol.core.tables import printable
from streamvol.protocol.encoding import Event

_TABLE_SECONDS = 0.2
_LINES_SECONDS = 1.0
_NEWS_SHOWN = 4
_HORIZONS_SHOWN = 2
_EXTRA_COLUMN_WIDTH = 14
_PAIRS_SHOWN = 3
_RISKS_SHOWN = 8
_TREND_POINTS = 20
_BARS = "▁▂▃▄▅▆▇█"
_STATE_STYLES = {"live": "green", "warming_up": "yellow", "stale": "red", "closed": "dim", "offline": "red"}
# Each column, and the width of the narrowest terminal that shows it.
_COLUMNS = {
    "Symbol": 0,
    "State": 0,
    "Time (UTC)": 70,
    "Price": 58,
    "Volatility": 0,
    "Year": 0,
    "90% band": 88,
    "Trend": 120,
    "Ticks/s": 98,
    "Jumps": 0,
}


@dataclass(slots=True)
class _Row:
    state: str | None = None
    warm_up: float = 0.0
    estimate: Estimate | None = None
    jumps: int = 0
    forecasts: dict[Horizon, Forecast] = field(default_factory=dict)
    raised: set[str] = field(default_factory=set)
    trend: deque[float] = field(default_factory=lambda: deque(maxlen=_TREND_POINTS))


class LiveTable:
    """Shows each symbol's newest values, and every jump and alert, on standard output.

    It has no thread: call `refresh` often, or run `keep_fresh`. `below` is drawn under the table and
    takes `below_lines`. If the output is not a terminal, each jump and alert is a line, and so are each
    symbol's newest values, once a second and at the end.
    """

    def __init__(
        self,
        title: str = "",
        *,
        below: RenderableType | None = None,
        below_lines: int = 1,
        console: Console | None = None,
    ) -> None:
        self.title = title
        self._below = below
        self._below_lines = below_lines
        self._console = console or Console(highlight=False)
        on_terminal = self._console.is_terminal and not self._console.is_dumb_terminal
        self._live = (
            Live(console=self._console, auto_refresh=False, redirect_stderr=sys.stderr.isatty())
            if on_terminal
            else None
        )
        self._rows: dict[str, _Row] = {}
        self._pairs: dict[tuple[str, str], Covolatility] = {}
        self._risks: dict[tuple[str, str, float], Risk] = {}
        self._news: deque[Jump | Alert] = deque(maxlen=_NEWS_SHOWN)
        self._horizons: tuple[Horizon, ...] = ()
        self._has_alerts = False
        self._unprinted: dict[object, Event | Risk] = {}
        self._refresh_at = self._sample_at = -math.inf

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        self.refresh()
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._refresh_at = -math.inf
            self.refresh()
        finally:
            if self._live:
                self._live.stop()

    def add(self, event: Event | Risk) -> None:
        """Take an event. Estimates may be left out, so long as the newest comes."""
        if isinstance(event, Covolatility):
            pair = event.symbol_a, event.symbol_b
            self._pairs[pair] = self._unprinted[pair] = event
        elif isinstance(event, Risk):
            key = "risk", event.book, event.horizon_s
            self._risks[key] = self._unprinted[key] = event
        elif isinstance(event, Estimate):
            self._row(event.symbol).estimate = self._unprinted[event.symbol] = event
        elif isinstance(event, Forecast):
            self._unprinted[event.symbol, event.horizon] = event
            self._horizons = in_order([*self._horizons, event.horizon])[:_HORIZONS_SHOWN]
            if event.horizon in self._horizons:
                self._row(event.symbol).forecasts[event.horizon] = event
        else:
            row = self._row(event.symbol)
            if isinstance(event, Jump):
                row.jumps += 1
            else:
                (row.raised.add if event.state == "raised" else row.raised.discard)(event.rule)
                self._has_alerts = True
            self._news.append(event)
            if not self._live:
                self._print([event])

    def set_state(self, symbol: str, state: str, warm_up: float = 0.0) -> None:
        """Show `symbol` as warming_up (with progress from 0 to 1), live, stale, closed or offline."""
        row = self._row(symbol)
        row.state, row.warm_up = state, warm_up

    def refresh(self) -> None:
        """Bring the output up to date, unless that was done a moment ago."""
        if (now := time.monotonic()) < self._refresh_at:
            return
        self._refresh_at = now + (_TABLE_SECONDS if self._live else _LINES_SECONDS)
        if self._live:
            self._sample(now)
            self._live.update(self._render(), refresh=True)
        else:
            self._print(list(self._unprinted.values()))
        self._unprinted.clear()

    async def keep_fresh(self, prepare: Callable[[], None] = lambda: None) -> None:
        """Call `prepare` and refresh, for ever."""
        while True:
            prepare()
            self.refresh()
            await asyncio.sleep(_TABLE_SECONDS / 2)

    def _row(self, symbol: str) -> _Row:
        return self._rows.get(symbol) or self._rows.setdefault(symbol, _Row())

    def _print(self, events: list[Event | Risk]) -> None:
        self._console.file.writelines(f"{event_text.line(event)}\n" for event in events)
        self._console.file.flush()

    def _sample(self, now: float) -> None:
        if now >= self._sample_at:
            self._sample_at = now + 1
            for row in self._rows.values():
                if row.estimate and math.isfinite(row.estimate.volatility):
                    row.trend.append(row.estimate.volatility)

    def _render(self) -> RenderableType:
        pairs, risks = list(self._pairs.values())[:_PAIRS_SHOWN], list(self._risks.values())[:_RISKS_SHOWN]
        notes = [_one_line(event_text.line(event), "cyan") for event in pairs + risks]
        notes += [_one_line(event_text.line(event), _style(event)) for event in self._news]
        # The title, the headings, their rule and the cursor take a line each.
        room = self._console.height - 4 - len(notes) - (self._below_lines if self._below else 0)
        symbols = sorted(self._rows)
        if len(symbols) > max(room, 1):
            room = max(room - 1, 1)
            notes.insert(0, _one_line(f"and {len(symbols) - room:,} more", "dim"))
        elif not symbols:
            notes.insert(0, _one_line("waiting for the first estimate", "dim"))

        # What was asked for comes before the columns that a narrow terminal can do without.
        extras = [*map(_heading, self._horizons), *["Alerts"] * self._has_alerts]
        spare = max(self._console.width - _EXTRA_COLUMN_WIDTH * len(extras), 0)
        columns = [name for name, width in _COLUMNS.items() if width <= spare] + extras
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name in columns:
            left = name in ("Symbol", "State", "Trend", "Alerts")
            table.add_column(name, justify="left" if left else "right", no_wrap=True, max_width=24)
        for symbol in symbols[: max(room, 1)]:
            cells = _cells(symbol, self._rows[symbol])
            table.add_row(*(cells.get(name, "") for name in columns))
        title = [_one_line(printable(self.title), "bold")] if self.title else []
        return Group(*title, table, *notes, *([self._below] if self._below else []))


def _cells(symbol: str, row: _Row) -> dict[str, Text]:
    state = row.state or ("live" if row.estimate else "")
    label = f"warm {row.warm_up:.0%}" if state == "warming_up" else state
    cells = {
        "Symbol": Text(printable(symbol), "bold"),
        "State": Text(label, _STATE_STYLES.get(state, "")),
        "Jumps": Text(str(row.jumps), "bold magenta" if row.jumps else "dim"),
        "Alerts": Text(printable(", ".join(sorted(row.raised))), "bold red"),
    }
    cells |= {_heading(horizon): Text(event_text.move(ahead)) for horizon, ahead in row.forecasts.items()}
    if estimate := row.estimate:
        cells["Time (UTC)"] = Text(event_text.moment(estimate.time_ns)[11:19])
        cells["Price"] = Text(event_text.price(estimate.price))
        cells["Volatility"] = Text(
            event_text.percent(estimate.volatility), "bold" if state == "live" else "dim"
        )
        cells["Year"] = Text(event_text.year(estimate), "dim")
        cells["90% band"] = Text(event_text.band(estimate), "dim")
        cells["Trend"] = Text(_sparkline(row.trend), "cyan")
        cells["Ticks/s"] = Text(
            f"{estimate.ticks_per_second:,.{2 if estimate.ticks_per_second < 100 else 0}f}"
        )
    return cells


def _heading(horizon: Horizon) -> str:
    return "95% to close" if isinstance(horizon, str) else f"95% in {event_text.span(horizon)}"


def _style(event: Jump | Alert) -> str:
    return "bold magenta" if isinstance(event, Jump) else "bold red" if event.state == "raised" else "green"


def _sparkline(values: deque[float]) -> str:
    low, high = min(values, default=0.0), max(values, default=0.0)
    # A floor on the range keeps a calm market from looking wild.
    span = max(high - low, 0.1 * high) or 1.0
    return "".join(_BARS[round((value - low) / span * (len(_BARS) - 1))] for value in values)


def _one_line(text: str, style: str) -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")
