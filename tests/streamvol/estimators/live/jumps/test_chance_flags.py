"""Prices that never jump, on feeds whose moves have long tails."""

import numpy as np
import pytest

from benchmarks.accuracy.false_jumps import Feed
from tests.support.market import SECOND, START_NS, run


@pytest.mark.parametrize(
    ("feed", "days"),
    [
        (Feed(30, random_waits=True), 400),
        (Feed(30, random_waits=True, tick_size=0.01), 400),
        (Feed(repeat_share=0.7), 30),
        (Feed(repeat_share=0.7, tick_size=0.01), 30),
        (Feed(repeat_share=0.9, tick_size=0.01), 30),
        (Feed(noise_sd=6e-5, repeat_share=0.9, tick_size=0.01), 30),
        (Feed(noise_sd=2e-4, repeat_share=0.9), 30),
        (Feed(noise_sd=2e-4, repeat_share=0.9, tick_size=0.01), 30),
    ],
)
def test_long_waits_and_repeated_prices_keep_the_promised_rate(feed, days):
    assert feed.flags_over_promised(days) < 2


@pytest.mark.parametrize(("by_clock", "flags"), [(True, 0), (False, 1)])
def test_a_step_after_a_standstill_is_a_jump_only_where_waits_do_not_make_large_moves(by_clock, flags):
    """Both feeds have the same moves. In the second, half of the large ones come at once."""
    rng, count = np.random.default_rng(0), 4_000
    waits = rng.geometric(1 / 15, count)
    moves = np.round(rng.normal(0, 0.2 * np.sqrt(waits)))
    if not by_clock:
        large = np.flatnonzero(np.abs(moves) > 1)[::2]
        waits[large], moves[large - 1] = 1, rng.choice([-1, 1], len(large))
    waits[-40], moves[-40] = 150, 8
    price = np.repeat(100 + np.cumsum(moves) / 100, np.roll(waits, -1))
    jumps = run(START_NS + np.arange(len(price)) * SECOND, price)[1].jumps
    assert np.sum(jumps["tick"] == waits[1:-39].sum()) == flags
