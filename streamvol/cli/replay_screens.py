"""What a replay shows on standard output while it runs the estimators itself."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, TYPE_CHECKING

from streamvol.cli import event_text
from streamvol.cli.progress import ProgressBar
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Step
from streamvol.runners.replay.event_file import STANDARD_OUTPUT
from streamvol.runners.replay.local import Screen

if TYPE_CHECKING:
    from streamvol.cli.live_table import LiveTable


def choose(bar: ProgressBar, output: Path | None, *, paced: bool) -> AbstractContextManager[Screen]:
    if output == STANDARD_OUTPUT:
        return nullcontext(Screen())
    if sys.stdout.isatty():
        return live(bar)
    if output:
        return blank(bar)
    return live(bar) if paced else digest(bar)


@contextmanager
def blank(bar: ProgressBar) -> Iterator[Screen]:
    """For events that go to a file."""
    with bar.shown():
        yield Screen()


@contextmanager
def live(bar: ProgressBar) -> Iterator[Screen]:
    """A table on a terminal, and lines as things happen on a pipe."""
    from streamvol.cli.live_table import LiveTable

    with LiveTable(below=bar) as table:
        yield _Live(table)


@contextmanager
def digest(bar: ProgressBar) -> Iterator[Screen]:
    """Jumps, alerts and each symbol's last estimate, printed at the end, since the replay may start over."""
    with tempfile.SpooledTemporaryFile(2**20, "w+", encoding="utf-8") as jumps:
        screen = _Digest(jumps)
        with bar.shown():
            yield screen
        jumps.seek(0)
        shutil.copyfileobj(jumps, sys.stdout)
    for _, instrument in sorted(screen.instruments.items()):
        if instrument.estimate:
            print(event_text.line(instrument.estimate))


class _Live(Screen):
    def __init__(self, table: "LiveTable") -> None:
        self._table = table

    def show(self, step: Step, engine: Engine) -> None:
        for event in step.jumps_and_alerts():
            self._table.add(event)
        estimated = set(step.slots[step.estimate_at].tolist())
        for slot in dict.fromkeys(step.slots.tolist()):
            instrument = engine.instruments[step.symbols[slot]]
            warm_up = instrument.estimator.warm_up
            self._table.set_state(instrument.symbol, "live" if warm_up >= 1 else "warming_up", warm_up)
            if slot in estimated and (estimate := instrument.estimate):
                self._table.add(estimate)

    def refresh(self) -> None:
        self._table.refresh()


class _Digest(Screen):
    def __init__(self, jumps: IO[str]) -> None:
        self._jumps = jumps
        self.instruments: Mapping[str, Instrument] = {}

    def show(self, step: Step, engine: Engine) -> None:
        self.instruments = engine.instruments
        for event in step.jumps_and_alerts():
            print(event_text.line(event), file=self._jumps)
