"""From correlations that were measured pair by pair to a matrix that is positive definite."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel

Matrix = NDArray[np.float32]


def fill_in_unmet(matrix: Matrix, unmet: NDArray[np.bool_], identity_share: float) -> None:
    """Give pairs that never trade together what follows from the symbols that trade with all."""
    is_hub = ~unmet.any(axis=1)
    if is_hub.any() and not is_hub.all():
        hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
        links, block = matrix[np.ix_(hubs, others)], np.ix_(others, others)
        implied = links.T @ np.linalg.solve(definite(matrix[np.ix_(hubs, hubs)], identity_share), links)
        matrix[block] = np.where(unmet[block], (implied + implied.T) / 2, matrix[block])


def in_step(matrix: Matrix, jitter: NDArray[np.float32], identity_share: float) -> Matrix | None:
    """The correlations had all prices been taken at the same instants, or None if that is not definite.

    `jitter` is the share of a correlation that each symbol's uneven times would cost against even ones.
    """
    _undo_jitter(matrix, jitter, corrected := np.empty_like(matrix))
    return corrected if _shrinks_to_definite(corrected, identity_share) else None


def definite(matrix: Matrix, identity_share: float) -> Matrix:
    """Pairs from different hours can contradict each other. Then the negative eigenvalues change sign.

    `matrix` is overwritten.
    """
    from scipy.linalg import eigh

    if not _shrinks_to_definite(matrix, identity_share):
        values, roots = eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
        roots *= np.sqrt(np.abs(values))
        roots *= math.sqrt(1 - identity_share) / np.linalg.norm(roots, axis=1, keepdims=True)
        np.fill_diagonal(matrix := roots @ roots.T, 1)
    return matrix


def _shrinks_to_definite(matrix: Matrix, identity_share: float) -> bool:
    """Mix in that share of the identity, and say whether half of it is then to spare."""
    from scipy.linalg import lapack

    matrix *= np.float32(1 - identity_share)
    np.fill_diagonal(matrix, 1 - identity_share / 2)
    failed = lapack.spotrf(matrix.T, lower=True, clean=False)[1]
    np.fill_diagonal(matrix, 1)
    return not failed


@kernel
def _undo_jitter(matrix: Any, jitter: Any, corrected: Any) -> None:
    """Two exponential waits of means a and b differ by (a² + b²) / (a + b) on average.

    The times may be less independent than that, so at most half of the way to 1 or -1 is gone.
    """
    one, half, tiny = np.float32(1), np.float32(0.5), np.float32(1e-12)
    for i in range(len(jitter)):
        a, row, new = jitter[i], matrix[i], corrected[i]
        for j in range(len(jitter)):
            b, size = jitter[j], abs(row[j])
            loss = (a * a + b * b) / (a + b + tiny)
            new[j] = math.copysign(min(size / (one - loss), half * (one + size)), row[j])
