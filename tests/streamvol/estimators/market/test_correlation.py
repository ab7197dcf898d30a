import numpy as np
import pytest

from streamvol.estimators.market.correlation import BLOCK_MINUTES, Correlations
from streamvol.estimators.market.params import FITTED


def learned(returns, cuts=()):
    """`returns` is [minute, symbol], with NaN where a symbol is silent."""
    correlations, (minutes, symbols) = Correlations(), np.nonzero(np.isfinite(returns))
    for part in np.split(np.arange(len(minutes)), np.searchsorted(minutes, cuts)):
        correlations.learn(
            minutes[part] + 1, symbols[part], 0.0 * part, returns[minutes[part], symbols[part]]
        )
    return correlations


def matrix_of(returns, cuts=()):
    return learned(returns, cuts).matrix(np.arange(returns.shape[1]))


def one_factor(minutes, loadings, seed=0):
    rng, loadings = np.random.default_rng(seed), np.array(loadings)
    own = rng.standard_normal((minutes, len(loadings))) * np.sqrt(1 - loadings**2)
    return 1e-3 * (rng.standard_normal((minutes, 1)) * loadings + own)


def test_it_is_the_formula_of_the_manual():
    returns, total, prior = one_factor(20 * BLOCK_MINUTES, [0.9, 0.6, -0.5]), 0, 0
    shares = FITTED.fast_share, 1 - FITTED.fast_share
    for half_life, share, carry in zip(FITTED.half_lives, shares, FITTED.carry, strict=True):
        carried = np.array([carry ** np.arange(t, -1, -1) @ returns[: t + 1] for t in range(len(returns))])
        minutes = np.arange(len(returns))[:, None]
        scores = np.clip(carried / np.sqrt(np.cumsum(carried**2, axis=0) / (minutes + 1)), -2.5, 2.5)
        decay = 0.5 ** (BLOCK_MINUTES / half_life)
        weights = share * (1 - decay) * decay ** (minutes[::-1] // BLOCK_MINUTES)
        total, prior = total + (weights * scores).T @ scores, prior + share * (1 - decay)
    roots = np.sqrt(np.diag(total) + prior)
    expected = (1 - FITTED.identity_share) * total / np.outer(roots, roots)
    np.fill_diagonal(expected, 1)
    assert matrix_of(returns) == pytest.approx(expected, abs=5e-4)


def test_the_bits_depend_neither_on_the_chunks_nor_on_the_order_of_the_symbols():
    returns, order = one_factor(300, np.linspace(0.2, 0.9, 37)), np.random.default_rng(1).permutation(37)
    assert (matrix_of(returns, [1, 17, 18, 200]) == matrix_of(returns)).all()
    assert (matrix_of(returns[:, order]) == matrix_of(returns)[np.ix_(order, order)]).all()


@pytest.mark.parametrize("seed", range(6))
def test_it_is_positive_definite_with_more_symbols_than_minutes_and_any_hours(seed):
    rng, returns = np.random.default_rng(seed), one_factor(96, np.linspace(-1, 1, 400), seed)
    returns[:, 5], returns[:, 6] = returns[:, 4], 0.0
    for symbol in range(7, 400 if seed else 0):
        first = rng.integers(96)
        returns[first : first + rng.integers(90), symbol] = np.nan
    matrix = matrix_of(returns).astype(float)
    assert (matrix == matrix.T).all()
    assert (np.diag(matrix) == 1).all()
    assert np.linalg.eigvalsh(matrix)[0] > FITTED.identity_share / 4


def test_a_pair_is_judged_on_the_hours_that_it_shares():
    returns = one_factor(5 * 1440, [0.97, 0.97, 0.5, 0.97])
    returns[np.arange(len(returns)) % 1440 >= 390, 0] = np.nan  # a share among futures
    returns[:-400, 3] = np.nan  # a newcomer
    matrix = matrix_of(returns)
    assert matrix[1, [0, 3]] == pytest.approx([0.94, 0.94], abs=0.025)
    assert matrix[0, 3] == pytest.approx(0.94**2, abs=0.04)  # they never met


def test_it_follows_a_change():
    returns = one_factor(4_000, [0.9, 0.9])
    returns[3_000:, 1] *= -1
    assert matrix_of(returns[:3_000])[0, 1] > 0.75
    assert matrix_of(returns)[0, 1] < -0.1


def test_one_wild_minute_hardly_moves_it():
    returns = one_factor(2_000, [0.0, 0.0])
    calm = matrix_of(returns)[0, 1]
    returns[-20] = 0.1
    assert matrix_of(returns)[0, 1] == pytest.approx(calm, abs=0.05)


def test_a_forgotten_symbol_leaves_nothing_to_the_next():
    correlations, both = learned(one_factor(200, [0.9, 0.9])), np.arange(2)
    correlations.forget(1)
    assert correlations.are_learned(both).tolist() == [True, False]
    assert (correlations.matrix(both) == np.eye(2)).all()
