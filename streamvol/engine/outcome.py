"""What the engine returns: columns, from which objects are made only for the runner that asks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import Alert, Estimate, Forecast, Jump, SettledJump, estimate_of, jump_of
from streamvol.core.inputs import Floats, Times
from streamvol.core.rolls import NO_ROLLS
from streamvol.engine.table import NONE, Ints, Rows
from streamvol_connectors.source import TickBatch

_COLUMNS = ("slots", "time_ns", "price", "lost", "ticks", "estimates", "estimate_runs", "jumps", "settled")
_PLACES = ("estimate_at", "jump_at", "settled_at", "forecast_at")


@dataclass(slots=True)
class Step:
    """Ticks that the estimators took, and the events that came of them.

    Tick `i` is of the symbol `symbols[slots[i]]`, and has the number `ticks[i]`. Each event comes with the
    `i` of the tick on whose arrival it was emitted, and they are in that order.
    """

    symbols: Sequence[str]
    slots: Ints
    time_ns: Times
    price: Floats
    lost: Ints
    """How many ticks were lost before each; empty if none."""
    ticks: Ints
    estimates: Rows
    estimate_at: Ints
    estimate_runs: Ints
    jumps: Rows
    jump_at: Ints
    settled: Rows
    settled_at: Ints
    forecast_rows: Rows
    """Indexed [moment, horizon]."""
    forecast_at: Ints
    alerts: Sequence[tuple[int, Alert]] = ()
    settled_jumps: Sequence[SettledJump] = ()
    """The rows of `settled` as objects."""
    are_bars: bool = False
    """Then the times are their ends, and the prices their closes."""
    releases: Sequence[str] = ()
    """The `release` of each jump, if there is a calendar of them."""
    named_rolls: Callable[[str], Times] = lambda _: NO_ROLLS
    """Those of a symbol. The rolls that a feed tells of are in `lost`."""

    @classmethod
    def joined(cls, parts: Sequence["Step"]) -> "Step":
        """Steps that followed one another, as one."""
        firsts = np.cumsum([0, *(len(part.slots) for part in parts[:-1])]).tolist()
        placed = list(zip(firsts, parts, strict=True))
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
        }
        columns |= {
            name: np.concatenate([getattr(part, name) + at for at, part in placed]) for name in _PLACES
        }
        if forecasts := [part.forecast_rows for part in parts if len(part.forecast_rows)]:
            columns["forecast_rows"] = np.concatenate(forecasts)
        columns["settled_jumps"] = [jump for part in parts for jump in part.settled_jumps]
        alerts = [(first + at, alert) for first, part in placed for at, alert in part.alerts]
        return replace(
            parts[0], alerts=alerts, releases=[n for part in parts for n in part.releases], **columns
        )

    def jump_events(self) -> list[Jump]:
        rows = zip_longest(self.slots[self.jump_at].tolist(), self.jumps.tolist(), self.releases)
        return [jump_of(self.symbols[slot], row, release) for slot, row, release in rows]

    def estimate_events(self) -> list[Estimate]:
        owners = self.slots[self.estimate_at].tolist()
        return [
            estimate_of(self.symbols[s], row) for s, row in zip(owners, self.estimates.tolist(), strict=True)
        ]

    def jumps_and_alerts(self) -> list[Jump | Alert]:
        events: list[tuple[int, Jump | Alert]] = list(
            zip(self.jump_at.tolist(), self.jump_events(), strict=True)
        )
        return [event for _, event in sorted([*events, *self.alerts], key=lambda each: each[0])]

    @property
    def forecasts(self) -> list[tuple[int, tuple[Forecast, ...]]]:
        moments = zip(self.forecast_at.tolist(), self.forecast_rows.tolist(), strict=True)
        return [
            (at, tuple(Forecast(self.symbols[self.slots[at]], *row) for row in rows)) for at, rows in moments
        ]

    def batches(self) -> Iterator[tuple[TickBatch, int]]:
        """The ticks in their order, cut where the symbol changes or some were lost, with their numbers."""
        starts = np.diff(self.slots, prepend=-1) != 0
        if len(self.lost):
            starts |= self.lost > 0
        for first, end in pairwise([*np.flatnonzero(starts).tolist(), len(self.slots)]):
            lost = self.lost.item(first) if len(self.lost) else 0
            symbol, rows = self.symbols[self.slots.item(first)], slice(first, end)
            yield TickBatch(symbol, self.time_ns[rows], self.price[rows], None, lost), self.ticks.item(first)


@dataclass(slots=True)
class Outcome:
    """What came of some messages. Read it before a symbol is forgotten, since another takes its slot."""

    steps: list[Step] = field(default_factory=list)
    slots: Ints = field(default_factory=lambda: NONE)
    """That of each tick that reached a symbol, whatever became of it."""
    jumps: list[tuple[int, Jump]] = field(default_factory=list)
    """Each with the run of its symbol."""
    settled_jumps: list[tuple[int, SettledJump]] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    derived: dict[DerivedKey, DerivedEvent] = field(default_factory=dict)
    """The newest value of each that has changed."""
    notices: list[tuple[str, str]] = field(default_factory=list)
    restarts: list[tuple[int, str]] = field(default_factory=list)
    """The symbols whose time went back, or on from where it was, each with how many steps came before."""
    started: list[str] = field(default_factory=list)
    """The symbols that are new."""
    woken: list[str] = field(default_factory=list)
    """The symbols that waking changed."""
    refused: dict[str, int] = field(default_factory=dict)
    """How many ticks reached no symbol, by reason."""

    @property
    def tick_steps(self) -> list[Step]:
        return [step for step in self.steps if not step.are_bars]

    @property
    def forecasts(self) -> list[tuple[Forecast, ...]]:
        return [forecasts for step in self.steps for _, forecasts in step.forecasts]
