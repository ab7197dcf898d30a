import numpy as np
import polars as pl
import pytest

import streamvol as sv


def log_price(frame):
    return np.log(frame["price"].to_numpy())


def test_a_seed_fixes_the_ticks():
    options = {"ticks": 500, "times": "poisson", "jumps_per_day": 3, "correlation": 0.5, "truth": True}
    assert sv.simulate(seed=4, **options).equals(sv.simulate(seed=4, **options))
    assert not sv.simulate(seed=4, **options).equals(sv.simulate(seed=5, **options))


def test_the_frame_is_that_of_a_tick_file():
    frame = sv.simulate(100, days=2, symbols=["X", "Y", "Z"], times="u-shape")
    assert frame.schema == {"symbol": pl.String, "time": pl.Datetime("ns", "UTC"), "price": pl.Float64}
    assert frame["time"].is_sorted()
    assert frame.group_by("symbol", pl.col("time").dt.date()).len()["len"].to_list() == [100] * 6
    assert frame["time"].n_unique() == 600


@pytest.mark.parametrize("times", ["regular", "poisson", "u-shape"])
def test_returns_have_the_true_variance(times):
    frame = sv.simulate(20_000, noise_sd=0, times=times, truth=True)
    seconds = np.diff(frame["time"].dt.epoch("ns").to_numpy()) / 1e9
    standardised = np.diff(log_price(frame)) / np.sqrt(
        frame["true_variance_per_second"].to_numpy()[1:] * seconds
    )
    assert standardised.var() == pytest.approx(1, abs=0.04)


def test_the_variance_has_the_moments_and_leverage_of_the_papers_heston_model():
    frame = sv.simulate(200, days=1_000, noise_sd=0, day_seconds=1, truth=True)
    variance = frame["true_variance_per_second"].to_numpy()
    # The stationary law has mean θ and variance θε²/2κ = θ²/2, and the autocorrelation at lag t is exp(−κt).
    assert variance.mean() == pytest.approx(1e-5, rel=0.05)
    assert variance.std() == pytest.approx(1e-5 / np.sqrt(2), rel=0.08)
    assert np.corrcoef(variance[50:], variance[:-50])[0, 1] == pytest.approx(np.exp(-1), abs=0.05)
    assert np.corrcoef(np.diff(log_price(frame))[:-1], np.diff(variance)[1:])[0, 1] == pytest.approx(
        -2 / 3, abs=0.02
    )


@pytest.mark.parametrize(("noise", "kurtosis"), [("gaussian", 3.0), ("uniform", 1.8)])
def test_noise_has_its_law_and_leaves_the_efficient_price_alone(noise, kurtosis):
    added = log_price(sv.simulate(noise=noise, noise_sd=3e-4)) - log_price(sv.simulate(noise_sd=0))
    assert added.std() == pytest.approx(3e-4, rel=0.02)
    assert np.mean(added**4) / added.var() ** 2 == pytest.approx(kurtosis, abs=0.15)


def test_prices_are_rounded_to_the_tick_size():
    exact, rounded = sv.simulate(2_000)["price"], sv.simulate(2_000, tick_size=0.05)["price"]
    assert (exact - rounded).abs().max() <= 0.025
    assert all(price == round(price * 20) / 20 for price in rounded)


def test_random_jumps_are_compound_poisson_and_are_reported():
    frame = sv.simulate(500, days=200, jumps_per_day=5, jump_sd=2e-3, truth=True)
    jump = frame["true_jump"].to_numpy()
    assert log_price(frame) - log_price(sv.simulate(500, days=200)) == pytest.approx(np.cumsum(jump))
    assert np.count_nonzero(jump) == pytest.approx(1_000, abs=100)
    assert jump[jump != 0].std() == pytest.approx(2e-3, rel=0.1)


def test_a_jump_can_be_placed():
    moved = log_price(sv.simulate(100, days=2, jumps_at=[(1.25, -0.01)])) - log_price(
        sv.simulate(100, days=2)
    )
    assert moved == pytest.approx(np.where(np.arange(200) >= 125, -0.01, 0))


@pytest.mark.parametrize(("symbols", "steps"), [("AB", (0.2, 0.8)), ("AB", (-1, 1)), ("ABC", (-0.4, 0.5))])
def test_the_correlation_steps(symbols, steps):
    frame = sv.simulate(
        20_000, model="constant", noise_sd=0, symbols=list(symbols), correlation=steps, truth=True
    )
    returns = np.diff([log_price(part) for part in frame.partition_by("symbol")])
    for half, step in zip((returns[:, :9_999], returns[:, 9_999:]), steps, strict=True):
        assert np.corrcoef(half)[np.triu_indices(len(symbols), 1)] == pytest.approx(step, abs=0.03)
    assert frame["true_correlation"].gather([0, -1]).to_list() == list(steps)


def test_symbols_that_trade_at_different_times_are_correlated_over_longer_spans():
    frame = sv.simulate(100_000, noise_sd=0, model="constant", times="poisson", correlation=0.6)
    grids = [sv.sample_on_grid(part["time"], part["price"], 15) for part in frame.partition_by("symbol")]
    assert np.corrcoef([np.diff(log_price(grid)) for grid in grids])[0, 1] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ticks": 0}, "ticks must be"),
        ({"ticks": 10**9}, "at most"),
        ({"seed": -1}, "seed must be"),
        ({"model": "garch"}, "heston, constant"),
        ({"noise_sd": -1}, "noise_sd"),
        ({"variance_per_day": float("nan")}, "variance_per_day"),
        ({"jumps_per_day": 1e15}, "at most"),
        ({"day_seconds": 90_000}, "day_seconds"),
        ({"jumps_at": [(1.5, 0.01)]}, "between 0 and 1"),
        ({"correlation": 1.1}, "between -1 and 1"),
        ({"correlation": -0.9, "symbols": ["A", "B", "C"]}, "between -0.5 and 1"),
        ({"correlation": 0.5, "symbols": ["A"]}, "two symbols"),
        ({"symbols": ["A", "A"]}, "distinct"),
        ({"tick_size": 500}, "reached zero"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.simulate(**options)


def test_many_symbols_at_random_times_have_their_variance_and_correlation():
    symbols = [f"S{number}" for number in range(30)]
    ticks = sv.simulate(
        4_000, days=10, symbols=symbols, times="poisson", correlation=[0.1, 0.8], model="constant", noise_sd=0
    )
    grid = ticks["time"].to_physical()[0] + np.arange(10)[:, None] * 86_400e9 + np.arange(1, 40) * 585e9
    paths = [
        np.log(own["price"].to_numpy())[own["time"].to_physical().to_numpy().searchsorted(grid) - 1]
        for own in ticks.partition_by("symbol")
    ]
    returns = np.diff(paths)
    for half, wanted in ((returns[..., :19], 0.1), (returns[..., 19:], 0.8)):
        found = np.corrcoef(half.reshape(30, -1))[np.triu_indices(30, 1)].mean()
        assert found == pytest.approx(wanted, abs=0.05)
    squares = ticks.group_by("symbol").agg(pl.col("price").log().diff().pow(2).sum())["price"]
    assert squares.to_numpy() == pytest.approx(10 * 1e-5, rel=0.05)


def test_thousands_of_symbols_at_random_times_are_drawn_or_quickly_refused():
    many = {"symbols": [f"S{number}" for number in range(2_000)], "times": "poisson"}
    assert sv.simulate(500, **many).height == 1_000_000  # Stepped jointly, these would take 16 GB.
    with pytest.raises(sv.InputError, match="negative correlation"):
        sv.simulate(500, correlation=-1e-4, **many)
