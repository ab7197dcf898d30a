"""The published messages as pydantic models: to check one on receipt, and to describe them all.

`python -m streamvol.protocol.schemas config/schemas` writes the JSON Schemas.
"""

import json
import math
import sys
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, create_model

from streamvol.core.book_events import Risk
from streamvol.core.events import Forecast
from streamvol.protocol.encoding import SCHEMA, TYPE_NAMES, AnyEvent
from streamvol.protocol.states import Heartbeat, SymbolState
from streamvol.protocol.status import Status
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH

E = TypeVar("E", bound=AnyEvent)

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_CONFIG = ConfigDict(strict=True, allow_inf_nan=False, extra="ignore")
_WIRE_TYPES: dict[object, Any] = {
    str: Annotated[str, Field(max_length=MAX_SYMBOL_LENGTH)],
    int: Annotated[int, Field(ge=-(2**63), le=2**63 - 1)],
    float: float | None,  # null stands for a value that is not finite
}


def _default(value: Any) -> Any:
    return ... if value is MISSING else None if value != value else value


def _model(kind: type[AnyEvent]) -> type[BaseModel]:
    """Built from the record, so that the two cannot drift apart."""
    name = TYPE_NAMES[kind]
    wire_fields: dict[str, Any] = {
        "type": (Literal[name], name),
        "schema_": (Literal[SCHEMA], Field(alias="schema")),
        "time": (str, Field(description="time_ns in RFC 3339.", json_schema_extra={"format": "date-time"})),
        **{f.name: (_WIRE_TYPES.get(f.type, f.type), _default(f.default)) for f in fields(kind)},
    }
    return create_model(kind.__name__, __config__=_CONFIG, __doc__=kind.__doc__, **wire_fields)


class Tick(BaseModel):
    """A trade with its price, or a quote with its bid and ask."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": ["price"]}, {"required": ["bid", "ask"]}]},
    )

    time: int | float | str = Field(description="RFC 3339 with an offset, or an epoch in s, ms, µs or ns.")
    price: float | str | None = Field(None, description="A number, or a number as text.")
    bid: float | str | None = None
    ask: float | str | None = None
    symbol: str | None = Field(None, description="Needed where the topic names none.")
    seq: int | None = Field(None, ge=0, description="Rises by one for each tick of the symbol.")


class Bar(BaseModel):
    """A finished bar of up to an hour. Its close alone will do."""

    start: int | float | str = Field(description="RFC 3339 with an offset, or an epoch in s, ms, µs or ns.")
    end: int | float | str = Field(description="Likewise.")
    open: float | str | None = None
    high: float | str | None = None
    low: float | str | None = None
    close: float | str = Field(description="A number, or a number as text.")
    seq: int | None = Field(None, ge=0, description="Only echoed, as tick_seq in the daemon's status.")


class Positions(BaseModel):
    """All of a book. It replaces the book's last message."""

    positions: dict[str, float] = Field(description="Money by symbol; a short position is negative.")


_MODELS: dict[type[Any], type[BaseModel]] = {kind: _model(kind) for kind in TYPE_NAMES}
_FORECASTS = TypeAdapter(list[_MODELS[Forecast]])  # type: ignore[valid-type]
_RISKS = TypeAdapter(list[_MODELS[Risk]])  # type: ignore[valid-type]
_STATUS = TypeAdapter(Status)


def decode_event(kind: type[E], payload: bytes) -> E:
    """Read a message of that kind, ignoring unknown fields. Raises `ValueError` if it is none."""
    return _event(kind, _MODELS[kind].model_validate_json(payload))


def decode_forecasts(payload: bytes) -> list[Forecast]:
    """Read an array of `Forecast`s. Raises `ValueError` if it is none."""
    return [_event(Forecast, message) for message in _FORECASTS.validate_json(payload)]


def decode_risks(payload: bytes) -> list[Risk]:
    """Likewise for `Risk`s."""
    return [_event(Risk, message) for message in _RISKS.validate_json(payload)]


def _event(kind: type[E], message: BaseModel) -> E:
    values = vars(message)
    row: list[Any] = [math.nan if (value := values[f.name]) is None else value for f in fields(kind)]
    return kind(*row)


def decode_status(payload: bytes) -> Status:
    """Read a status message, ignoring unknown fields. Raises `ValueError` if it is none."""
    return _STATUS.validate_json(payload, strict=True)


def json_schemas() -> dict[str, dict[str, Any]]:
    """The JSON Schema of each message, by its file name."""
    schemas = {TYPE_NAMES[kind]: model.model_json_schema() for kind, model in _MODELS.items()}
    schemas["status"] = _STATUS.json_schema()
    schemas["state"], schemas["heartbeat"] = map(msgspec.json.schema, (SymbolState, Heartbeat))
    schemas["ticks"] = TypeAdapter(Tick | list[Tick]).json_schema()
    schemas["bars"] = TypeAdapter(Bar | list[Bar]).json_schema()
    schemas["positions"] = Positions.model_json_schema()
    return {f"{name}.json": {"$schema": _DIALECT, **schema} for name, schema in schemas.items()}


if __name__ == "__main__":
    for file_name, content in json_schemas().items():
        text = json.dumps(content, indent=2, ensure_ascii=False)
        (Path(sys.argv[1]) / file_name).write_text(text + "\n", "utf-8")
