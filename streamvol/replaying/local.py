"""A replay through the estimators in this process."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from streamvol.cli.progress import say
from streamvol.replaying import screens
from streamvol.replaying.event_file import FORMATS, STANDARD_OUTPUT, Write, event_file
from streamvol.replaying.event_table import Emitted, EventTable
from streamvol.replaying.pipeline import Pipeline
from streamvol.replaying.playback import Playback, once_ready
from streamvol.replaying.stopper import Stopper
from streamvol.tables import choose_format
from streamvol_replay.clock import MarketClock, market_time_ns
from streamvol_replay.ordering import OutOfOrderError

if TYPE_CHECKING:
    from streamvol.plots.history import UpdateHistory

_REFRESH_SECONDS = 0.1
# Every tick may give an estimate, which takes a kilobyte on its way to a file. But each call has a cost too.
_WRITTEN_TICKS = 40_000
_WRITTEN_TICKS_PER_SYMBOL = 20


class LocalReplay:
    """Estimates, and sends the events to the screen, to `output` and to a history for the plot."""

    def __init__(
        self, playback: Playback, settings: dict[str, Any], output: Path | None, *, plot: bool
    ) -> None:
        self._playback = playback
        self._settings = settings
        self._output = output
        self._format = "jsonl" if output in (None, STANDARD_OUTPUT) else choose_format(output, None, FORMATS)
        self._plot = plot
        self.pipeline = Pipeline(settings)
        self.history: UpdateHistory | None = None

    def run(self, stopper: Stopper) -> None:
        """Play to the end, or until `stopper` hears a signal. Either way the output is whole."""
        try:
            self._attempt(stopper)
        except OutOfOrderError:
            if self.pipeline.estimators:
                say("the file is not in time order after all: sorting it, and starting over")
            self.pipeline = Pipeline(self._settings)
            self._attempt(stopper)

    def _attempt(self, stopper: Stopper) -> None:
        playback = self._playback
        clock = MarketClock(playback.speed, playback.max_gap_seconds)
        with ExitStack() as stack:
            chunks = stack.enter_context(playback.reading())
            with playback.bar.on_stderr():
                self._prepare()
                stopper.check()
                chunks = once_ready(chunks)
            write = None
            if self._output:
                growing = playback.speed is not None
                write = stack.enter_context(event_file(self._output, self._format, growing=growing))
            screen = stack.enter_context(self._screen())
            with suppress(KeyboardInterrupt):
                played = 0
                for ticks in _paced(chunks, clock, screen.refresh):
                    with stopper.held():
                        self._step(ticks, write, screen)
                        played += ticks.height
                        playback.played(played, market_time_ns(ticks)[-1])

    def _prepare(self) -> None:
        """The slow imports and any compiling, while the files are read and before the clock starts."""
        self.pipeline.compile()
        if self._plot:
            from streamvol.plots.history import UpdateHistory

            self.history = UpdateHistory()

    def _screen(self) -> AbstractContextManager[screens.Screen]:
        bar = self._playback.bar
        if self._output == STANDARD_OUTPUT:
            return nullcontext(screens.Screen())
        if sys.stdout.isatty():
            return screens.live(bar)
        if self._output:
            return screens.blank(bar)
        return screens.digest(bar) if self._playback.speed is None else screens.live(bar)

    def _step(self, ticks: pl.DataFrame, write: Write | None, screen: screens.Screen) -> None:
        rows = max(_WRITTEN_TICKS, _WRITTEN_TICKS_PER_SYMBOL * len(self.pipeline.estimators))
        for run in ticks.iter_slices(rows) if write else [ticks]:
            self._deliver(self.pipeline.feed(run), write, screen)

    def _deliver(self, emitted: list[Emitted], write: Write | None, screen: screens.Screen) -> None:
        eventful = [part for part in emitted if len(part.estimate_rows) or len(part.jump_rows)]
        if write and eventful:
            write(EventTable.of(eventful))
        for part in emitted:
            screen.show(part.updates, self.pipeline.estimators[part.updates.symbol].warm_up)
            if self.history:
                self.history.add(part.updates)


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
