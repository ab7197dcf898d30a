"""Times as feeds write them, to and from integer nanoseconds since the epoch, UTC.

No time passes through a float, which would lose the last three digits.
"""

import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt

NS_PER_SECOND = 10**9
MAX_TIME_NS = 2**63 - 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TWO_DIGITS = [f"{number:02}" for number in range(60)]
_MINUTES = [f"{hour}:{minute}" for hour in _TWO_DIGITS[:24] for minute in _TWO_DIGITS]
_RFC3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ](?:[01]\d|2[0-3]):[0-5]\d):([0-5]\d|60)(?:\.(\d+))?([Zz]|[+-]\d\d(?::?[0-5]\d)?)",
    re.ASCII,
)
_DECIMAL = re.compile(r"(\d{1,19})(?:\.(\d{1,40}))?([eE][+-]?\d{1,2})?", re.ASCII)
# What numpy parses exactly as `parse_rfc3339` does: it wraps years past 2262 round, and has no time zones.
_UTC_LINES = re.compile(r"(?:2[01]\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?+Z\n)++", re.ASCII)
_OFFSET = re.compile(r"[+-]\d\d:\d\d", re.ASCII)
# Decimal epochs in s and in ms, each with the nanoseconds that a digit in each place stands for.
_DECIMAL_LINES = [
    (
        re.compile(rf"(?:[1-8]\d{{{whole - 1}}}(?:\.\d{{1,{19 - whole}}})?+\n)++", re.ASCII),
        np.insert(10 ** np.arange(18, -1, -1, dtype=np.int64), whole, 0),
    )
    for whole in (10, 13)
]


def epoch_unit_ns(epoch: int) -> int:
    """The nanoseconds in one unit of an epoch in s, ms, µs or ns. Its size tells which, from 1974 on."""
    if epoch >= 10**17:
        return 1
    if epoch >= 10**14:
        return 10**3
    return 10**6 if epoch >= 10**11 else NS_PER_SECOND


def parse_time(value: object) -> int:
    """Nanoseconds from RFC 3339 text, or from an epoch in s, ms, µs or ns as an integer or decimal text.

    Digits below a nanosecond are cut off. Raises `InputError` for anything else, or outside 1970 to 2262.
    """
    if type(value) is int:
        time_ns = value * epoch_unit_ns(value)
    elif not isinstance(value, str):
        raise InputError(f"a time must be text or a number, not {type(value).__name__}")
    elif match := _DECIMAL.fullmatch(value):
        time_ns = _decimal_epoch_ns(*match.groups(""))
    else:
        time_ns = parse_rfc3339(value)
    if not 0 <= time_ns <= MAX_TIME_NS:
        raise InputError("a time must lie between the years 1970 and 2262")
    return time_ns


def parse_times(values: Sequence[object]) -> NDArray[np.int64]:
    """`parse_time` of each value, but much faster when all are written alike."""
    first, times_ns = values[0] if values else None, None
    if type(first) is int:
        times_ns = _integers_in_one_unit(values)
    elif type(first) is str:
        times_ns = _texts_in_one_layout(cast(Sequence[str], values))
    return np.array([parse_time(value) for value in values], np.int64) if times_ns is None else times_ns


def parse_rfc3339(text: str) -> int:
    """Nanoseconds from text such as `2024-10-18T12:30:00.123456789Z`. The offset from UTC is required."""
    if match := _RFC3339.fullmatch(text):
        minute, second, fraction, offset = match.groups("")
        if (minute_ns := _minute_ns(minute, offset)) is not None:
            return minute_ns + int(second + fraction[:9].ljust(9, "0"))
    raise InputError(f"{excerpt(text)} is not a time; write one like 2024-10-18T12:30:00Z, with its offset")


def format_rfc3339(time_ns: int) -> str:
    """UTC text with nine decimals, so that it sorts as the times do."""
    seconds, fraction_ns = divmod(time_ns, NS_PER_SECOND)
    days, seconds = divmod(int(seconds), 86_400)
    return f"{_date_text(days)}T{_MINUTES[seconds // 60]}:{_TWO_DIGITS[seconds % 60]}.{fraction_ns:09d}Z"


def _integers_in_one_unit(values: Sequence[object]) -> NDArray[np.int64] | None:
    try:
        epochs = np.frombuffer(struct.pack(f"{len(values)}n", *values), np.int64)
    except struct.error:  # A value is no integer, or too large.
        return None
    least, greatest = int(epochs.min()), int(epochs.max())
    unit_ns = epoch_unit_ns(least)
    # `struct` takes true and false for 1 and 0.
    if least <= 1 or unit_ns != epoch_unit_ns(greatest) or greatest * unit_ns > MAX_TIME_NS:
        return None
    return epochs * unit_ns


def _texts_in_one_layout(texts: Sequence[str]) -> NDArray[np.int64] | None:
    try:
        lines = "\n".join(texts) + "\n"
    except TypeError:
        return None
    if lines.count("\n") != len(texts):
        return None
    for layout, digit_ns in _DECIMAL_LINES:
        if layout.fullmatch(lines):
            characters = np.array(texts, "S20").view(np.uint8).reshape(-1, 20)
            # The point and the padding sort before "0", and so count as zeros.
            digits = np.maximum(characters, ord("0")) - ord("0")
            return np.asarray(digits @ digit_ns, np.int64)
    if _OFFSET.fullmatch(offset := texts[0][-6:]) and "Z" not in lines:
        lines = lines.replace(f"{offset}\n", "Z\n")
    if _UTC_LINES.fullmatch(lines):
        with suppress(ValueError):
            local_ns = np.array(lines.split("Z\n")[:-1], "datetime64[ns]").view(np.int64)
            return local_ns + (parse_rfc3339(texts[0]) - int(local_ns[0]))
    return None


def _decimal_epoch_ns(whole: str, fraction: str, exponent: str) -> int:
    if exponent:
        whole, _, fraction = format(Decimal(f"{whole}.{fraction}{exponent}"), "f").partition(".")
    epoch = int(whole)
    unit_ns = epoch_unit_ns(epoch)
    return epoch * unit_ns + int(fraction[:9].ljust(9, "0")) * unit_ns // NS_PER_SECOND


@lru_cache(maxsize=256)
def _minute_ns(minute: str, offset: str) -> int | None:
    try:
        moment = datetime.fromisoformat((minute + offset).upper())
    except ValueError:
        return None
    return (moment - _EPOCH) // timedelta(seconds=1) * NS_PER_SECOND


@lru_cache(maxsize=256)
def _date_text(days: int) -> str:
    return f"{_EPOCH + timedelta(days=days):%Y-%m-%d}"
