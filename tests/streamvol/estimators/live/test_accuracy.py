"""Small, seeded runs of the accuracy benchmark. The limits are the targets, widened for the few days."""

from statistics import geometric_mean, median

import pytest

from benchmarks.accuracy import real, simulated


@pytest.mark.parametrize(
    ("shape", "most"), [("Heston", 1.05), ("constant", 0.8), ("step", 0.9), ("burst", 1.05), ("U-shape", 1.2)]
)
def test_live_error_beside_the_tuned_ewma(shape, most):
    error, covered = simulated.live_error(shape, 100, seed=0)
    assert error.value < most
    assert 0.85 < covered.value < (0.95 if shape == "Heston" else 1)


@pytest.mark.parametrize("microstructure", simulated.MICROSTRUCTURES)
def test_live_level(microstructure):
    assert 0.85 < simulated.live_level(microstructure, 40, seed=0).value < 1.15


def test_jump_flags():
    assert simulated.false_flags(200, seed=0, bad_prints=4).value < 0.18
    assert simulated.power(5e-4, 600, seed=0)[0].value > 0.47
    caught, delay = simulated.power(1e-3, 100, seed=0)
    assert caught.value > 0.95
    assert delay <= 20


@pytest.mark.parametrize(
    ("noise_sd", "rough", "most"),
    [(2e-4, False, 0.85), (6e-4, False, 1.6), (2e-3, False, 3.1), (2e-4, True, 0.95)],
)
def test_hindsight_error(noise_sd, rough, most):
    error, covered = simulated.hindsight_error(noise_sd, 150, seed=0, rough=rough)
    assert error.value < most
    assert 0.85 < covered.value < 0.95


def test_real_days(ticks_dir):
    scores = [real.score(day) for day in real.real_days(ticks_dir)]
    for score in scores:
        low, high = (0.6, 1.5) if score.news_seconds is None else (0.5, 2.0)
        assert low < score.live_total < high
        assert low < score.hindsight_total < high
    assert [score.news_seconds < 30 for score in scores if score.news_seconds is not None] == [True] * 3
    assert geometric_mean(score.forecast_loss for score in scores) < 1
    assert median(score.flags for score in scores) <= 10
    assert max(score.flags for score in scores) <= 30
