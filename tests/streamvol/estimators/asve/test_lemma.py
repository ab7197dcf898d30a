import math

import numpy as np
import pytest
from scipy import integrate, optimize

import streamvol as sv
from streamvol.estimators.asve.functions import block_weights
from tests.support.literal_paper import FUNCTIONS


def literal_lemma(lam, sigma, tau, n):
    def over_unit(f):
        return integrate.quad(f, 0, 1)[0]

    def big(u):
        return -integrate.quad(lam, 0, u)[0]

    signal, noise = over_unit(lambda u: big(u) * big(1 - u)), over_unit(lambda u: lam(u) * lam(1 - u))
    energy = over_unit(lambda u: lam(u) ** 2)
    return lambda c: (
        (
            4 / c * (sigma**2 * signal - (tau * c) ** 2 * noise) ** 2
            + 2 / c * (sigma**2 + 2 * (tau * c) ** 2 * energy) ** 2
        )
        / math.sqrt(n)
    )


@pytest.mark.parametrize("row", FUNCTIONS)
def test_the_lemma_and_its_minimum_match_quadrature(row):
    lemma = literal_lemma(FUNCTIONS[row], sigma=3.0, tau=0.5, n=400)
    assert sv.asymptotic_mse(row, c=1.3, sigma=3.0, tau=0.5, n=400).mse == pytest.approx(lemma(1.3), rel=1e-6)
    best = optimize.minimize_scalar(lemma, bounds=(0.1, 10), method="bounded")
    assert sv.asymptotic_mse(row, sigma=3.0, tau=0.5, n=400) == pytest.approx((best.x, best.fun), rel=1e-4)


def test_row_3_of_table_1():
    # The only row that was published as the lemma gives it; the next test sides with the lemma on the others.
    assert sv.asymptotic_mse(3) == pytest.approx((0.35, 10.74), abs=0.005)


@pytest.mark.parametrize("row", FUNCTIONS)
def test_the_lemma_is_the_exact_gaussian_variance_for_long_blocks(row):
    c, mse = sv.asymptotic_mse(row)
    k = 20_000
    n = (c * k) ** 2
    weights = np.array([FUNCTIONS[row](j / k) / k for j in range(2 * k + 1)])
    on_returns = np.cumsum(weights)
    variance = on_returns @ on_returns / n + weights @ weights
    covariance = on_returns[k:] @ on_returns[:-k] / n + weights[k:] @ weights[:-k]
    assert n / k * (2 * variance**2 + 4 * covariance**2) * math.sqrt(n) == pytest.approx(mse, rel=2e-3)


@pytest.mark.parametrize("row", FUNCTIONS)
def test_normalising_recovers_the_printed_constants(row):
    assert block_weights(row, 9) == pytest.approx(
        [FUNCTIONS[row](j / 9) / 9 for j in range(19)], rel=1e-6, abs=1e-12
    )


@pytest.mark.parametrize(
    ("own", "row"),
    [
        (lambda s: 40 * np.sin(np.pi * s), 4),
        (lambda s: math.cos(math.pi * s / 2), 1),
        (lambda s: 1 if s < 1 else -1, 3),
    ],
)
def test_a_users_function_may_have_any_scale_and_take_scalars_only(own, row):
    assert block_weights(own, 12) == pytest.approx(block_weights(row, 12))
    assert sv.asymptotic_mse(own) == pytest.approx(sv.asymptotic_mse(row))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pre_average": 8}, "1 to 7"),
        ({"pre_average": [1, -1]}, "1 to 7"),
        ({"pre_average": lambda s: s}, "antisymmetric"),
        ({"pre_average": lambda s: 0}, "zero everywhere"),
        ({"pre_average": lambda s: math.nan}, "finite"),
        ({"c": 0}, "c must be positive"),
        ({"tau": math.nan}, "tau must be positive"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(sv.InputError, match=words):
        sv.asymptotic_mse(**arguments)
