"""The typical day, bursts of ticks and the trend: what the estimate knows without an earlier day."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamvol as sv
from streamvol.estimators.live import params
from tests.support.market import NEW_YORK, SECOND, bursty_clock, near, run, stamp, walk

OPEN_NS = stamp("2024-01-02 09:30")
FIRST_DAY_OFF = {"coarse.bursty_scatter": 1e300}


def day(time_ns, seed=0, variance_per_second=1e-9):
    """A walk in clock time: a burst of ticks says nothing of its variance."""
    seconds = np.diff(time_ns, prepend=time_ns[0]) / SECOND
    return walk(len(time_ns), seed=seed, variance=variance_per_second * seconds, noise_sd=0)


def shape(calendar, first_ns=OPEN_NS):
    estimator = sv.SpotVolatility(calendar=calendar)
    estimator.update_many(first_ns + SECOND * np.arange(9), walk(9))
    return estimator._state.clock_time.history.profile.rows["factor"][0]


def test_a_share_starts_from_the_literal_shape_with_a_mean_of_one():
    fitted, since = params.FITTED.typical, np.arange(1, 390, 2)
    literal = 1 / (1 + since / fitted.open_minutes)
    literal += fitted.close_height / (1 + (390 - since) / fitted.close_minutes)
    np.testing.assert_allclose(shape("XNYS")[285:480], literal / literal.mean(), rtol=1e-3)
    assert shape("XTKS", stamp("2024-01-09 20:00")).argmax() == 9 * 30  # by its own clock


def test_currencies_and_futures_follow_the_clock_of_new_york():
    currencies = shape("FX")
    assert currencies[9 * 30] > 3 * currencies[19 * 30]
    assert currencies.mean() == near(1, 0.05)
    np.testing.assert_array_equal(np.roll(shape("CMES"), 30), currencies)  # Chicago is an hour behind
    assert (shape("24/7") == 1).all()


def test_a_first_morning_expects_the_day_to_calm_down_and_knows_no_usual_volatility():
    time_ns = bursty_clock(OPEN_NS, 30)
    told, updates = run(time_ns, day(time_ns), calendar="XNYS")
    untold, _ = run(time_ns, day(time_ns), tz=NEW_YORK)
    assert told.forecast("4h").variance < 0.5 * untold.forecast("4h").variance
    assert np.isnan(updates.estimates["usual_volatility"]).all()


def test_the_minutes_mend_a_first_day_whose_bursts_say_nothing():
    time_ns = bursty_clock(OPEN_NS, 560)

    def error():
        estimates = run(time_ns, day(time_ns))[1].estimates
        return np.mean(np.log(estimates["variance_per_second"][len(estimates) // 5 :] / 1e-9) ** 2)

    with params.trial(FIRST_DAY_OFF):
        window_alone = error()
    with params.trial({"trend.slope": 0}):  # a walk has no restless runs
        assert error() < 0.6 * window_alone


def test_a_steady_feed_keeps_the_window_and_its_band():
    time_ns = OPEN_NS + SECOND * np.arange(9_000)
    estimates = run(time_ns, day(time_ns))[1].estimates
    with params.trial(FIRST_DAY_OFF | {"band.error_per_scatter": 0}):
        assert run(time_ns, day(time_ns))[1].estimates.tobytes() == estimates.tobytes()


def test_the_band_holds_where_the_variance_swings_at_a_steady_pace():
    minutes = 3_000
    level = np.exp(lfilter([0.25], [1, -0.9], np.random.default_rng(0).standard_normal(minutes)))
    variance = 1e-9 * np.repeat(level, 60)
    time_ns = OPEN_NS + SECOND * np.arange(len(variance))
    rows = run(time_ns, walk(len(time_ns), variance=variance, noise_sd=0))[1].estimates[10_000:]
    truth = np.sqrt(variance[rows["tick"]] * rows["seconds_per_year"])
    assert 0.85 < np.mean((rows["volatility_low"] < truth) & (truth < rows["volatility_high"])) < 0.95


def test_bursts_widen_the_band():
    time_ns = bursty_clock(OPEN_NS, 120)
    latest = run(time_ns, day(time_ns))[0].latest
    with params.trial({"band.error_per_scatter": 0}):
        without = run(time_ns, day(time_ns))[0].latest
    assert latest.volatility == without.volatility
    assert latest.volatility_high > 1.02 * without.volatility_high


@pytest.mark.parametrize(("move", "seconds", "low", "high"), [(-2e-3, 240, 1.15, 1.4), (-1e-2, 1, 0.9, 1.1)])
def test_a_run_raises_the_volatility_and_a_jump_is_no_run(move, seconds, low, high):
    time_ns = bursty_clock(OPEN_NS, 120)
    began_ns = time_ns[-1] - 240 * SECOND
    price = day(time_ns) * np.exp(move * np.clip((time_ns - began_ns) / SECOND / seconds, 0, 1))
    with params.trial({"trend.slope": 0}):
        without = run(time_ns, price)[0].latest.volatility
    assert low < run(time_ns, price)[0].latest.volatility / without < high


def test_chunks_and_restarts_give_the_same_bits():
    time_ns = bursty_clock(OPEN_NS, 90)
    price, estimator, parts = day(time_ns), sv.SpotVolatility(calendar="XNYS"), []
    for at in np.array_split(np.arange(len(price)), 7):
        parts.append(estimator.update_many(time_ns[at], price[at]).estimates)
        estimator = sv.SpotVolatility.restore(estimator.save())
    assert np.concatenate(parts).tobytes() == run(time_ns, price, calendar="XNYS")[1].estimates.tobytes()
