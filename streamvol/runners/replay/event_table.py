"""A step's events as table rows, without an object for each estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np
import polars as pl

from streamvol.core.events import (
    ESTIMATE_COLUMNS,
    FORECAST_COLUMNS,
    JUMP_COLUMNS,
    Alert,
    Estimate,
    Forecast,
    Jump,
)
from streamvol.core.tables import event_frame, jump_frame
from streamvol.engine.outcome import Step
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints, Rows
from streamvol.protocol.encoding import SCHEMA, TYPE_NAMES, Event

_ALERT_SCHEMA = {f.name: {int: pl.Int64, float: pl.Float64}.get(f.type, pl.String) for f in fields(Alert)}  # type: ignore[arg-type]


@dataclass(frozen=True, slots=True)
class EventTable:
    """A frame for each kind of event, with the fields of its MQTT messages."""

    frames: list[pl.DataFrame]
    order: Ints | None
    """The rows of all frames, end to end, in order of emission. None if there are only estimates."""

    @classmethod
    def of(cls, step: Step, settings: EngineSettings) -> "EventTable":
        """Forecasts and alerts have columns only if the settings ask for them."""
        owners = step.slots[step.estimate_at], step.slots[step.jump_at]
        frames = [
            _frame(Estimate, _names(step.symbols, owners[0]), step.estimates),
            _frame(Jump, _names(step.symbols, owners[1]), step.jumps, step.releases),
        ]
        # On one tick: the jump, the estimate, alerts, forecasts.
        ranks = [4 * step.estimate_at + 1, 4 * step.jump_at]
        if settings.alerts:
            frames.append(_alert_frame([alert for _, alert in step.alerts]))
            ranks.append(np.array([4 * at + 2 for at, _ in step.alerts], np.int64))
        if settings.forecast_horizons:
            at = step.forecast_at.repeat(len(settings.forecast_horizons))
            frames.append(_frame(Forecast, _names(step.symbols, step.slots[at]), step.forecast_rows.ravel()))
            ranks.append(4 * at + 3)
        mixed = any(map(len, ranks[1:]))
        return cls(frames, np.concatenate(ranks).argsort(kind="stable") if mixed else None)

    @classmethod
    def empty(cls, settings: EngineSettings) -> "EventTable":
        kinds = [(Estimate, ESTIMATE_COLUMNS), (Jump, JUMP_COLUMNS), (Forecast, FORECAST_COLUMNS)]
        estimates, jumps, forecasts = (
            _frame(k, pl.Series(dtype=pl.String), np.empty(0, c)) for k, c in kinds
        )
        asked = [_alert_frame([])] * bool(settings.alerts) + [forecasts] * bool(settings.forecast_horizons)
        return cls([estimates, jumps, *asked], None)

    def __len__(self) -> int:
        return sum(frame.height for frame in self.frames)

    def combined(self) -> pl.DataFrame:
        """All kinds in one frame, each with nulls in the others' columns."""
        both = pl.concat(self.frames, how="diagonal")
        return both if self.order is None else both[self.order]

    def runs(self) -> Iterator[tuple[int, slice]]:
        """The events in order, as runs of one kind: the frame's number, and its rows."""
        if self.order is None:
            yield 0, slice(None)
            return
        starts = np.cumsum([0, *(frame.height for frame in self.frames)])
        kinds = starts.searchsorted(self.order, "right") - 1
        edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
        for edge, length in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
            first = int(self.order[edge] - starts[kinds[edge]])
            yield int(kinds[edge]), slice(first, first + length)


def _names(symbols: Sequence[str], slots: Ints) -> pl.Series:
    if len(slots) < len(symbols):
        return pl.Series([symbols[slot] for slot in slots.tolist()], dtype=pl.String)
    return pl.Series(symbols, dtype=pl.String).gather(slots)


def _frame(kind: type[Event], symbols: pl.Series, rows: Rows, releases: Sequence[str] = ()) -> pl.DataFrame:
    frame = jump_frame(rows, releases) if kind is Jump else event_frame(rows)
    return _as_messages(kind, frame.insert_column(0, symbols.alias("symbol")))


def _alert_frame(alerts: Sequence[Alert]) -> pl.DataFrame:
    frame = pl.DataFrame(list(map(astuple, alerts)), _ALERT_SCHEMA, orient="row")
    time = frame["time_ns"].cast(pl.Datetime("ns", "UTC")).alias("time")
    return _as_messages(Alert, frame.insert_column(1, time))


def _as_messages(kind: type[Event], frame: pl.DataFrame) -> pl.DataFrame:
    constants = pl.Series("type", [TYPE_NAMES[kind]]), pl.Series("schema", [SCHEMA])
    heads = [constant.new_from_index(0, frame.height) for constant in constants]
    return pl.DataFrame([*heads, *frame])
