"""The fitted numbers of the correlations and of a book's tails.

`python -m benchmarks.book ablate` shows what each is worth.
"""

from typing import NamedTuple


class Params(NamedTuple):
    """Pairs are for the fast memory and the slow one. Half-lives count minutes in which symbols traded."""

    half_lives: tuple[float, float] = (120.0, 3_000.0)
    fast_share: float = 0.3
    carry: tuple[float, float] = (0.3, 0.7)
    """How much of a return is still counted a minute later, so that a slower symbol's move meets it."""
    scale_half_life: float = 500.0
    clip_sds: float = 2.5
    identity_share: float = 0.002
    tail_sds: tuple[float, float, float] = (1.5, 2.38, 3.1)
    """`loss_95`, `loss_99` and `shortfall_99` of real books, in their forecast standard deviations."""


FITTED = Params()
