"""The stages in clock time against slow, literal versions of their formulas."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import streamvol as sv
from streamvol.estimators.live.clock.local_time import zone_table
from streamvol.estimators.live.params import FITTED
from tests.support.market import SECOND, run, walk

MIDNIGHT_NS = 19_700 * 86_400 * SECOND
DAY_NS = 86_400 * SECOND
LAGS = np.array([3, 6, 12, 30])
MEMORIES, BOUNCE, PROFILE = FITTED.levels.memory_minutes, FITTED.bounce, FITTED.profile


def literal_minutes(time_ns, log_price):
    """For each minute: its last cell's end, and for each cell its squares at the four lags and its ticks."""
    cell = time_ns // (10 * SECOND)
    cells = np.arange(cell[0], cell[-1] + 1)
    means = [log_price[cell == c].mean() if c in cell else log_price[cell < c][-1] for c in cells]
    for minute in np.unique(cells[1:] // 6):
        own = [i for i in np.flatnonzero(cells // 6 == minute) if i]
        lags = [np.minimum(LAGS, i) for i in own]
        squares = [
            (means[i] - np.take(means, i - k)) ** 2 / (10 * (k - 1 / 3))
            for i, k in zip(own, lags, strict=True)
        ]
        yield (
            (cells[own[-1]] + 1) * 10 * SECOND,
            np.array(squares),
            np.array([np.sum(cell == cells[i]) for i in own]),
        )


def literal_forecast(time_ns, price, estimates, horizon_s):
    """On a first day without gaps, jumps or repeated prices."""
    seen = usual = recent = noise = shorts = cells = ticks = 0
    signature, sums = np.zeros(4), np.zeros((5, 4))
    for end_ns, squares, counts in literal_minutes(time_ns, np.log(price)):
        known = estimates[estimates["time_ns"] < end_ns]
        noise_variance = known["noise_sd"][-1] ** 2 if len(known) else 0
        share, square = len(counts) / 6, squares.mean(axis=0)
        seen = min(seen + share, BOUNCE.usual_minutes)
        usual += (square[0] - usual) * share / seen
        recent += (square[0] - recent) * share / min(seen, 5)
        kept = 1 - share / BOUNCE.memory_minutes
        signature = kept * signature + squares.sum(axis=0) / usual
        cells, ticks = kept * cells + len(counts), kept * ticks + counts.sum()
        x = ticks / cells * LAGS
        gain = 2 / (10 * (LAGS - 1 / 3)) * (1 - 1 / (1 + x + x**2 / 2 + x**3 / 6))
        own_noise = min(noise_variance * np.mean(1 / np.maximum(counts, 1)) * gain[0], max(recent, usual))
        noise = kept * noise + own_noise * len(counts) / usual
        raw, signal = (
            signature + 6,
            np.maximum(signature - noise * gain / gain[0], BOUNCE.least_signal * signature) + 6,
        )
        fall, thin = max(raw[0] / raw[1] - 1, 0), 1 / (1 + 6 * ticks / cells / BOUNCE.thin_ticks_per_minute)
        b = min(thin * (BOUNCE.five_minute_share_per_fall * fall + thin), 1)
        level = (1 - b) * signal[2] + b * signal[3]
        heavy = np.interp(noise / raw[0], [BOUNCE.light_noise, BOUNCE.heavy_noise], [0, 1])
        taken = heavy * min(own_noise, BOUNCE.most_noise_taken * recent)
        short = max(square[0] - taken, 0.1 * square[0])
        shorts = kept * shorts + short * len(counts) / usual
        short, long = short * level / (shorts + 6), square[3] * level / raw[3]
        values = np.array([short + BOUNCE.most_long_share * b * (long - short), long, 6 * counts.mean(), 1])
        sums += (values - sums) * (share / (MEMORIES + 0.5))[:, None]

    spot, prior = estimates["variance_per_second"][-1], FITTED.levels.prior_minutes / (MEMORIES[-1] + 0.5)
    means = [(sums[4, :2] + spot * prior) / (sums[4, 3] + prior)]
    for row in sums[3::-1]:
        means.insert(0, row[:2] + (1 - row[3]) * means[0])
    rates = sums[:, 2] / sums[:, 3]
    volatilities = np.sqrt([spot * rates[0] / rates[2], means[0][1], *(mean[0] for mean in means[1:])])
    weights = FITTED.forecast.weights.copy()
    weights[:4] *= rates[4] / (rates[4] + FITTED.forecast.half_trust_moves)
    minutes = (time_ns[-1] // SECOND + np.arange(horizon_s)) / 60
    now, bin_start = end_ns / SECOND / 60, minutes // 2 * 2
    ahead = np.maximum((np.maximum(bin_start, now) + bin_start + 2) / 2 - now, 0)
    x = ahead[:, None] / FITTED.forecast.reach_minutes
    weights = weights / (1 + x + x**2 / 2)
    return np.sum((weights @ volatilities / weights.sum(axis=1)) ** 2)


@pytest.mark.parametrize(("wait_seconds", "noise_sd"), [(1, 5e-5), (8, 5e-5), (1, 5e-4)])
def test_the_forecast_blends_six_volatilities_as_documented(wait_seconds, noise_sd):
    time_ns = (
        MIDNIGHT_NS + np.cumsum(np.random.default_rng(0).integers(1, 2 * wait_seconds + 1, 1_500)) * SECOND
    )
    price = walk(1_500, variance=np.linspace(2e-9, 6e-9, 1_500), noise_sd=noise_sd)
    estimator, out = run(time_ns, price)
    assert (len(out.jumps), estimator.drops) == (0, {})
    for horizon_s in (60, 1_000, 86_400):
        literal = literal_forecast(time_ns, price, out.estimates, horizon_s)
        assert estimator.forecast(horizon_s).variance == pytest.approx(literal, rel=2e-3)


def literal_profile(mean, weight):
    bins = np.arange(720)
    apart = (bins[:, None] - bins) % 720
    since_open = np.where(weight == 0, apart, np.inf).min(axis=1)
    trust = (
        1 + PROFILE.opening_trust * (PROFILE.opening_minutes / (PROFILE.opening_minutes + 2)) ** since_open
    )
    factor = np.ones(720)
    for span, doubt in zip(PROFILE.smoothing_minutes, PROFILE.doubt, strict=True):
        kernel, prior = (span / (span + 2)) ** np.minimum(apart, apart.T), doubt / trust
        factor = factor * (kernel @ (weight * mean / factor) + prior) / (kernel @ weight + prior)
    return factor / np.average(factor, weights=weight)


def test_the_profile_is_the_shrunken_mean_of_the_days_over_their_levels():
    estimator, seconds = sv.SpotVolatility(), np.arange(9 * 3_600, 15 * 3_600, 3)
    profile = estimator._state.clock_time.history.profile.rows[0]
    mean, weight, factor = np.zeros(720), np.zeros(720), np.ones(720)
    for day, level in enumerate([1, 4, 2, 1]):
        variance = level * 1e-9 * (1 + 30 * np.exp(-np.arange(len(seconds)) / 100))
        price = walk(len(seconds), seed=day, variance=variance, noise_sd=0)
        # The last ticks come after a gap, so that the session's last minute is in before the day is read.
        estimator.update_many(MIDNIGHT_NS + day * DAY_NS + seconds * SECOND, price)
        estimator.update_many(np.full(6, MIDNIGHT_NS + day * DAY_NS + 20 * 3_600 * SECOND), price[-6:])
        np.testing.assert_allclose(
            profile["factor"], factor, rtol=1e-3
        )  # the kernel also sums the long way round
        traded = profile["today_minutes"] > 0
        minutes = profile["today_minutes"][traded].astype(float)
        rate, day_level = profile["today"][traded] / minutes, np.inf
        for _ in range(3):
            day_level = (
                minutes
                @ np.minimum(rate, PROFILE.largest_ratio * day_level * factor[traded])
                / (minutes @ factor[traded])
            )
        weight[traded] = weight[traded] * (1 - 0.05 * minutes / 2) + minutes / 2
        ratio = np.minimum(rate / day_level, PROFILE.largest_ratio * factor[traded])
        mean[traded] += (ratio - mean[traded]) * minutes / 2 / weight[traded]
        factor = literal_profile(mean, weight)
    assert factor[270] > 5 * factor[400]


@pytest.mark.parametrize("tz", ["UTC", "America/New_York", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_the_zone_table_has_the_offsets_of_the_zone(tz):
    table = zone_table(ZoneInfo(tz))[0]
    changes = table["from_minute"][table["from_minute"] < 40_000_000]
    minutes = [*changes, *(changes[1:] - 1), *np.random.default_rng(0).integers(6e6, 4e7, 300)]
    offsets = table["offset_minutes"][np.searchsorted(table["from_minute"], minutes, "right") - 1]
    local = [datetime.fromtimestamp(60 * int(minute), UTC).astimezone(ZoneInfo(tz)) for minute in minutes]
    assert offsets.tolist() == [time.utcoffset().total_seconds() / 60 for time in local]
