"""The correlations of many symbols, from their scores minute by minute.

The products of scores are summed with a fast and a slow memory. Beside each sum of products stand the sums of
squares over the same minutes, so a pair is judged only on the time in which both traded.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats
from streamvol.estimators.market import archive
from streamvol.estimators.market.definite import Matrix, definite, fill_in_unmet, in_step
from streamvol.estimators.market.params import FITTED
from streamvol.estimators.market.scores import (
    CHANNELS,
    FAST,
    JITTER,
    PRESENT,
    SLOW,
    STEPS_PER_SD,
    WARM_UP_MINUTES,
    Returns,
    score,
)
from streamvol.estimators.market.spans import Ints

MOST_SYMBOLS = 4_000
BLOCK_MINUTES = 16
"""The sums take so many minutes at once. With more, their products would not be exact."""

_WORK_VALUES = 2**17  # what one call of BLAS makes, so that it stays in the cache
_UNMET_MINUTES = 3.0  # a bound: a pair with less in common has not been measured


class Correlations:
    """Symbols are numbers from 0, and may be added at any time."""

    def __init__(self) -> None:
        self._minute = 0
        self._returns = np.zeros(0, Returns.dtype)
        self._scores: Matrix = np.zeros((0, len(CHANNELS), 0), np.float32)
        """Of the minutes that do not yet fill a block: [minute, channel, symbol]."""
        self._sums: Matrix = np.zeros((4, 0, 0), np.float32)
        """For each memory, the products and then the row's squares while the column was present."""
        self._minutes = np.zeros(0, np.int64)
        """How many of each symbol's are in the sums."""
        self._jitter = np.zeros(0, np.float32)
        self._made: dict[bytes, Matrix] = {}

    def learn(self, minutes: Ints, symbols: Ints, offsets: Floats, log_returns: Floats) -> None:
        """Take all the spans of some minutes, in the order of the minutes. A return may be NaN.

        Each span ended `offsets` minutes after its full minute.
        """
        self._make_room(int(symbols.max(initial=-1)) + 1)
        count, done = len(self._returns), 0
        numbers = *FITTED.carry, 1 - 0.5 ** (1 / FITTED.scale_half_life), FITTED.clip_sds
        spans = minutes, symbols, offsets, log_returns
        while done < len(minutes):
            filled, room = len(self._scores), BLOCK_MINUTES * max(_WORK_VALUES // count**2, 1)
            scores = np.empty((min(room, filled + len(minutes) - done), len(CHANNELS), count), np.float32)
            scores[:filled] = self._scores
            done, filled, self._minute = score(
                self._returns, *spans, done, self._minute, scores, filled, *numbers
            )
            if whole := filled - filled % BLOCK_MINUTES:
                self._add_blocks(scores[:whole])
            self._scores = scores[whole:filled]

    def are_learned(self, symbols: Ints) -> NDArray[np.bool_]:
        self._make_room(int(symbols.max(initial=-1)) + 1)
        return self._minutes[symbols] >= WARM_UP_MINUTES

    def matrix(self, symbols: Ints) -> Matrix:
        """Positive definite. A symbol that is not yet learned is uncorrelated. Do not write to it."""
        if (made := self._made.get(key := symbols.tobytes())) is None:
            if sum(each.size + 2**12 for each in self._made.values()) + len(symbols) ** 2 > MOST_SYMBOLS**2:
                self._made.clear()
            made = self._made[key] = self._make(symbols)
        return made

    def forget(self, symbol: int) -> None:
        """Clear a number for another symbol."""
        self._make_room(symbol + 1)
        self._returns[symbol] = self._minutes[symbol] = self._jitter[symbol] = self._scores[..., symbol] = 0
        self._sums[:, symbol : symbol + 1] = self._sums[:, :, symbol : symbol + 1] = 0
        self._made.clear()

    def state(self) -> archive.State:
        arrays = {"returns": self._returns, "scores": self._scores, "sums": self._sums}
        return {"minute": self._minute, "minutes": self._minutes, "jitter": self._jitter, **arrays}

    @classmethod
    def of_state(cls, state: archive.State) -> Self:
        new = cls()
        new._minute, new._returns = state["minute"], archive.records(state["returns"], Returns.dtype)
        new._minutes, new._scores, new._sums = state["minutes"], state["scores"], state["sums"]
        new._jitter = state["jitter"]
        return new

    def _make_room(self, count: int) -> None:
        if (more := count - len(self._returns)) > 0:
            self._returns = np.concatenate([self._returns, np.zeros(more, Returns.dtype)])
            self._minutes, self._jitter = np.pad(self._minutes, (0, more)), np.pad(self._jitter, (0, more))
            self._scores = np.pad(self._scores, [(0, 0), (0, 0), (0, more)])

    @property
    def _decays(self) -> Matrix:
        return np.array([0.5 ** (BLOCK_MINUTES / each) for each in FITTED.half_lives], np.float32)

    def _add_blocks(self, scores: Matrix) -> None:
        count = scores.shape[-1]
        if more := count - self._sums.shape[-1]:
            self._sums = np.pad(self._sums, [(0, 0), (0, more), (0, more)])
        blocks = scores.reshape(-1, BLOCK_MINUTES, len(CHANNELS), count).transpose(0, 2, 1, 3)
        left, right = blocks[:, [FAST, FAST, SLOW, SLOW]], blocks[:, [FAST, PRESENT, SLOW, PRESENT]]
        left[:, 1::2] **= 2
        decays = self._decays
        for first in range(0, count, rows := max(_WORK_VALUES // count, 1)):
            products = left[..., first : first + rows].swapaxes(2, 3) @ right
            _add_products(self._sums, first, np.ascontiguousarray(products), decays)
        self._minutes += scores[:, PRESENT].sum(axis=0, dtype=np.int64)
        self._jitter = scores[-1, JITTER].copy()
        self._made.clear()

    def _make(self, symbols: Ints) -> Matrix:
        learned = self.are_learned(symbols)
        shares = np.array([FITTED.fast_share, 1 - FITTED.fast_share], np.float32)
        weights, known = shares * (1 - self._decays), np.where(learned, symbols, -1)
        # A minute without correlation is added, which tames a pair that has hardly met.
        minute = weights.sum() * np.float32(STEPS_PER_SD**2)
        matrix, scales = (np.zeros((len(symbols), len(symbols)), np.float32) for _ in range(2))
        _mix(self._sums, weights, minute, known, matrix, scales)
        is_little = scales > ((1 + _UNMET_MINUTES) * minute) ** -0.5
        matrix *= scales * scales.T
        if is_little.any():
            moves = ~is_little.diagonal()
            fill_in_unmet(matrix, (is_little | is_little.T) & moves & moves[:, None], FITTED.identity_share)
        jitter = self._jitter[symbols] * np.float32(shares @ (1 - np.array(FITTED.carry)))
        corrected = in_step(matrix, jitter, FITTED.identity_share) if jitter.any() else None
        return definite(matrix, FITTED.identity_share) if corrected is None else corrected


@kernel
def _add_products(sums: Any, first: int, products: Any, decays: Any) -> None:
    for block in range(len(products)):
        for k in range(len(sums)):
            decay = decays[k // 2]
            for i in range(products.shape[2]):
                row, new = sums[k, first + i], products[block, k, i]
                for j in range(len(row)):
                    row[j] = row[j] * decay + new[j]


@kernel
def _mix(sums: Any, weights: Any, prior: Any, symbols: Any, products: Any, scales: Any) -> None:
    """Both memories together. `scales` gets one over the root of the squares. Symbols below 0 are skipped."""
    fast, slow = weights[0], weights[1]
    for a in range(len(symbols)):
        i = symbols[a]
        for b in range(len(symbols)):
            j = symbols[b]
            if i >= 0 and j >= 0:
                products[a, b] = fast * sums[0, i, j] + slow * sums[2, i, j]
                scales[a, b] = fast * sums[1, i, j] + slow * sums[3, i, j]
        for b in range(len(symbols)):
            scales[a, b] = np.float32(1) / np.sqrt(scales[a, b] + prior)
