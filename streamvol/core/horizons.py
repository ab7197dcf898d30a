"""How far a forecast looks, as a desk says it: 300, "5m", a timedelta, or "close"."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any, Final, Literal

import numpy as np

from streamvol.core.durations import format_duration, parse_duration
from streamvol_connectors.errors import InputError

CLOSE: Final = "close"
Horizon = float | Literal["close"]
"""Seconds, or the end of the trading day."""
AnyHorizon = float | str | timedelta

SHORTEST_HORIZON_S, LONGEST_HORIZON_S = 1.0, 5 * 86_400.0  # bounds
MOST_HORIZONS = 16
DAYS_TO_CLOSE = 14  # at most: more than the longest holiday


def as_horizon(given: Any) -> Horizon:
    """Raises `InputError` for anything else, and for a length out of bounds."""
    seconds = given
    if isinstance(given, str):
        if given.strip().lower() == CLOSE:
            return CLOSE
        with suppress(InputError):
            seconds = parse_duration(given, "a horizon")
    elif isinstance(given, timedelta):
        seconds = given.total_seconds()
    elif isinstance(given, np.timedelta64):
        seconds = given / np.timedelta64(1, "s")
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if is_number and SHORTEST_HORIZON_S <= seconds <= LONGEST_HORIZON_S:
        return float(seconds)
    raise InputError(
        f"a horizon must be from 1 s to 5 days, as in 300 or '5m', or 'close', not {given!r:.40}"
    )


def one_or_many(horizons: Any) -> list[Any]:
    """A list of what a user gave as one horizon or as several."""
    return list(horizons) if isinstance(horizons, Iterable) and not isinstance(horizons, str) else [horizons]


def parse_horizons(texts: Iterable[str], flag: str) -> list[Horizon]:
    """From lists such as "5m,close", which were given for `flag`. Each once, in the order given."""
    try:
        horizons = list(dict.fromkeys(as_horizon(each) for text in texts for each in text.split(",")))
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if len(horizons) > MOST_HORIZONS:
        raise InputError(f"{flag} takes at most {MOST_HORIZONS} horizons, not {len(horizons)}")
    return horizons


def in_order(horizons: Iterable[Horizon]) -> tuple[Horizon, ...]:
    """Each once: the shortest first, and the close last."""
    return tuple(sorted(set(horizons), key=lambda each: math.inf if isinstance(each, str) else each))


def seconds_ahead(horizon: Horizon) -> float:
    """The most that it can reach."""
    return DAYS_TO_CLOSE * 86_400.0 if isinstance(horizon, str) else horizon


def format_horizon(horizon: Horizon) -> str:
    return horizon if isinstance(horizon, str) else format_duration(horizon)
