"""The spot correlation of two instruments in hindsight.

The products of `scales` are summed over cells of about one independent observation each, and divided by
the legs' spot variances, so that a burst counts no more than a calm spell. Gaussian windows of growing
width then smooth the cells, and a wider window is taken only as far as it agrees with the narrower ones:
the stagewise aggregation of Belomestny and Spokoiny (2007).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array
from streamvol.estimators.pairs import scales
from streamvol.estimators.pairs.scales import AA, AB, BB, MOMENTS, SECONDS
from streamvol_connectors.errors import InputError

# ∫ K² of the kernel that the averaging implies: this many scales hold one independent observation.
_CELL_SCALES = 2.5
# What noise, and its correction, leave of that observation.
_EFFICIENCY = 0.7
# Bounds: on the window, on the weight of a calm spell, and on what passes for chance.
_NARROWEST_CELLS, _WIDEST_CELLS, _WIDEST_SHARE = 6.0, 96.0, 1 / 12
_CALMEST_SHARE = 0.2
_DISAGREEMENT = 2.0
_LARGEST = 1 - 1e-9


def _one_pass(states: NDArray[np.void], steps: NDArray[np.void]) -> Floats:
    """For each step, the moments at the chosen level times their weight, and then the cells that it fills."""
    rows = np.zeros((len(steps), MOMENTS + 1))
    states["inner"], states["average"] = 0.0, 0.0
    _fill_rows(states, steps, rows)
    return rows


@kernel
def _fill_rows(states: Array[scales.Scales], steps: Any, rows: Floats) -> None:
    state, level = states[0], 1.0
    for i in range(len(steps)):
        if i % 16 == 0:
            level = scales.choose_level(state, scales.SHORTEST_SCALE_SECONDS)[0]
        if scales.advance(state, steps[i]):
            weight = scales.between_levels(state.weight, level)
            for place in range(MOMENTS):
                rows[i, place] = weight * scales.between_levels(state.moments[place], level)
            rows[i, MOMENTS] = weight / (_CELL_SCALES * 2**level)


def _cells(steps: NDArray[np.void], variances: Floats) -> tuple[Times, Floats]:
    """Each cell's middle, and its three products over what the variances per second lead one to expect."""
    state = scales.Scales().rows
    # The first pass only calibrates. The averages of the other two lag in opposite directions.
    _one_pass(state, steps)
    rows = (_one_pass(state, steps[::-1].copy())[::-1] + _one_pass(state, steps)) / 2
    if (used := np.count_nonzero(rows[:, MOMENTS])) < scales.FEWEST_STEPS:
        raise InputError(f"too few ticks overlap: {used} from each, where {scales.FEWEST_STEPS} are needed")
    filled = np.cumsum(rows[:, MOMENTS])
    starts = np.unique(np.searchsorted(filled, np.linspace(0, filled[-1], int(filled[-1]) + 2)[:-1], "right"))
    sums = np.add.reduceat(rows[:, :SECONDS], starts)
    expected = np.add.reduceat(variances * rows[:, SECONDS, None], starts)
    # An average reaches into the cells on either side, and so must what it is measured against.
    expected = uniform_filter1d(expected, 3, axis=0, mode="nearest")
    # Noise stays when the variance falls, so a very calm cell must not be magnified in full.
    a, b = (expected + _CALMEST_SHARE * expected.mean(axis=0)).T
    middles = (starts + np.r_[starts[1:], len(steps)]) // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        standardised = sums / np.c_[a, np.sqrt(a * b), b]
    return steps["time_ns"][middles], np.where(np.isfinite(standardised), standardised, 0.0)


def _window(cells: Floats, width: float) -> tuple[Floats, Floats]:
    """Fisher's z of the correlation in a Gaussian window, and the variance of that."""
    sums = gaussian_filter1d(cells, width, axis=0, mode="constant")
    bound = np.sqrt(np.maximum(sums[:, AA], 0) * np.maximum(sums[:, BB], 0))
    correlation = np.divide(sums[:, AB], bound, out=np.zeros(len(cells)), where=bound > 0)
    # The square of a Gaussian window is one √2 times narrower.
    mass, square = (
        gaussian_filter1d(np.ones(len(cells)), w, mode="constant") for w in (width, width / 2**0.5)
    )
    observations = _EFFICIENCY * 2 * np.sqrt(np.pi) * width * mass**2 / square
    return np.clip(correlation, -_LARGEST, _LARGEST), 1 / observations


def smooth_correlation(steps: NDArray[np.void], variances: Floats) -> tuple[Times, Floats, Floats]:
    """Times, the correlation at each, and the standard error of its Fisher z.

    `variances` holds both legs' variance per second at each step.
    """
    time_ns, cells = _cells(steps, variances)
    widest = min(max(_WIDEST_SHARE * len(cells), 2.0), _WIDEST_CELLS)
    widths = widest / 2.0 ** np.arange(max(int(np.log2(widest / _NARROWEST_CELLS)), 0), -1, -1)
    correlation, variance = _window(cells, widths[0])
    trust = np.ones(len(cells))
    for width in widths[1:]:
        wider, wider_variance = _window(cells, width)
        # As a Fisher z to first order: exactly, a narrow window at ±1 would never give way.
        gap = (wider - correlation) / (1 - ((wider + correlation) / 2) ** 2)
        # Nested windows differ by a quarter of the narrower one's variance.
        score = gaussian_filter1d(gap**2 / (0.25 * variance), width / 2)
        trust = np.minimum(trust, np.clip(2 - score / _DISAGREEMENT, 0, 1))
        correlation = correlation + trust * (wider - correlation)
        variance = (np.sqrt(variance) + trust * (np.sqrt(wider_variance) - np.sqrt(variance))) ** 2
    return time_ns, correlation, np.sqrt(variance)


def nearest_correlations(matrices: Floats) -> Floats:
    """Make each matrix positive semi-definite: raise negative eigenvalues to 0, and restore the diagonal."""
    values, vectors = np.linalg.eigh(matrices)
    wrong = values[:, 0] < 0
    factors = vectors[wrong] * np.sqrt(np.maximum(values[wrong], 0))[:, None, :]
    factors /= np.linalg.norm(factors, axis=2, keepdims=True)
    mended = matrices.copy()
    mended[wrong] = np.clip(factors @ factors.transpose(0, 2, 1), -1, 1)
    return mended
