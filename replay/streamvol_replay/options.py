"""What a user can say about a tick file when its content does not tell."""

import codecs
import datetime as dt
from dataclasses import dataclass, fields
from zoneinfo import ZoneInfo

from streamvol_connectors.errors import InputError, check_choice
from streamvol_replay.splits import RollsFor, parse_splits

NS_PER_UNIT = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_CHOICES = {
    "time_unit": (*NS_PER_UNIT, "hhmmss", "excel", "dotnet"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma", "8ths", "32nds", "64ths"),
    "epochs": ("utc", "local"),
    "session_date": ("first", "last", "calendar"),
    "sides": ("quotes", "trades"),
    "leaps": ("keep",),
    "stamped": ("start", "end"),
}
_FIRST_FIELDS = 11  # Those of version 0.1.0.


@dataclass(frozen=True, kw_only=True, repr=False)
class ReadOptions:
    """Each field but the last two is also a command-line flag. None means: work it out from the file.

    A column is given by its name, or by its number from 1. `time_column` may list several, as in
    "date,time", and two in `price_column` are a bid and an ask. `market_tz` is the zone of the market's
    calendar, for times whose zone nothing else tells. `rolls_for` gives the times at which the caller knows
    a symbol's price to step, and will see to that itself.
    """

    tz: str | None = None
    date: dt.date | str | None = None
    symbol: str | None = None
    time_column: str | None = None
    price_column: str | None = None
    symbol_column: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    price_scale: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    epochs: str | None = None
    session_date: str | None = None
    sides: str | None = None
    sheet: str | None = None
    leaps: str | None = None
    stamped: str | None = None
    splits: str | None = None
    market_tz: str | None = None
    rolls_for: RollsFor | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                check_choice(f"--{name.replace('_', '-')}", value, choices)
        if self.price_scale is not None and not 1e-18 <= self.price_scale <= 1e18:
            raise InputError(f"--price-scale must be from 1e-18 to 1e18, not {self.price_scale}")
        if self.symbol == "":
            raise InputError("--symbol must not be empty")
        if self.tz is not None:
            try:
                ZoneInfo(self.tz)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"unknown time zone {self.tz!r}: give --tz a name such as UTC or America/New_York"
                ) from None
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"unknown encoding {self.encoding!r}: give --encoding a name such as cp1252"
                ) from None
        if self.splits is not None:
            parse_splits(self.splits)
        self.day()

    def __repr__(self) -> str:
        """Later fields show only when set, since backfill folders know their files by this text."""
        values = [(field.name, getattr(self, field.name)) for field in fields(self)]
        shown = values[:_FIRST_FIELDS] + [pair for pair in values[_FIRST_FIELDS:] if pair[1] is not None]
        return f"ReadOptions({', '.join(f'{name}={value!r}' for name, value in shown)})"

    @property
    def decimal_mark(self) -> str | None:
        """`decimal`, unless that names fractions."""
        return self.decimal if self.decimal in ("point", "comma") else None

    def day(self) -> dt.date | None:
        """`date` as a date."""
        if isinstance(self.date, dt.datetime):
            return self.date.date()
        if self.date is None or isinstance(self.date, dt.date):
            return self.date
        try:
            return dt.date.fromisoformat(str(self.date))
        except ValueError:
            raise InputError(f"--date must be written as 2024-10-18, not {self.date!r}") from None
