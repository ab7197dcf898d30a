"""The kinds of value and of table that settings are made of, with their checks."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
)
from pydantic_settings import NoDecode

from streamvol.core.horizons import Horizon, as_horizon
from streamvol.engine.rules import AlertRule
from streamvol.estimators.market.covariance import as_positions
from streamvol_connectors.addresses import Address, parse_address
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.mqtt.topics import check_prefix


def _address(value: Any) -> Any:
    if not isinstance(value, str | int):
        return value
    if address := parse_address(str(value)):
        return address
    raise ValueError("must be HOST:PORT, such as 127.0.0.1:8080")


def _symbol(symbol: str) -> str:
    if not valid_symbol(symbol):
        raise ValueError(f"a symbol must have 1 to {MAX_SYMBOL_LENGTH} printable characters")
    return symbol


def _pair(value: Any) -> Any:
    legs = [leg.strip() for leg in value.split(",")] if isinstance(value, str) else value
    if isinstance(value, dict) and value.keys() == {"a", "b"}:
        legs = value["a"], value["b"]
    if not isinstance(legs, list | tuple) or len(legs) != 2 or legs[0] == legs[1]:
        raise ValueError('a pair must be two different symbols: "SPY,IBM", or a table with a and b')
    return legs


def _name(name: str) -> str:
    if not (name.isascii() and name.replace("-", "").replace("_", "").isalnum() and len(name) <= 64):
        raise ValueError("must be 1 to 64 letters, digits, - or _")
    return name


ListenAddress = Annotated[Address | None, NoDecode, BeforeValidator(_address)]
HorizonEntry = Annotated[Horizon, BeforeValidator(as_horizon)]
UserPath = Annotated[Path, AfterValidator(Path.expanduser)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Prefix = Annotated[str, AfterValidator(check_prefix)]
Symbol = Annotated[str, AfterValidator(_symbol)]


class Feed(BaseModel):
    """A feed as `--feed` names it, and the address to use in place of the venue's own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    spec: str = Field(repr=False)  # either may hold a password
    url: str | None = Field(default=None, repr=False)
    key_file: UserPath | None = None


class WarmStart(BaseModel):
    """Past ticks or bars to learn from. `files` may hold wildcards, and `prefix` goes before each symbol."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    files: UserPath
    prefix: str = ""
    symbol: Symbol | None = None
    tz: str | None = None
    stamped: Literal["start", "end"] | None = None


def _positions(value: Any) -> dict[str, float]:
    if isinstance(value, dict) and (tables := [name for name in value if isinstance(value[name], dict)]):
        raise ValueError(f"the symbol that begins with {tables[0]}. has a dot, so write it in quotes")
    return {_symbol(symbol): amount for symbol, amount in as_positions(value).items()}


class Book(BaseModel):
    """Its money by symbol, until a message says otherwise."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    positions: Annotated[dict[str, float], BeforeValidator(_positions)] | None = Field(None, repr=False)


@dataclass(frozen=True, kw_only=True)
class AlertTable(AlertRule):
    """A rule, and who is told of it. The engine gets only the rule, so no secret is stored with its state."""

    notify: tuple[SecretStr, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_unit()

    @property
    def rule(self) -> AlertRule:
        return AlertRule(**{field.name: getattr(self, field.name) for field in fields(AlertRule)})


FeedEntry = Annotated[Feed, BeforeValidator(lambda feed: {"spec": feed} if isinstance(feed, str) else feed)]
WarmStartEntry = Annotated[
    WarmStart, BeforeValidator(lambda x: {"files": x} if isinstance(x, str | Path) else x)
]
Name = Annotated[str, AfterValidator(_name)]
Legs = Annotated[tuple[Symbol, Symbol], BeforeValidator(_pair)]
