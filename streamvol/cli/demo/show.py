"""Play a day through the embedded broker and the daemon, and watch it as a subscriber."""

import asyncio
import time
from collections import Counter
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
from streamvol.runners.settings import Settings
from streamvol_connectors.mqtt import publish_ticks
from streamvol_replay.source import ReplaySource

_CHUNK_TICKS = 5_000
_LAST_EVENTS_SECONDS = 20
_MAX_CHART_LINES = 24
_SYMBOLS_ABOVE_CHART = 8
_NEXT_STEPS = """
streamvol demo --keep   leaves the dashboard up
streamvol demo FILE     plays your own ticks
streamvol run --help    tells how to go live"""


class Show:
    """One run of the demo. `speed` is a multiple of the market's, and None is as fast as it goes."""

    def __init__(self, day: Day, settings: Settings, speed: float | None) -> None:
        self._day = day
        self._daemon = Daemon(settings)
        self._speed = speed
        self._replay = ReplaySource(
            day.ticks.select("symbol", "time", "price").iter_slices(_CHUNK_TICKS), speed
        )
        self._newest: dict[tuple[type, str], Estimate | Jump] = {}

    async def run(self, *, keep: bool) -> None:
        """Play the day and sum it up. With `keep`, go on serving the page until cancelled."""
        say("Starting the broker and the daemon ...")
        async with self._daemon as daemon:
            print(f"Dashboard  {daemon.http_url}")
            print(f"Subscribe  streamvol subscribe --broker {daemon.broker}\n", flush=True)
            started = time.monotonic()
            try:
                await self._watch()
            except asyncio.CancelledError:
                print(self._summary(daemon.view, time.monotonic() - started), flush=True)
                raise
            print(self._summary(daemon.view, time.monotonic() - started), flush=True)
            if keep:
                print(f"\nThe dashboard stays at {daemon.http_url} until Ctrl-C.", flush=True)
                await daemon.wait()
            else:
                print(_NEXT_STEPS)

    async def _watch(self) -> None:
        console = Console(highlight=False)
        # The title, the headings, the notes under the table and the footer take the other lines.
        symbols = min(self._day.ticks["symbol"].n_unique(), _SYMBOLS_ABOVE_CHART)
        chart = DayChart(
            self._day, min(console.height - symbols - (8 if self._day.simulated else 11), _MAX_CHART_LINES)
        )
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
        await publish_ticks(self._replay, self._daemon.broker)
        view = self._daemon.view
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_EVENTS_SECONDS):
                while not self._has_seen_all(view):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        for status in view.symbols():
            table.set_state(status.symbol, status.state, status.warm_up)

    def _has_seen_all(self, view: DaemonView) -> bool:
        return all(
            (status := view.symbol(symbol))
            and status.ticks >= played
            and status.estimate == self._newest.get((Estimate, symbol))
            and status.jump == self._newest.get((Jump, symbol))
            for symbol, played in self._replay.ticks.items()
        )

    def _summary(self, view: DaemonView, seconds: float) -> str:
        statuses = view.symbols()
        counts = Counter[str]()
        for status in statuses:
            counts["tick"] += status.ticks
            counts["estimate"] += status.estimate.seq + 1 if status.estimate else 0
            counts["jump"] += status.jump.seq + 1 if status.jump else 0
        ticks, estimates, jumps = (counted(counts[noun], noun) for noun in ("tick", "estimate", "jump"))
        lines = [
            f"\nSummary: {ticks} of {counted(len(statuses), 'symbol')} in {seconds:.1f} s.",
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
