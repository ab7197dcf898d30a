"""An alert rule, as a user writes it."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from streamvol_connectors.errors import InputError, check_choice

When = Literal["volatility", "volatility_ratio", "jump", "fast_move", "stale", "release", "loss_99"]

DEFAULT_ABOVE: dict[When, float | None] = {
    "volatility": None,
    "volatility_ratio": 3.0,
    "jump": 0.0,
    "fast_move": 7.0,
    "stale": 60.0,
    "release": 10.0,
    "loss_99": None,
}
MOST_RULES = 32
_ABSURD_VOLATILITY = 10.0
_ABSURD_JUMP_BP = 0.1


def matches(symbol: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for one character. All else, brackets too, stands for itself."""
    return fnmatchcase(symbol, pattern.replace("[", "[[]"))


@dataclass(frozen=True, kw_only=True)
class AlertRule:
    """Raised when the value of `when` goes beyond `above`."""

    name: str
    """Unique, and of up to 64 characters."""
    when: When
    """What it watches."""
    above: float | None = None
    """The rule is raised when the value reaches this."""
    symbols: tuple[str, ...] = ("*",)
    """Names or patterns, in which `*` is any text and `?` one character."""
    clear_below: float | None = None
    """The alert stays raised while the value is at least this; by default 80% of `above`."""
    quiet_seconds: float | None = None
    """The alert clears once the value has been lower for this long, by default 300. A `stale` alert clears at
    once, and is not raised again for this long, by default `above`."""
    ahead_seconds: int | None = None
    """How long before a `release` it warns, by default 300. It clears `quiet_seconds` after it."""
    books: tuple[str, ...] = ("*",)
    """For `loss_99`: the books that it watches."""
    horizon_seconds: float | None = None
    """For `loss_99`: one of `forecast_horizons`."""

    def __post_init__(self) -> None:
        if not (0 < len(self.name) <= 64 and self.name.isprintable()):
            raise InputError(f"an alert's name must have 1 to 64 printable characters, not {self.name!r:.70}")
        check_choice(f"`when` of the alert {self.name}", self.when, DEFAULT_ABOVE)
        self._check_book_fields()
        if self.above is None and DEFAULT_ABOVE[self.when] is None:
            raise InputError(f"the alert {self.name} needs `above`: an annualised volatility, 0.5 for 50%")
        for name in ("above", "clear_below", "quiet_seconds"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"`{name}` of the alert {self.name} must be 0 or more, not {value!r}")
        if self.lower > self.upper:
            raise InputError(f"`clear_below` of the alert {self.name} must not exceed `above`")
        if self.ahead_seconds is not None and not (
            self.when == "release" and 1 <= self.ahead_seconds <= 86_400
        ):
            raise InputError(f"`ahead_seconds` of the alert {self.name} is for `release`, from 1 to 86,400")
        if not self.symbols:
            raise InputError(f"the alert {self.name} names no symbol; leave `symbols` out to watch all")

    def _check_book_fields(self) -> None:
        if self.when != "loss_99":
            if self.books != ("*",) or self.horizon_seconds is not None:
                raise InputError(f"`books` and `horizon_seconds` of the alert {self.name} are for `loss_99`")
        elif self.above is None or self.horizon_seconds is None:
            raise InputError(f"the alert {self.name} needs `above`, in money, and `horizon_seconds`")
        elif self.symbols != ("*",) or not self.books:
            raise InputError(f"the alert {self.name} watches books: name them in `books`, or omit it for all")

    def check_unit(self) -> None:
        """Refuse a level that is surely in another unit. A stored rule must open, so it is not asked."""
        if self.when == "volatility" and self.upper >= _ABSURD_VOLATILITY:
            raise InputError(
                f"`above` of the alert {self.name} is a volatility of {self.upper:,.0%}: "
                f"for {self.upper:g}%, write {self.upper / 100:g}"
            )
        if self.when == "jump" and 0 < self.upper < _ABSURD_JUMP_BP:
            raise InputError(
                f"`above` of the alert {self.name} is in basis points: for a jump of {self.upper * 100:g}%, "
                f"write {self.upper * 1e4:g}, or 0 for every jump"
            )

    @property
    def upper(self) -> float:
        return (DEFAULT_ABOVE[self.when] or 0.0) if self.above is None else self.above

    @property
    def lower(self) -> float:
        return 0.8 * self.upper if self.clear_below is None else self.clear_below

    @property
    def quiet(self) -> float:
        usual_seconds = self.upper if self.when == "stale" else 300.0
        return usual_seconds if self.quiet_seconds is None else self.quiet_seconds

    @property
    def ahead(self) -> int:
        return int(self.ahead_seconds or 300)

    def watches(self, symbol: str) -> bool:
        return self.when != "loss_99" and any(matches(symbol, pattern) for pattern in self.symbols)

    def watches_book(self, book: str) -> bool:
        return self.when == "loss_99" and any(matches(book, pattern) for pattern in self.books)
