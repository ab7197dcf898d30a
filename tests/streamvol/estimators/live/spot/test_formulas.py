"""The kernels against slow, literal versions of their formulas."""

import numba
import numpy as np
import pytest

from streamvol.estimators.live.params import FITTED
from streamvol.estimators.live.spot import intensity, ring_buffers, thresholder
from tests.support.market import clock, run, walk

BLOCK_WEIGHTS = np.array([(i + 1) * 0.33**i for i in range(6)])
WINDOWS = 8 * 2 ** np.arange(9)
FIT = FITTED.thresholder


def cell_means(log_price, cell_ticks):
    return log_price[: len(log_price) // cell_ticks * cell_ticks].reshape(-1, cell_ticks).mean(axis=1)


def tick_weights(cell_ticks):
    """A block as a weighted sum of log prices, from the oldest to the newest."""
    return np.repeat(np.diff([0, *BLOCK_WEIGHTS, 0])[::-1], cell_ticks) / cell_ticks


@numba.njit
def squares_at(states, log_price, level):
    squares = []
    for value in log_price:
        if ring_buffers.add_tick(states[0], value) > level:
            squares.append(states[0].level[level].square)
    return squares


@pytest.mark.parametrize("level", [0, 1, 3, 6])
def test_blocks_are_squared_pre_averages_over_their_variance_for_a_unit_walk(level):
    log_price, weights = np.log(walk(5_000)), tick_weights(2**level)
    walk_gain = np.sum(np.cumsum(weights) ** 2)
    ends = range(len(weights), len(log_price) + 1, 2**level)
    literal = [
        (weights @ (log_price[end - len(weights) : end] - log_price[end - 1])) ** 2 / walk_gain
        for end in ends
    ]
    squares = squares_at(ring_buffers.Rings().rows, log_price, level)
    np.testing.assert_allclose(squares[-len(literal) :], literal, rtol=1e-6, atol=1e-18)
    assert ring_buffers.NOISE_IN_SQUARE[level] == pytest.approx(weights @ weights / walk_gain)


@numba.njit
def square_between(states, log_price, level):
    for value in log_price:
        ring_buffers.add_tick(states[0], value)
    return ring_buffers.square_between(states[0], level)


def test_a_block_between_two_others_is_the_same_block_half_a_cell_off():
    log_price = np.log(walk(8 * 50 + 4))
    on_the_other_grid = squares_at(ring_buffers.Rings().rows, log_price[4:], 3)[-1]
    assert square_between(ring_buffers.Rings().rows, log_price, 3) == pytest.approx(
        on_the_other_grid, rel=1e-6, abs=0
    )


@numba.njit
def thresholded(states, values, noise, block_seconds):
    state, path = states[0], np.empty((len(values), 2))
    thresholder.start(state, values[0], 1, noise, block_seconds)
    for i in range(1, len(values)):
        thresholder.set_shrinkage(state, noise, block_seconds)
        thresholder.add_value(state, values[i], noise)
        path[i, 0], path[i, 1] = state.variance, state.error_variance
    return path[1:]


def literal_thresholder(values, noise, block_seconds):
    chance, tails, square = FIT.prior, 1.0, values[0] + noise
    variance, forecasts = max(values[0], noise / 4), None
    for count in range(1, len(values) + 1):
        had = max(count - 1, 1)
        wander = (
            np.outer(FIT.speed_per_second, WINDOWS**2)
            * block_seconds
            / ((1 + noise / variance) ** 1.5 * tails)
        )
        signal = wander + FIT.trend * wander**2
        kept = FIT.most_kept[:, None] * signal / (1 + signal)
        kept[:, -1] = 1
        weights = np.diff(kept, prepend=0) * np.minimum(had / WINDOWS, 1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        if count > 1:
            seen = min((values[count - 1] + noise) / (variance + noise), 30)
            expected = np.maximum((forecasts + noise) / (variance + noise), 1 / 8)
            chance = chance * np.exp(-seen / expected / 2) / np.sqrt(expected)
            chance = (1 - FIT.switch_chance) * chance / chance.sum() + FIT.switch_chance * FIT.prior
            tails += ((seen - 1) ** 2 / 2 - tails) * FIT.tail_gain
            square += (values[count - 1] + noise - square) / 32
        forecasts = weights @ [values[:count][-window:].mean() for window in WINDOWS]
        mean = chance @ forecasts
        # Two means over nested windows share the shorter one.
        covariance = 1 / np.minimum(np.maximum.outer(WINDOWS, WINDOWS), had)
        relative_error = FIT.error_per_block * chance @ np.einsum("sa,ab,sb->s", weights, covariance, weights)
        variance = (
            mean + np.sqrt(mean**2 + FIT.floor_softness * relative_error * max(noise, square - mean) ** 2)
        ) / 2
        yield variance, relative_error * (max(mean, 0) + noise) ** 2 + chance @ (forecasts - mean) ** 2


def test_the_thresholder_shrinks_haar_details_as_documented():
    truth = np.repeat([1.0, 2.5, 1.5], [1_200, 400, 1_000])
    values = (truth + 0.8) * np.random.default_rng(0).standard_normal(len(truth)) ** 2 - 0.8
    values[0] = 1.0
    path = thresholded(thresholder.Thresholder().rows, values, 0.8, 12.0)
    # The kernel's exponential is a polynomial.
    np.testing.assert_allclose(path, list(literal_thresholder(values, 0.8, 12.0))[1:], rtol=0.01)


@numba.njit
def rates(states, seconds):
    result = np.empty(len(seconds))
    for i in range(len(seconds)):
        intensity.add_ticks(states[0], 8, seconds[i])
        result[i] = intensity.ticks_per_second(states[0])
    return result


def test_the_intensity_blends_two_weighted_counts():
    seconds, rate = np.random.default_rng(0).exponential(20, 300), 0.0
    memories = zip(FITTED.intensity.shares, FITTED.intensity.memory_seconds, [48, 128], strict=True)
    for share, memory_seconds, fewest_ticks in memories:
        fading = 1 + np.minimum(seconds / memory_seconds, 8 / fewest_ticks)
        weights = np.array([1 / fading[i + 1 :].prod() for i in range(len(seconds))])
        rate += share * 8 * weights.sum() / (weights @ seconds)
    assert rates(intensity.Intensity().rows, seconds)[-1] == pytest.approx(rate)


def test_an_estimates_fields_agree_with_each_other():
    rows = run(clock(5_000, 0.5), walk(5_000), seconds_per_year=6e6, block_ticks=50)[1].estimates
    np.testing.assert_allclose(rows["ticks_per_second"], 2)
    np.testing.assert_allclose(rows["variance_per_second"], 2 * rows["variance_per_tick"])
    np.testing.assert_allclose(rows["volatility"] ** 2, 6e6 * rows["variance_per_second"])
    np.testing.assert_allclose(rows["volatility_low"] * rows["volatility_high"], rows["volatility"] ** 2)
    assert set(rows["block_ticks"]) == {64}
    assert (rows["time_ns"] == clock(5_000, 0.5)[rows["tick"]]).all()
    assert (rows["price"] == walk(5_000)[rows["tick"]]).all()
