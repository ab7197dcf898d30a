"""Events as JSON. `schemas` describes and checks what is written here."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import msgspec

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump, SettledJump
from streamvol_connectors.times import format_rfc3339

SCHEMA = 1
"""Rises only if a field goes or changes its meaning. Fields may be added at any time."""

Event = Estimate | Jump | Covolatility | Forecast | Alert
"""Of a symbol or a pair."""
AnyEvent = Event | Risk | CommonJump
TYPE_NAMES: dict[type[AnyEvent], str] = {
    **{kind: kind.__name__.lower() for kind in (Estimate, Jump, Covolatility, Forecast, Alert, Risk)},
    CommonJump: "common_jump",
    SettledJump: "settled_jump",
}

_NAMES = {kind: tuple(field.name for field in fields(kind)) for kind in TYPE_NAMES}
_VALUES = {kind: attrgetter(*names) for kind, names in _NAMES.items()}
_EstimateMessage, _ForecastMessage = (
    msgspec.defstruct(kind.__name__, ["type", "schema", "time", *_NAMES[kind]], gc=False)
    for kind in (Estimate, Forecast)
)
_ESTIMATE_TIME = _NAMES[Estimate][1:].index("time_ns")
_encode = msgspec.json.Encoder().encode


def encode_event(event: AnyEvent) -> bytes:
    """One line of JSON. Floats read back exactly, and one that is not finite becomes null."""
    kind = type(event)
    message = {"type": TYPE_NAMES[kind], "schema": SCHEMA, "time": format_rfc3339(event.time_ns)}
    message.update(zip(_NAMES[kind], _VALUES[kind](event), strict=True))
    return _encode(message)


def encode_forecasts(forecasts: Iterable[Forecast | Risk]) -> bytes:
    """The horizons of one symbol, or of one book, travel together as an array."""
    return b"[%s]" % b",".join(map(encode_event, forecasts))


def encode_estimate_row(symbol: str, row: Sequence[Any]) -> bytes:
    """The bytes of `encode_event` from a row of `ESTIMATE_COLUMNS`, in a fraction of the time."""
    return _encode(_EstimateMessage("estimate", SCHEMA, format_rfc3339(row[_ESTIMATE_TIME]), symbol, *row))


def encode_forecast_rows(symbol: str, rows: Sequence[Sequence[Any]]) -> bytes:
    """Likewise those of `encode_forecasts`, from one moment's rows of `FORECAST_COLUMNS`."""
    time = format_rfc3339(rows[0][0])
    return _encode([_ForecastMessage("forecast", SCHEMA, time, symbol, *row) for row in rows])
