"""The scan for jumps. It takes clean ticks, and nothing from the estimate."""

from streamvol.estimators.live.jumps.scan import (
    LEAP_MOVES,
    Event,
    Scan,
    catch_up,
    close,
    expect_release,
    is_deciding,
    look_ticks,
    take,
)
from streamvol.estimators.live.jumps.settling import Move, settle
from streamvol.estimators.live.jumps.shifts import SHARP

__all__ = [
    "LEAP_MOVES",
    "SHARP",
    "Event",
    "Move",
    "Scan",
    "catch_up",
    "close",
    "expect_release",
    "is_deciding",
    "look_ticks",
    "settle",
    "take",
]
