"""The spot correlation of two instruments in hindsight.

The products of `scales` are summed over cells of about one independent observation each, and divided by
the legs' spot variances, so that a burst counts no more than a calm spell. Gaussian windows of growing
width then smooth the cells, and a wider window is taken only as far as it agrees with the narrower ones:
the stagewise aggregation of Belomestny and Spokoiny (2007).
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array
from streamvol.estimators.pairs import scales
from streamvol.estimators.pairs.scales import MOMENTS, SECONDS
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


@kernel
def _add_pass(states: Array[scales.Scales], steps: Any, backwards: bool, totals: Floats) -> None:
    """Add half of what each step holds to its column: the weighted moments, and the cells that it fills.

    Without columns, the pass only calibrates.
    """
    state, level, cell_steps, fills = states[0], 1.0, 0.0, totals.size > 0
    for count in range(len(steps)):
        i = len(steps) - 1 - count if backwards else count
        if fills and count % 16 == 0:
            level = scales.choose_level(state, scales.SHORTEST_SCALE_SECONDS)[0]
            cell_steps = _CELL_SCALES * 2**level
        if scales.advance(state, steps[i]) and fills:
            weight, lower = scales.between_levels(state.weight, level), scales.lower_level(level)
            for place in range(MOMENTS):
                fine = scales.moment(state, steps[i], place, lower)
                coarse = scales.moment(state, steps[i], place, lower + 1)
                totals[place, i] += weight * scales.between(fine, coarse, level) / 2
            totals[MOMENTS, i] += weight / cell_steps / 2


def _cells(steps: NDArray[np.void], variance_a: Floats, variance_b: Floats) -> tuple[Times, Floats]:
    """Each cell's middle, and rows of its products over what the variances per second lead one to expect."""
    state, totals = scales.Scales().rows, np.zeros((MOMENTS + 1, len(steps)))
    # The first pass only calibrates. The averages of the other two lag in opposite directions.
    for backwards, filling in (False, totals[:0]), (True, totals), (False, totals):
        state["inner"], state["average"] = 0.0, 0.0
        _add_pass(state, steps, backwards, filling)
    if (used := np.count_nonzero(totals[MOMENTS] > 0)) < scales.FEWEST_STEPS:
        raise InputError(f"too few ticks overlap: {used} from each, where {scales.FEWEST_STEPS} are needed")
    filled = totals[MOMENTS].cumsum()
    starts = np.unique(filled.searchsorted(np.linspace(0, filled[-1], int(filled[-1]) + 2)[:-1], "right"))
    sums = np.add.reduceat(totals[:SECONDS], starts, axis=1)
    expected = np.array(
        [np.add.reduceat(each * totals[SECONDS], starts) for each in (variance_a, variance_b)]
    )
    # An average reaches into the cells on either side, and so must what it is measured against.
    expected = uniform_filter1d(expected, 3, mode="nearest")
    # Noise stays when the variance falls, so a very calm cell must not be magnified in full.
    a, b = expected + _CALMEST_SHARE * expected.mean(axis=1, keepdims=True)
    middles = (starts + np.append(starts[1:], len(steps))) // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        standardised = sums / np.array([a, np.sqrt(a * b), b])
    return steps["time_ns"][middles], np.where(np.isfinite(standardised), standardised, 0.0)


@lru_cache(maxsize=64)
def _gaussian(width: float) -> Floats:
    """Weights as `gaussian_filter1d` has them. On a short series, its own setup is most of its time."""
    reach = int(4 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(weights / weights.sum())


def _convolved(values: Floats, weights: Floats) -> Floats:
    """With zeros beyond both ends. The weights are symmetric."""
    return np.correlate(values, weights, "full")[len(weights) // 2 :][: len(values)]


def _window(cells: Floats, width: float) -> tuple[Floats, Floats]:
    """Fisher's z of the correlation in a Gaussian window, and the variance of that."""
    weights = _gaussian(width)
    aa, ab, bb = (_convolved(products, weights) for products in cells)
    bound = np.sqrt(np.maximum(aa, 0) * np.maximum(bb, 0))
    correlation = np.divide(ab, bound, out=np.zeros(len(ab)), where=bound > 0)
    # The square of a Gaussian window is one √2 times narrower.
    mass, square = (_convolved(np.ones(len(ab)), each) for each in (weights, _gaussian(width / 2**0.5)))
    observations = _EFFICIENCY * 2 * np.sqrt(np.pi) * width * mass**2 / square
    return np.clip(correlation, -_LARGEST, _LARGEST), 1 / observations


def smooth_correlation(
    steps: NDArray[np.void], variance_a: Floats, variance_b: Floats
) -> tuple[Times, Floats, Floats]:
    """Times, the correlation at each, and the standard error of its Fisher z.

    The legs' variances are per second, at each step.
    """
    time_ns, cells = _cells(steps, variance_a, variance_b)
    widest = min(max(_WIDEST_SHARE * len(time_ns), 2.0), _WIDEST_CELLS)
    widths = widest / 2.0 ** np.arange(max(int(np.log2(widest / _NARROWEST_CELLS)), 0), -1, -1)
    correlation, variance = _window(cells, widths[0])
    trust = np.ones(len(time_ns))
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
