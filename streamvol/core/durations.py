"""Lengths of time as people write them: 90, 30s, -5m, 1.5h."""

import re

from streamvol_connectors.errors import InputError

_UNIT_SECONDS = {"d": 86_400.0, "h": 3_600.0, "m": 60.0, "min": 60.0, "s": 1.0, "ms": 1e-3}


def parse_duration(text: str, flag: str) -> float:
    """The seconds in `text`, which was given for `flag`. A bare number is seconds."""
    match = re.fullmatch(r"\s*([+-]?(?:\d{1,9}(?:\.\d*)?|\.\d+))\s*(d|h|ms|min|m|s)?\s*", text)
    if not match:
        raise InputError(f"{flag} takes lengths of time such as 30s, 5m or 1.5h, not {text!r:.40}")
    return float(match[1]) * _UNIT_SECONDS[match[2] or "s"]


def parse_step(text: str, flag: str) -> float:
    """As `parse_duration`, for the spacing of a grid."""
    if not 1e-6 <= (seconds := parse_duration(text, flag)) <= 1e9:
        raise InputError(f"{flag} takes a positive length of time, such as 10s, not {text!r:.40}")
    return seconds


def format_duration(seconds: float) -> str:
    """In the largest unit that makes it a whole number."""
    for unit in "dhm":
        if seconds and seconds % _UNIT_SECONDS[unit] == 0:
            return f"{seconds / _UNIT_SECONDS[unit]:.0f}{unit}"
    return f"{seconds:.15g}s"


def year_note(seconds: float) -> str:
    """A share's volatility more than doubles if the year is taken to trade round the clock, so say which."""
    return f"a year of {seconds / 3_600:,.0f} trading hours"
