import numpy as np
import polars as pl
import pytest

import streamvol as sv


def measured(ticks, lengths=None):
    return sv.signature(ticks["time"], ticks["price"], lengths).to_polars()


def test_noise_inflates_the_realised_variance_as_theory_says_and_not_the_pre_averaged():
    frame = measured(sv.simulate(100_000, model="constant", noise_sd=1e-5), [1, 2, 5, 20])
    k = frame["block_ticks"].to_numpy()
    assert frame["realised_variance"].to_numpy() == pytest.approx(1e-5 + 2 * 100_000 * 1e-10 / k, rel=0.04)
    assert frame["pre_averaged_variance"][0] is None
    assert frame["pre_averaged_variance"][1:].to_numpy() == pytest.approx(1e-5, rel=0.05)
    assert frame["block_seconds"].to_numpy() == pytest.approx(k * 0.234)


def test_the_realised_variance_is_the_mean_over_subsamples():
    ticks = sv.simulate(1_001)
    y = np.log(ticks["price"].to_numpy())
    subsamples = np.mean([np.sum(np.diff(y[start::7]) ** 2) for start in range(7)])
    # Each return of a subsample spans seven ticks, and the 994 of them are scaled up to all 1,000 ticks.
    assert measured(ticks, [7])["realised_variance"][0] == pytest.approx(subsamples * 1_000 / 994)


def test_the_default_lengths_include_the_one_that_estimate_chooses():
    ticks = sv.simulate()
    frame = measured(ticks)
    assert frame.filter("chosen")["block_ticks"].to_list() == [
        sv.estimate(ticks["time"], ticks["price"]).block_ticks
    ]
    assert frame["block_ticks"].gather([0, -1]).to_list() == [1, 500]


def test_the_return_over_a_night_is_left_out():
    ticks = sv.simulate(2_000, days=2)
    moved = ticks.with_columns(
        pl.col("price") * pl.when(pl.int_range(pl.len()) < 2_000).then(1.0).otherwise(1.1)
    )
    assert measured(moved, [5, 50]).to_numpy() == pytest.approx(measured(ticks, [5, 50]).to_numpy())


@pytest.mark.parametrize("lengths", [[], [0], [2.5], [125]])
def test_bad_lengths_are_refused(lengths):
    with pytest.raises(sv.InputError, match="whole numbers from 1 to 124"):
        measured(sv.simulate(1_000), lengths)
