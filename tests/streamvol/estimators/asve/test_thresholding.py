import math

import numpy as np
import pytest

from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.sure import least_risk, sure_shrink
from streamvol.estimators.asve.wavelets import denoise, levels_for
from tests.support import literal_paper as literal


def rough_values(count, seed=0):
    rng = np.random.default_rng(seed)
    level = np.exp(np.repeat(rng.normal(0, 1.5, 32), -(-count // 32))[:count])
    return level * rng.chisquare(8, count)


@pytest.mark.parametrize("d", [1, 2, 5, 16, 37, 64])
def test_sure_matches_the_literal_steps_on_sparse_and_dense_levels(d):
    rng, branches = np.random.default_rng(d), set()
    for signal in (0.0, 0.0, 0.0, 2.0, 4.0, 4.0, 9.0):
        v = rng.standard_normal(d) + signal * np.repeat(rng.random(d) < 0.6, 3)[:d]
        branches.add(literal.is_sparse(list(v)))
        # Risks are compared, since every block length ties when all blocks are dropped.
        threshold, length = least_risk.py_func(v**2)
        lowest = literal.risk(list(v), *literal.least_risk(list(v)))
        assert literal.risk(list(v), threshold * (1 + 1e-12), length) == pytest.approx(lowest)
        assert sure_shrink(v) == pytest.approx(literal.shrink(list(v)))
    assert branches == {True, False}


def test_a_level_with_zeros_stays_finite():
    v = np.r_[np.zeros(8), np.full(8, 9.0)]
    assert sure_shrink(v) == pytest.approx(v, rel=0.01)
    assert not sure_shrink(np.zeros(8)).any()


@pytest.mark.parametrize(("j0", "j1", "j_interval"), [(0, 2, 1), (2, 4, 4), (1, 6, 3), (3, 3, 3)])
def test_haar_thresholding_matches_the_literal_series(j0, j1, j_interval):
    z = rough_values(256)
    cells = denoise(z, AsveSettings(j0=j0, j1=j1, j_interval=j_interval))
    assert np.repeat(cells, 256 // len(cells)) == pytest.approx(literal.haar_series(z, j0, j1, j_interval))


@pytest.mark.parametrize("threshold", [None, 1.5])
@pytest.mark.parametrize("thresholding", ["hard", "soft"])
def test_hard_and_soft_thresholding_match_the_literal_series(thresholding, threshold):
    z, t = rough_values(256), threshold or math.sqrt(2 * math.log(256))

    def rule(v):
        if thresholding == "hard":
            return [x * (abs(x) > t) for x in v]
        return [(x - t) * (x > t) + (x + t) * (x < -t) for x in v]

    cells = denoise(z, AsveSettings(thresholding=thresholding, threshold=threshold, j0=1, j1=4, j_interval=3))
    assert np.repeat(cells, 8) == pytest.approx(literal.haar_series(z, 1, 4, 3, rule))


@pytest.mark.parametrize("count", [7, 57, 100, 257, 599])
@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4", "coif2"])
def test_any_number_of_values_keeps_a_constant(count, wavelet):
    assert denoise(np.full(count, 3.0), AsveSettings(wavelet=wavelet)) == pytest.approx(3.0)


@pytest.mark.parametrize("count", [7, 57, 100, 257, 599])
def test_haar_keeps_the_mean_of_any_number_of_values(count):
    z = rough_values(count)
    assert denoise(z, AsveSettings()).mean() == pytest.approx(z.mean())


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4"])
def test_without_a_threshold_all_levels_give_the_values_back(wavelet):
    z = rough_values(128)
    settings = AsveSettings(wavelet=wavelet, thresholding="hard", threshold=1e-12, j1=6)
    assert denoise(z, settings) == pytest.approx(z)


@pytest.mark.parametrize("count", [600, 1000])
@pytest.mark.parametrize("wavelet", ["haar", "db3"])
def test_coefficients_have_unit_variance_however_the_noise_varies(monkeypatch, wavelet, count):
    seen = []
    monkeypatch.setattr("streamvol.estimators.asve.wavelets.sure_shrink", lambda v: seen.append(v) or v)
    rng, sd = np.random.default_rng(0), np.exp(3 * np.arange(count) / count)
    for _ in range(100):
        denoise(sd * rng.standard_normal(count), AsveSettings(wavelet=wavelet, j0=4, j1=4))
    # The outer wavelets of db3 reach into the mirrored values.
    inner = np.array(seen)[:, 4:-4]
    assert [half.var() for half in np.array_split(inner, 2, axis=1)] == pytest.approx([1, 1], abs=0.2)


@pytest.mark.parametrize(
    ("count", "given", "levels"),
    [
        (599, {}, (2, 4, 4)),
        (57, {}, (1, 1, 1)),
        (7, {}, (0, 0, 0)),
        (599, {"j1": 7}, (2, 7, 4)),
        (599, {"j1": 1}, (1, 1, 1)),
        (599, {"j0": 6}, (6, 6, 6)),
        (599, {"j_interval": 1}, (1, 4, 1)),
    ],
)
def test_levels_that_are_not_given_follow_the_count(count, given, levels):
    assert levels_for(count, AsveSettings(**given)) == levels
