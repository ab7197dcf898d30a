import lzma
import pickle
from pathlib import Path

import pytest

import streamvol as sv


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_releases_pickles_open(release):
    sample = Path(__file__).parent / "fixtures" / f"pickled-by-{release}.xz"
    estimator, pair, estimate = pickle.loads(lzma.decompress(sample.read_bytes()))
    assert (type(estimator), type(pair)) == (sv.SpotVolatility, sv.SpotCovolatility)
    assert estimator.latest == estimate
    assert (estimate.volatility, estimate.seconds_per_year) == (0.563430019369978, 365 * 86_400)
    assert pair.latest.beta == pytest.approx(0.5)
