"""With `news=`, the scan looks harder just after a release."""

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from tests.support.market import SECOND, VARIANCE_PER_TICK, clock, moved, run, walk

N, AT = 4_000, 3_025
TIME_NS = clock(N)
SMALL = 1.35 * np.sqrt(60 * VARIANCE_PER_TICK)


def releases(time_ns, **columns):
    return pd.DataFrame({"time": pd.DatetimeIndex(time_ns, tz="UTC"), "name": "Payrolls", **columns})


def caught(after_seconds, news):
    """How many of 40 small jumps, so long after tick `AT`, are flagged."""
    at = AT + after_seconds
    prices = (moved(walk(N, seed=seed, noise_sd=0), at, SMALL) for seed in range(40))
    return sum(np.any(abs(run(TIME_NS, price, news=news)[1].jumps["tick"] - at) < 5) for price in prices)


@pytest.mark.parametrize("after_seconds", [0, 20])
def test_a_small_jump_at_a_release_is_flagged(after_seconds):
    assert caught(after_seconds, releases(TIME_NS[[AT]])) >= max(2 * caught(after_seconds, None), 20)


@pytest.mark.parametrize(
    ("after_seconds", "columns"), [(-30, {}), (40, {}), (0, {"importance": 0}), (0, {"currency": "NZD"})]
)
def test_other_times_and_minor_releases_are_scanned_as_ever(after_seconds, columns):
    assert caught(after_seconds, releases(TIME_NS[[AT]], **columns)) == caught(after_seconds, None)


def test_a_calendar_full_of_releases_that_move_nothing_keeps_the_promised_rate():
    days = 20
    time_ns = clock(days * 43_200, 2)
    news = releases(np.arange(time_ns[0], time_ns[-1], 600 * SECOND), importance=3)
    assert len(run(time_ns, walk(len(time_ns)), news=news)[1].jumps) < 2 * 0.25 * days


def test_a_restart_just_before_the_release_changes_no_flag():
    price, news = moved(walk(N, noise_sd=0), AT, SMALL), releases(TIME_NS[[AT]])
    saved = run(TIME_NS[:AT], price[:AT], news=news)[0].save()
    (jump,) = sv.SpotVolatility.restore(saved).update_many(TIME_NS[AT:], price[AT:]).jumps.tolist()
    assert [jump] == run(TIME_NS, price, news=news)[1].jumps.tolist()
