"""The records of the spans topic. They are a stored format, so a field may be added and none changed."""

from typing import Annotated, Literal

import msgspec

from streamvol.engine.settings import EngineSettings
from streamvol.estimators.market.spans import ClosedSpan

SECOND_NS = 10**9


class LegTicks(msgspec.Struct, tag="ticks"):
    """Ticks of a pair's leg in their final order, from `time_ns` on, as little-endian columns."""

    symbol: str
    time_ns: int
    times: bytes
    prices: bytes
    roll_at: list[int]
    """The places of those that follow a roll."""
    named_rolls: list[int]
    variances: list[tuple[int, float]]
    """The time and the variance per second of each estimate that they caused."""

    def __post_init__(self) -> None:
        if len(self.times) != len(self.prices) or len(self.times) % 8:
            raise ValueError("the columns do not match")


class LegChange(msgspec.Struct, tag="change"):
    """What has happened to the stream of a pair's leg, by its name in `Change`."""

    symbol: str
    change: Literal["RENUMBERED", "SET_ASIDE", "REWOUND", "RESUMED", "SUPERSEDED"]


class Positions(msgspec.Struct, tag="positions"):
    """What a book holds, or None if its message was withdrawn."""

    book: str
    amounts: dict[str, float] | None


Input = ClosedSpan | LegTicks | LegChange | Positions
Place = tuple[int, str, int]
"""The offset of the record that led to some inputs, their symbol, and a number. Any worker gives the same."""


class Report(msgspec.Struct):
    """What came of the records that arrived in one second of Kafka's timestamps, in one partition."""

    partition: Annotated[int, msgspec.Meta(ge=0)]
    origin: int
    second: int
    entries: list[tuple[Place, list[Input]]]
    reached_second: int | None = None
    """All that arrived before it has now been reported. None for the topic of positions."""
    horizons_s: tuple[float, ...] = ()
    """Of the spans' forecasts."""


encode = msgspec.msgpack.Encoder().encode
decode_report = msgspec.msgpack.Decoder(Report).decode
decode_inputs = msgspec.msgpack.Decoder(list[Input]).decode


def has_books(settings: EngineSettings) -> bool:
    return bool(settings.books or settings.correlated)


def has_stage(settings: EngineSettings) -> bool:
    return has_books(settings) or bool(settings.derived)


def without_forecasts(inputs: list[Input]) -> list[Input]:
    return [each._replace(variances=None) if isinstance(each, ClosedSpan) else each for each in inputs]
