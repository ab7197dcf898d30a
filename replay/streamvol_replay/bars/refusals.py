"""What the reader of bars does not take."""

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND

MINUTE_NS = 60 * NS_PER_SECOND
HOUR_NS = 60 * MINUTE_NS

_SHORTEST_DAY_NS = 23 * HOUR_NS


class TicksError(InputError):
    """The file holds ticks, which `read_ticks` reads."""


def ticks_not_bars(sign: str, remedy: str = "") -> TicksError:
    """The refusal of ticks, with the `sign` that showed them, and the `remedy` if they may be closes."""
    other = f", or if they are bars' closes {remedy}" if remedy else ""
    return TicksError(f"these are ticks, not bars ({sign}); read them with read_ticks{other}")


def too_long(length_ns: int = _SHORTEST_DAY_NS) -> InputError:
    """The refusal of bars of over an hour."""
    bars = "daily bars, or longer ones" if length_ns >= _SHORTEST_DAY_NS else f"bars of {spoken(length_ns)}"
    return InputError(
        f"these are {bars}, which say too little of the time of day; export bars of an hour or less"
    )


def spoken(length_ns: int) -> str:
    """A length in the largest unit that divides it: "90 s", "5 min"."""
    for unit, unit_ns in (("h", HOUR_NS), ("min", MINUTE_NS)):
        if length_ns % unit_ns == 0:
            return f"{length_ns // unit_ns} {unit}"
    return f"{length_ns / NS_PER_SECOND:g} s"
