"""One symbol's day so far, drawn in the terminal."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from rich.console import Console, ConsoleOptions
from rich.text import Text

from streamvol.cli import event_text
from streamvol.cli.demo.canvas import DOTS_ACROSS, LABEL_WIDTH, draw
from streamvol.cli.demo.day import Day
from streamvol.core.events import Estimate, Forecast, Jump
from streamvol.core.inputs import Floats
from streamvol.core.tables import printable
from streamvol.protocol.encoding import Event

_STEPS = 1_000  # the day is kept at this resolution, however many ticks it has
_MAX_WIDTH = 130
_TEXT_LINES = 4
_FEWEST_ROWS = 4


class DayChart:
    """Price above and volatility below, `lines` high, growing to the right as events are added."""

    def __init__(self, day: Day, lines: int) -> None:
        self.lines = lines if lines >= _TEXT_LINES + _FEWEST_ROWS else 0
        self._symbol = day.charted_symbol
        time_ns, seconds = day.clock()
        self._time_ns = time_ns[seconds.searchsorted(np.linspace(0, seconds[-1], _STEPS))]
        own = day.ticks.filter(pl.col("symbol") == self._symbol)
        newest = own["time"].to_physical().to_numpy().searchsorted(self._time_ns, side="right") - 1
        own = own[newest.clip(0)]
        self._price = own["price"].to_numpy()
        self._truth = own["true_volatility"].to_numpy() if day.simulated else None
        self._levels = np.full((_STEPS, 2), np.nan)
        """The volatility, and what is usual at that time of day."""
        self._ahead: Forecast | None = None
        self._jump_steps: set[int] = set()
        self._played = self._estimated = 0

    def add(self, event: Event) -> None:
        if isinstance(event, Forecast):
            if event.symbol == self._symbol and event.horizon_s <= (self._ahead or event).horizon_s:
                self._ahead = event
            return
        step = min(int(self._time_ns.searchsorted(event.time_ns)), _STEPS - 1)
        self._played = max(self._played, step + 1)
        if isinstance(event, Jump) and event.symbol == self._symbol:
            self._jump_steps.add(step)
        elif isinstance(event, Estimate) and event.symbol == self._symbol:
            if self._estimated:  # An estimate stands until the next.
                self._levels[self._estimated : step] = self._levels[self._estimated - 1]
            self._levels[step], self._estimated = (event.volatility, event.usual_volatility), step + 1

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        columns = min(options.max_width, _MAX_WIDTH) - LABEL_WIDTH
        if not self.lines or columns < 20 or options.ascii_only:
            return
        steps = np.linspace(0, _STEPS - 1, columns * DOTS_ACROSS).round().astype(int)
        marks = {int(steps.searchsorted(step)) // DOTS_ACROSS for step in self._jump_steps}

        def so_far(values: Floats) -> Floats:
            return np.where(steps < self._played, values[steps], np.nan)

        price_rows = (self.lines - _TEXT_LINES) * 2 // 5
        volatility_rows = self.lines - _TEXT_LINES - price_rows
        volatility, usual = map(so_far, self._levels.T)
        curves = [(volatility, "bold cyan")]
        legend = [("Volatility a year  ", "bold"), ("── live estimate", "bold cyan")]
        if self._truth is not None:
            curves.insert(0, (so_far(self._truth), "yellow"))
            legend.append(("  ── simulated truth", "yellow"))
        if np.isfinite(usual).any():
            curves.insert(0, (usual, "blue"))
            legend.append(("  ── usual at this time of day", "blue"))
        notes = [("╎ flagged jump", "magenta")]
        if ahead := self._ahead:
            within = f"  {event_text.ahead(ahead)}: 95% within {event_text.move(ahead)}"
            notes.append((within, "green"))

        yield Text()
        yield _heading((f"{printable(self._symbol)} price  ", "bold"), *notes)
        yield from draw([(so_far(self._price), "")], price_rows, event_text.price, marks)
        yield _heading(*legend)
        yield from draw(curves, volatility_rows, event_text.percent, marks)
        yield Text(f"{'UTC':>{LABEL_WIDTH - 2}}  {self._time_axis(columns)}", "dim", no_wrap=True)

    def _time_axis(self, columns: int) -> str:
        first, last = (event_text.moment(int(time_ns)) for time_ns in self._time_ns[[0, -1]])
        part = slice(11, 16) if first[:10] == last[:10] else slice(5, 16)
        room = part.stop - part.start + 7
        times_ns = (
            int(self._time_ns[column * _STEPS // columns]) for column in range(0, columns - room + 7, room)
        )
        return "".join(event_text.moment(time_ns)[part].ljust(room) for time_ns in times_ns).rstrip()


def _heading(*parts: tuple[str, str]) -> Text:
    return Text.assemble(" " * LABEL_WIDTH, *parts, no_wrap=True, overflow="ellipsis")
