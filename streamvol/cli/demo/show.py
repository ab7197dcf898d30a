"""Play a day through the embedded broker and the daemon, and watch it as a subscriber."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import polars as pl
from rich.console import Console, Group
from rich.text import Text

from streamvol.cli import event_text
from streamvol.cli.demo.chart import DayChart
from streamvol.cli.demo.day import Day
from streamvol.cli.live_table import LiveTable
from streamvol.cli.progress import by_reason, say
from streamvol.cli.watching import first_to_end, follow, show_status
from streamvol.core.events import Estimate, Forecast, Jump
from streamvol.core.tables import counted, printable
from streamvol.protocol.encoding import Event
from streamvol.protocol.subscriber import Subscription
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.mqtt import publish_ticks
from streamvol_replay.source import ReplaySource

_CHUNK_TICKS = 1_000  # a few minutes, which a book's clock can wait for
_LAST_EVENTS_SECONDS = 20
_MAX_CHART_LINES = 24
_SYMBOLS_ABOVE_CHART = 8
_NEXT_STEPS = """
streamvol demo FILE     plays your own ticks
streamvol run --help    tells how to go live"""


class Show:
    """One run of the demo. `speed` is a multiple of the market's, and None is as fast as it goes."""

    def __init__(self, day: Day, settings: Settings, speed: float | None) -> None:
        self._day = day
        self._daemon = Daemon(settings)
        self._speed = speed
        self._played = Counter[str]()
        self._learned = Counter[str]()
        self._newest: dict[tuple[type, str], Estimate | Jump] = {}

    async def run(self, *, keep: bool) -> None:
        """Play the day and sum it up. With `keep`, go on serving the page until cancelled."""
        say("Starting the broker and the daemon ...")
        async with self._daemon as daemon:
            print(f"Dashboard  {daemon.http_url}")
            print(f"Subscribe  streamvol subscribe --broker {daemon.broker}\n", flush=True)
            await self._learn()
            started = time.monotonic()
            try:
                await self._watch()
            except asyncio.CancelledError:
                print(self._summary(daemon.view, time.monotonic() - started), flush=True)
                raise
            print(self._summary(daemon.view, time.monotonic() - started), flush=True)
            print(_NEXT_STEPS)
            if keep:
                onward = "" if self._day.later.is_empty() else " The next day plays there at market speed."
                print(f"\nThe dashboard stays at {daemon.http_url} until Ctrl-C.{onward}", flush=True)
                await first_to_end(self._play_on(), daemon.wait())

    async def _publish(self, ticks: pl.DataFrame, speed: float | None) -> None:
        replay = ReplaySource(ticks.select("symbol", "time", "price").iter_slices(_CHUNK_TICKS), speed)
        replay.ticks = self._played  # One feed, whose numbering goes on from day to day.
        await publish_ticks(replay, self._daemon.broker)

    async def _learn(self) -> None:
        if self._day.earlier.is_empty():
            return
        say("Learning what is usual from the days before ...")
        await self._publish(self._day.earlier, None)
        await _wait_for(self._has_taken_all)
        self._learned = _counts(self._daemon.view)
        self._newest = {(Jump, s.symbol): s.jump for s in self._daemon.view.symbols() if s.jump}

    async def _play_on(self) -> None:
        if not self._day.later.is_empty():
            await self._publish(self._day.later, 1.0)
        await asyncio.Event().wait()

    async def _watch(self) -> None:
        console = Console(highlight=False)
        # The title, the headings, the notes under the table and the footer take the other lines.
        symbols = min(self._day.ticks["symbol"].n_unique(), _SYMBOLS_ABOVE_CHART)
        other_lines = symbols + len(self._day.settings.get("pairs", ())) + (7 if self._day.simulated else 11)
        chart = DayChart(self._day, min(console.height - other_lines, _MAX_CHART_LINES))
        footer = Text(f"Dashboard at {self._daemon.http_url}   Ctrl-C stops", "dim", no_wrap=True)
        pace = f"{self._speed:,g} times market speed" if self._speed else "full speed"
        title = f"streamvol: {self._day.name} at {pace}"
        table = LiveTable(title, below=Group(chart, footer), below_lines=chart.lines + 1, console=console)

        def hear(event: Event) -> None:
            if not isinstance(event, Forecast):  # The chart shows it, and the table is wide enough.
                table.add(event)
            chart.add(event)
            if isinstance(event, Estimate | Jump):
                self._newest[type(event), event.symbol] = event

        on_status = partial(show_status, table, frozenset(), {})
        events = Subscription(self._daemon.broker, covolatility=True, forecasts=True, on_status=on_status)
        async with events:
            with table:
                jobs = self._play(table), follow(events, hear), table.keep_fresh(), self._daemon.wait()
                await first_to_end(*jobs)

    async def _play(self, table: LiveTable) -> None:
        await self._publish(self._day.ticks, self._speed)
        await _wait_for(lambda: self._has_taken_all() and self._has_heard_all())
        for status in self._daemon.view.symbols():
            table.set_state(status.symbol, status.state, status.warm_up)

    def _has_taken_all(self) -> bool:
        return Counter({s.symbol: s.ticks for s in self._daemon.view.symbols()}) >= self._played

    def _has_heard_all(self) -> bool:
        return all(
            status.estimate == self._newest.get((Estimate, status.symbol))
            and status.jump == self._newest.get((Jump, status.symbol))
            for status in self._daemon.view.symbols()
        )

    def _summary(self, view: DaemonView, seconds: float) -> str:
        counts = _counts(view) - self._learned
        ticks, estimates, jumps = (counted(counts[noun], noun) for noun in ("tick", "estimate", "jump"))
        lines = [
            f"\nSummary: {ticks} of {counted(len(view.symbols()), 'symbol')} in {seconds:.1f} s.",
            f"{estimates}, {jumps} flagged. Dropped: {by_reason(view.drops())}.",
        ]
        if self._day.simulated:
            planted = self._day.ticks.filter(pl.col("true_jump") != 0)
            rows = planted.select("symbol", pl.col("time").to_physical(), "true_jump").iter_rows()
            lines += [
                f"The simulation put a jump of {event_text.basis_points(size)} into {symbol} at "
                f"{event_text.moment(time_ns)[11:]}."
                for symbol, time_ns, size in rows
            ]
        elif not counts["estimate"]:
            lines.append(
                f"{printable(self._day.name)} ended before the estimator had warmed up: it needs more ticks."
            )
        return "\n".join(lines)


def _counts(view: DaemonView) -> Counter[str]:
    counts = Counter[str]()
    for status in view.symbols():
        counts["tick"] += status.ticks
        counts["estimate"] += status.estimate.seq + 1 if status.estimate else 0
        counts["jump"] += status.jump.seq + 1 if status.jump else 0
    return counts


async def _wait_for(condition: Callable[[], bool]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_LAST_EVENTS_SECONDS):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.05)
