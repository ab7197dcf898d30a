"""The events that concern many symbols at once."""

from dataclasses import dataclass
from typing import Literal

from streamvol.core.events import Jump
from streamvol.core.public import public

SPAN_NS = 10 * 10**9
"""They are made from spans of each symbol, which are about so long."""

Unpriced = Literal["unknown", "warming_up", "stale", "late", "uncorrelated", "closed"]
"""Why a symbol's risk is not the usual one. The first two have no forecast, and are left out."""


@public
@dataclass(frozen=True, slots=True)
class Risk:
    """What a book may lose in the `horizon_s` seconds from `time_ns`, in the money of its positions.

    If no position has a forecast, the four figures are NaN.
    """

    book: str
    """The book's name."""
    time_ns: int
    horizon_s: float
    """The seconds that it covers."""
    sd: float
    """The standard deviation of the profit."""
    loss_95: float
    """The value at risk: the loss that is exceeded one time in 20. It is positive."""
    loss_99: float
    """The same, one time in 100."""
    shortfall_99: float
    """The expected shortfall: the mean of the losses beyond `loss_99`."""
    contributions: dict[str, float]
    """Each position's part of `sd`. They add up to it, and a hedge's is negative."""
    unpriced: dict[str, Unpriced]
    """The positions whose risk is not fully known, and why."""


@public
@dataclass(frozen=True, slots=True)
class CommonJump:
    """Many symbols jumped together, at `time_ns`."""

    seq: int
    time_ns: int
    detected_time_ns: int
    """When it was found."""
    sizes: dict[str, float]
    """Each member's signed log return."""
    jump_seqs: dict[str, list[int]]
    """The `seq` of each member's `Jump`s. Most have one."""
    symbols_trading: int
    """How many symbols traded in that minute."""

    def includes(self, jump: Jump) -> bool:
        """Whether that jump is a part of this one, and so not its symbol's own."""
        return jump.seq in self.jump_seqs.get(jump.symbol, ())
