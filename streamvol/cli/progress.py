"""A progress bar, and the summary that ends a long command."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from streamvol.core.tables import printable

if TYPE_CHECKING:
    from rich.console import RenderableType


class ProgressBar:
    """A line for rich to draw. Setting it costs nothing, and rich is loaded only on a terminal."""

    def __init__(self) -> None:
        self._stage, self._detail = "starting", ""
        self._share: Callable[[], float] = lambda: 0.0
        self._since = time.monotonic()

    def set(self, stage: str, share: float, detail: str = "") -> None:
        """`share` runs from 0 to 1 in each stage."""
        self.follow(stage, lambda: share, detail)

    def follow(self, stage: str, share: Callable[[], float], detail: str = "") -> None:
        """Like `set`, but ask for the share whenever the bar is drawn."""
        if stage != self._stage:
            self._since = time.monotonic()
        self._stage, self._share, self._detail = stage, share, detail

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Draw the bar during the block, if standard error is a terminal."""
        if not sys.stderr.isatty():
            yield
            return
        from rich.console import Console
        from rich.live import Live

        with Live(self, console=Console(stderr=True), transient=True, redirect_stdout=False):
            yield

    def __rich__(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar as Bar
        from rich.table import Table
        from rich.text import Text

        share = min(self._share(), 1.0)
        words = [f"{share:4.0%}", self._detail]
        if share > 0 and (seconds := time.monotonic() - self._since) > 2:
            words.append(f"{timedelta(seconds=round(seconds * (1 - share) / share))} left")
        line = Table.grid(padding=(0, 1))
        text = Text("  ".join(filter(None, words)), no_wrap=True)
        line.add_row(self._stage, Bar(1.0, share, width=16, pulse=share == 0), text)
        return line


def say(line: str) -> None:
    """One line on standard error."""
    print(printable(line), file=sys.stderr, flush=True)


def by_reason(counts: Mapping[str, int]) -> str:
    """`0`, or `5 (3 late, 2 bad_print)`."""
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(counts.items()))
    return f"{sum(counts.values()):,} ({reasons})" if reasons else "0"
