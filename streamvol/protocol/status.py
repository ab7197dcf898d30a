"""What a daemon says about itself."""

from dataclasses import dataclass, field, fields
from typing import Literal

import msgspec


@dataclass(slots=True)
class SymbolReport:
    """One symbol's part of the status."""

    state: Literal["warming_up", "live", "stale", "closed"]
    warm_up: float = 0.0
    """Progress towards the first estimate, from 0 to 1."""
    ticks: int = 0
    """Ticks passed to the estimator, dropped ones included."""
    tick_seq: int | None = None
    """The `seq` of the newest tick taken from the broker, even if it was then dropped."""
    drops: dict[str, int] = field(default_factory=dict)
    """Ticks dropped, by reason."""
    gaps: int = 0
    """How often `seq` skipped ahead."""
    restarts: int = 0
    """How often the estimator warmed up afresh, as when a day is replayed again."""
    notice: str | None = None
    """A sentence for the user, if something about this symbol needs attention."""
    lost_ticks: int = 0
    """Ticks known to be lost on the way, by `seq` or trade ids."""


@dataclass(slots=True)
class Status:
    """A daemon, and the state of each of its symbols."""

    name: str
    state: Literal["online", "offline"]
    time: str | None = None
    """When this was written, in RFC 3339. Null in the will, which is written in advance."""
    symbols: dict[str, SymbolReport] = field(default_factory=dict)
    drops: dict[str, int] = field(default_factory=dict)
    """All drops by reason, including messages that belong to no symbol."""
    type: Literal["status"] = "status"
    schema: Literal[1] = 1
    part: int = 0
    """Counts from 0 the parts of a status that is too large for the broker. They share one `time`."""
    parts: int = 1
    """Like `part`, it is left out of a status that is whole."""


def encode_status(status: Status) -> bytes:
    left_out = ("part", "parts") if status.parts == 1 else ()
    return msgspec.json.encode(
        {f.name: getattr(status, f.name) for f in fields(status) if f.name not in left_out}
    )
