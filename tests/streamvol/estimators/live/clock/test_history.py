"""The history takes spans of any length, without ticks."""

import numba
import numpy as np
import pytest

from streamvol.estimators.live.clock import History, Span, history, levels
from streamvol.estimators.live.settings import EstimatorSettings

MIDNIGHT_S = 19_700 * 86_400


@numba.njit
def remember_day(states, first_s, minutes, variances):
    history.resume(states[0], first_s, 64_800.0, 0.0)
    for i, variance in enumerate(variances):
        history.remember(states[0], Span(float(minutes), variance, variance, 0.0, 1.0, False, 9.0, 9.0))
        history.begin_minute(states[0], first_s + 60 * minutes * (i + 1))


def learned(minutes):
    """Three days of six hours, whose first hour has nine times the variance."""
    state = History()
    history.start(state, EstimatorSettings())
    for day in range(3):
        variances = np.repeat([9e-9, *[1e-9] * 5], 60 // minutes)
        remember_day(state.rows, MIDNIGHT_S + day * 86_400 + 9 * 3_600, minutes, variances)
    return state


@pytest.mark.parametrize("minutes", [5, 60])
def test_a_long_span_counts_as_its_minutes(minutes):
    state = learned(minutes)
    assert state.rows.tobytes() == learned(1).rows.tobytes()
    sums = state.levels.sums[levels.FIVE_MINUTES]
    assert sums[levels.LONG_VARIANCE] / sums[levels.FILL] == pytest.approx(1e-9, rel=1e-6, abs=0)
    assert state.profile.factor[9 * 30 + 10] > 3 * state.profile.factor[13 * 30]
