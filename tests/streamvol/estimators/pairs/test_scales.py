import numba
import numpy as np
import pytest

from streamvol.estimators.pairs import scales
from streamvol.estimators.pairs.refresh import Step
from streamvol.estimators.pairs.running_mean import Tracker, Value, track
from streamvol.estimators.pairs.smoothing import nearest_correlations


@numba.njit
def take_steps(states, steps, memory_seconds, values):
    for move in steps:
        track(states[0], move, memory_seconds, values[0])


def tracked(returns, memory_seconds=1e9):
    steps, states = np.zeros(len(returns), Step.dtype), Tracker().rows
    steps["time_ns"], steps["seconds"], steps["returns"] = np.arange(len(returns)), 1.0, returns
    take_steps(states, steps, memory_seconds, Value().rows)
    return states[0]


@pytest.mark.parametrize("level", [1, 3, 6])
def test_the_products_match_the_formula(level):
    returns = np.random.default_rng(0).uniform(-1, 1, (300, 2))

    def u_and_q(scale):
        phi, lags = 1 - 1 / scale, np.arange(5_000)
        weights = (lags + 1) * phi**lags
        average = weights[: len(returns)] @ returns[::-1]
        noise_share = np.sum(np.diff(weights, prepend=0) ** 2) / 2 / (weights @ weights)
        return np.outer(average, average)[np.triu_indices(2)] / (weights @ weights), 2 * noise_share

    (coarse, q), (fine, fine_q) = u_and_q(2**level), u_and_q(2 ** (level - 1))
    expected = (fine_q * coarse - q * fine) / (fine_q - q)
    state = tracked(returns)["scales"]
    moment = numba.njit(lambda state, move, place: scales.moment(state, move, place, level))
    assert [moment(state, Step().rows[0], place) for place in range(3)] == pytest.approx(expected)


def test_noise_and_a_lead_of_one_step_leave_the_long_run_covariance():
    rng = np.random.default_rng(1)
    common, own = rng.standard_normal((2, 360_001))
    noise = np.diff(2 * rng.standard_normal((360_001, 2)), axis=0)
    returns = np.c_[common[1:], 0.6 * common[:-1] + 0.8 * own[1:]] + noise
    means = [tracked(part)["mean"][: scales.SECONDS, 4] for part in np.split(returns, 60)]
    assert np.mean(means, axis=0) == pytest.approx([1, 0.6, 1], abs=0.06)


def test_an_impossible_correlation_matrix_is_mended_and_a_possible_one_is_kept():
    possible, impossible = (np.array([[1, 0.9, 0.9], [0.9, 1, c], [0.9, c, 1]]) for c in (0.7, 0.5))
    kept, mended = nearest_correlations(np.array([possible, impossible]))
    assert np.array_equal(kept, possible)
    assert np.linalg.eigvalsh(impossible)[0] < -0.04
    assert np.linalg.eigvalsh(mended)[0] > -1e-12
    assert np.diag(mended) == pytest.approx(1)
    assert mended == pytest.approx(impossible, abs=0.05)
