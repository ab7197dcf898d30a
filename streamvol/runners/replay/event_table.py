"""Estimates and jumps as table rows, without an object for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, Estimate, Jump
from streamvol.core.tables import event_frame
from streamvol.estimators.live.updates import Updates
from streamvol.protocol.encoding import SCHEMA, TYPE_NAMES

Rows = NDArray[np.integer]


@dataclass(frozen=True, slots=True)
class Emitted:
    """One symbol's events from a run of ticks, and the rows of that run on which they were emitted."""

    updates: Updates
    estimate_rows: Rows
    jump_rows: Rows


@dataclass(frozen=True, slots=True)
class EventTable:
    """The events of all symbols, with the fields of their MQTT messages, each kind in order of emission."""

    estimates: pl.DataFrame
    jumps: pl.DataFrame
    estimates_before: Rows
    """For each jump, how many of `estimates` were emitted before it."""

    @classmethod
    def of(cls, emitted: Sequence[Emitted]) -> "EventTable":
        symbols = pl.Series("symbol", [part.updates.symbol for part in emitted], dtype=pl.String)
        estimates, estimate_rows = _in_order(
            symbols, [(part.updates.estimates, part.estimate_rows) for part in emitted], ESTIMATE_COLUMNS
        )
        jumps, jump_rows = _in_order(
            symbols, [(part.updates.jumps, part.jump_rows) for part in emitted], JUMP_COLUMNS
        )
        # On one tick the jump comes first.
        before = estimate_rows.searchsorted(jump_rows, side="left")
        return cls(_as_messages(estimates, Estimate), _as_messages(jumps, Jump), before)

    def combined(self) -> pl.DataFrame:
        """Both kinds in one frame, each with nulls in the other's columns."""
        both = pl.concat([self.estimates, self.jumps], how="diagonal")
        if self.jumps.is_empty():
            return both
        count = self.estimates.height
        return both[np.insert(np.arange(count), self.estimates_before, np.arange(count, both.height))]


def _in_order(
    symbols: pl.Series, parts: Sequence[tuple[NDArray[np.void], Rows]], columns: np.dtype[np.void]
) -> tuple[pl.DataFrame, Rows]:
    if len(parts) == 1:
        events, rows = parts[0]
        return event_frame(events).insert_column(0, symbols.new_from_index(0, len(events))), rows
    # numpy joins and reorders records field by field, but opaque bytes in one go.
    opaque = np.dtype((np.void, columns.itemsize))
    events = np.concatenate([np.empty(0, opaque), *(part.view(opaque) for part, _ in parts)])
    rows = np.concatenate([np.empty(0, np.int64), *(rows for _, rows in parts)])
    owners = np.repeat(np.arange(len(parts)), [len(part) for part, _ in parts])
    order = rows.argsort(kind="stable")
    return event_frame(events[order].view(columns)).insert_column(0, symbols.gather(owners[order])), rows[
        order
    ]


def _as_messages(frame: pl.DataFrame, kind: type[Estimate | Jump]) -> pl.DataFrame:
    constants = pl.Series("type", [TYPE_NAMES[kind]]), pl.Series("schema", [SCHEMA])
    heads = [constant.new_from_index(0, frame.height) for constant in constants]
    return pl.DataFrame([*heads, *frame])
