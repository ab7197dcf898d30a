"""Prices that never jump, on feeds whose moves have long tails."""

import pytest

from benchmarks.accuracy.false_jumps import Feed


@pytest.mark.parametrize(
    ("feed", "days"),
    [
        (Feed(30, random_waits=True), 400),
        (Feed(noise_sd=2e-4, repeat_share=0.9), 30),
        (Feed(noise_sd=2e-4, repeat_share=0.9, tick_size=0.01), 30),
    ],
)
def test_long_waits_and_repeated_prices_keep_the_promised_rate(feed, days):
    assert feed.flags_over_promised(days) < 2
