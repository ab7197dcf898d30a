"""A replay through the engine in this process."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from streamvol.core.bars import BAR, as_bars
from streamvol.core.events import Alert
from streamvol.core.interrupts import Stopper
from streamvol.core.symbols import symbols_in
from streamvol.core.tables import choose_format
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Step
from streamvol.engine.table import NONE, Ints
from streamvol.protocol.encoding import TYPE_NAMES
from streamvol.runners.replay.book_output import BookEvent, book_file
from streamvol.runners.replay.event_file import FORMATS, STANDARD_OUTPUT, Write, event_file
from streamvol.runners.replay.event_table import EventTable
from streamvol.runners.replay.playback import Playback, once_ready
from streamvol.runners.replay.setup import Setup
from streamvol.runners.replay.thin_symbols import ThinSymbols
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_replay.chunks import mixed_batch, rechunked
from streamvol_replay.clock import MarketClock, market_time_ns
from streamvol_replay.ordering import OutOfOrderError

if TYPE_CHECKING:
    from streamvol.runners.replay.plot_history import UpdateHistory

_REFRESH_SECONDS = 0.1
# Every tick may give an estimate, which takes a kilobyte on its way to a file. But each call has a cost too.
_WRITTEN_TICKS = 40_000
_TICKS_PER_SYMBOL, _MOST_GATHERED_TICKS = 50, 1_000_000


class Screen:
    """What a person sees of a replay. This one shows nothing."""

    def show(self, step: Step, engine: Engine) -> None:
        """Take the next events."""

    def refresh(self) -> None:
        """Called often, also while the market is quiet."""


@dataclass
class Tally:
    """What a replay has come to."""

    events: Counter[str] = field(default_factory=Counter)
    """By type."""
    raised: Counter[str] = field(default_factory=Counter)
    """Alerts, by rule."""
    unheard_ticks: int = 0
    """Of symbols that the settings leave out."""


def batch_and_losses(ticks: pl.DataFrame) -> tuple[MixedBatch, Ints]:
    """A chunk of a file or a recording, as `Engine.take_ordered` takes it."""
    return mixed_batch(ticks), ticks["lost"].to_numpy() if "lost" in ticks else NONE


class LocalReplay:
    """Estimates, and sends the events to a screen, to `output` and to a history for the plot."""

    def __init__(
        self, playback: Playback, setup: Setup, output: Path | None, *, plot: bool, max_symbols: int
    ) -> None:
        self._playback = playback
        self._output = output
        self._format = "jsonl" if output in (None, STANDARD_OUTPUT) else choose_format(output, None, FORMATS)
        self._plot = plot
        self._symbols = setup.symbols
        self._setup, self._max_symbols = setup, max_symbols
        self._to_books: Callable[[Step], list[BookEvent]] | None = None
        self._start_over()
        self.history: UpdateHistory | None = None

    def ticks(self) -> Counter[str]:
        """How many have been played of each symbol."""
        return self._thin.ticks() + Counter(
            {symbol: own.ticks for symbol, own in self.engine.instruments.items()}
        )

    def run(self, stopper: Stopper, screen: Callable[[], AbstractContextManager[Screen]]) -> None:
        """Play to the end, or until `stopper` hears a signal. Either way the output is whole."""
        try:
            self._attempt(stopper, screen)
        except OutOfOrderError:
            if self.engine.instruments:
                self._playback.warn(
                    "later rows are out of order, or change how the first are read: starting over"
                )
            self._start_over()
            self._attempt(stopper, screen)

    def _start_over(self) -> None:
        self.engine, self.tally = Engine(self._setup.working), Tally()
        self._thin = ThinSymbols(self.engine, self._max_symbols)

    def _attempt(self, stopper: Stopper, open_screen: Callable[[], AbstractContextManager[Screen]]) -> None:
        playback = self._playback
        clock = MarketClock(playback.speed, playback.max_gap_seconds)
        with ExitStack() as stack:
            chunks = stack.enter_context(playback.reading())
            with playback.progress.shown():
                self._prepare()
                stopper.check()
                chunks = once_ready(chunks)
            if playback.speed is None:
                chunks = rechunked(chunks, _MOST_GATHERED_TICKS, enough=self._ticks_worth_a_call)
            write = None
            if self._output:
                growing = playback.speed is not None
                write = stack.enter_context(
                    event_file(self._output, self._format, self._setup.engine, growing=growing)
                )
            if path := self._setup.book_output:
                self._to_books = stack.enter_context(book_file(path, self.engine.settings))
            screen = stack.enter_context(open_screen())
            with suppress(KeyboardInterrupt):
                played = 0
                for ticks in _paced(chunks, clock, screen.refresh):
                    with stopper.held():
                        self._step(ticks, write, screen)
                        played += ticks.height
                        playback.played(played, market_time_ns(ticks)[-1])

    def _ticks_worth_a_call(self) -> int:
        """Each symbol's state has to be fetched from memory for each call of the engine."""
        return _TICKS_PER_SYMBOL * len(self.engine.instruments)

    def _prepare(self) -> None:
        """The slow imports and any compiling, while the files are read and before the clock starts."""
        if self._playback.unit == "bar":
            Engine(self.engine.settings).take_bars([""], np.zeros(2, np.int64), np.zeros(2, BAR))
        else:
            Engine(self.engine.settings).take_ordered(TickBatch("", np.zeros(2, np.int64), np.ones(2)))
        if self._plot:
            from streamvol.runners.replay.plot_history import UpdateHistory

            self.history = UpdateHistory()

    def _step(self, ticks: pl.DataFrame, write: Write | None, screen: Screen) -> None:
        if self._symbols:
            heard = ticks.filter(pl.col("symbol").is_in(self._symbols))
            self.tally.unheard_ticks += ticks.height - heard.height
            if (ticks := heard).is_empty():
                return
        for run in ticks.iter_slices(_WRITTEN_TICKS) if write else [ticks]:
            if (step := self._take(run)) is None:
                continue
            events = Counter(estimate=len(step.estimates), jump=len(step.jumps), alert=len(step.alerts))
            events["forecast"] = step.forecast_rows.size
            self.tally.events += events
            self.tally.raised.update(alert.rule for _, alert in step.alerts if alert.state == "raised")
            for event in self._to_books(step) if self._to_books else ():
                self.tally.events[TYPE_NAMES[type(event)]] += 1
                if isinstance(event, Alert) and event.state == "raised":
                    self.tally.raised[event.rule] += 1
            if write and events.total():
                write(EventTable.of(step, self._setup.engine))
            screen.show(step, self.engine)
            if self.history:
                self.history.add_step(step)

    def _take(self, rows: pl.DataFrame) -> Step | None:
        if self._playback.unit == "bar":
            symbols, symbol_index = symbols_in(rows)
            self._thin.check_room(symbols)
            return self.engine.take_bars(symbols, symbol_index, as_bars(rows, UTC))
        batch, lost = self._thin.sift(*batch_and_losses(rows))
        return self.engine.take_ordered(batch, lost) if len(batch) else None


def _paced(
    chunks: Iterator[pl.DataFrame], clock: MarketClock, idle: Callable[[], None]
) -> Iterator[pl.DataFrame]:
    for chunk in chunks:
        for pause_seconds, ticks in clock.play(chunk):
            due = time.monotonic() + pause_seconds
            idle()
            while (left := due - time.monotonic()) > 0:
                time.sleep(min(left, _REFRESH_SECONDS))
                idle()
            yield ticks
