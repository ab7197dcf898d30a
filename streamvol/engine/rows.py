"""One tick as the code that orders a stream sees it, and the spans of time that it reckons in."""

from typing import NamedTuple

NO_SEQ = -1

SECOND_NS = 10**9
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS

CLOCK_SKEW_NS = 5 * MINUTE_NS
"""How far a live stamp may be from our clock."""
MOST_WAITING_TICKS = 10_000


class Row(NamedTuple):
    time_ns: int
    price: float
    seq: int
    """`NO_SEQ` if it has none."""
    lost: int
    """How many ticks were lost just before it."""
