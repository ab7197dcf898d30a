"""The times of splits and contract rolls, at which a price steps without the market moving."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, tzinfo
from typing import Any

import numpy as np

from streamvol.core.inputs import Times, table_column
from streamvol.core.times import read_time
from streamvol_connectors.errors import InputError

MOST_ROLLS = 10_000
NO_ROLLS: Times = np.empty(0, np.int64)


def as_rolls(given: Any, zone: tzinfo) -> Times:
    """One time or several, in order and each once. A date stands for the midnight that begins it."""
    if given is None:
        return NO_ROLLS
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        raise InputError("one symbol's rolls are a list of times or dates; a table of them is for Market")
    times = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(times) > MOST_ROLLS:
        raise InputError(f"there are {len(times):,} rolls of one symbol; at most {MOST_ROLLS:,} are allowed")
    return np.unique(np.array([_roll_ns(each, zone) for each in times], np.int64))


def by_pattern(given: Any) -> dict[str, Any]:
    """The rolls of many symbols, each symbol's as `as_rolls` takes them. Times alone are those of all."""
    if hasattr(given, "columns"):
        symbols, times = table_column(given, "symbol"), table_column(given, "time")
        if symbols is None or times is None:
            raise InputError("a frame of rolls needs the columns symbol and time")
        listed: dict[str, Any] = {}
        for symbol, moment in zip(symbols, times, strict=True):
            listed.setdefault(str(symbol), []).append(moment)
        return listed
    if isinstance(given, Mapping):
        return {str(pattern): times for pattern, times in given.items()}
    return {} if given is None else {"*": given}


def _roll_ns(given: Any, zone: tzinfo) -> int:
    try:
        moment = datetime.fromisoformat(given.strip()) if isinstance(given, str) else given
        if isinstance(moment, date) and not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        if isinstance(moment, int) and moment < 10**8:
            raise ValueError("20240610 would pass for a time in 1970")
        return read_time(moment, zone)
    except ValueError:
        raise InputError(
            f"a roll is a date or a time, as in 2024-06-10 or 2024-06-13T22:00Z, not {given!r:.40}"
        ) from None
