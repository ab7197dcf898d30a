import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamvol as sv
from benchmarks import covolatility as bench
from streamvol.estimators.pairs.kernel import MOST_WAITING_TICKS

SECOND = 10**9
QUIET = bench.Market(ticks=(1_500, 1_200), noise_sd=(2e-5, 2e-5))


@pytest.fixture(scope="module")
def legs():
    return bench.stepped_day(QUIET, 0)


def fed(legs, pair=None):
    pair = pair or sv.SpotCovolatility("A", "B")
    return pair, [value for symbol, leg in legs.items() for value in pair.update_many(symbol, *leg)]


def part(legs, start_seconds, end_seconds):
    edges = bench.OPEN_NS + np.array([start_seconds, end_seconds]) * SECOND
    return {s: tuple(c[slice(*np.searchsorted(leg[0], edges))] for c in leg) for s, leg in legs.items()}


@pytest.mark.parametrize("name", ["15,000 ticks, noise 2 bp", "30,000 and 1,500 ticks", "two jumps of 10 bp"])
def test_each_level_of_a_stepped_correlation_is_recovered(name):
    days = (bench.stepped_day(bench.MARKETS[name], seed) for seed in range(40))
    paths = np.array([bench.live_correlation(day, bench.MINUTES_NS) for day in days])
    assert np.nanmean(paths[:, bench.LOW]) == pytest.approx(0.2, abs=0.1)
    assert np.nanmean(paths[:, bench.HIGH]) == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("name", ["two jumps of 10 bp", "rounded to 9 bp, 1% a day"])
def test_jumps_hidden_in_noise_and_coarse_rounding_change_the_path_little(name):
    def paths(market):
        days = (bench.stepped_day(market, seed) for seed in range(20))
        return np.array([bench.live_correlation(day, bench.MINUTES_NS[60:]) for day in days])

    market = bench.MARKETS[name]
    change = paths(market) - paths(replace(market, jump=0.0, decimals=12))
    assert np.sqrt(np.nanmean(change**2)) < 0.07


def test_covariance_and_beta_have_their_units_and_signs():
    ticks = sv.simulate(20_000, days=4, model="constant", noise_sd=2e-5, times="poisson", correlation=-0.6)
    a, b = (ticks.filter(symbol=symbol) for symbol in "AB")
    _, values = fed({"A": (a["time"], a["price"] ** 2), "B": (b["time"], b["price"])})
    assert np.mean([v.covariance_per_second for v in values]) == pytest.approx(-1.2e-5 / 23_400, rel=0.15)
    assert np.mean([v.beta for v in values]) == pytest.approx(-1.2, rel=0.1)


def test_identical_legs_have_a_correlation_of_one_and_no_more(legs):
    _, values = fed({"A": legs["A"], "B": legs["A"]})
    assert values
    assert all(1 - 1e-12 < value.correlation <= 1 for value in values)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 400), st.booleans()), max_size=12))
def test_values_do_not_depend_on_turns_or_restores(legs, turns):
    whole, expected = fed(legs)
    pair, values, done = sv.SpotCovolatility("A", "B"), [], {"A": 0, "B": 0}
    for symbol, count, restore in [*turns, ("B", 9_999, True), ("A", 9_999, False)]:
        rows = slice(done[symbol], done[symbol] + count)
        values += pair.update_many(symbol, *(column[rows] for column in legs[symbol]))
        done[symbol] += count
        pair = sv.SpotCovolatility.restore(pair.save()) if restore else pair
    assert len(values) > 100
    assert values == expected
    assert pair.latest == whole.latest


def test_single_ticks_give_the_same_values_without_look_ahead(legs):
    pair, values = sv.SpotCovolatility("A", "B"), []
    for time_ns, symbol, price in sorted(
        (t, s, p) for s, leg in legs.items() for t, p in zip(*leg, strict=True)
    ):
        new = pair.update(symbol, time_ns, price)
        assert all(0 < time_ns - value.time_ns < 600 * SECOND for value in new)
        values += new
    assert values == fed(legs)[1]
    assert [value.seq for value in values] == list(range(len(values)))


def test_a_silent_leg_ages_the_value_in_bounded_memory_and_is_taken_up_again(legs):
    pair, values = fed(part(legs, 0, 10_000))
    ticks = 3 * MOST_WAITING_TICKS
    alone_ns = bench.OPEN_NS + 10_000 * SECOND + np.arange(ticks) * (3_000 * SECOND // ticks)
    pair.update_many("A", alone_ns, np.full(ticks, part(legs, 0, 10_000)["A"][1][-1]))
    assert 3_000 - 60 <= pair.latest.age_seconds <= 3_000 + 120
    assert pair.latest.seq - values[-1].seq <= 1
    assert pair.drops["too_far_ahead"] >= ticks - MOST_WAITING_TICKS

    _, later = fed(part(legs, 13_000, 23_400), copy.deepcopy(pair))
    assert later[0].time_ns < bench.OPEN_NS + 13_300 * SECOND
    assert later[-1].correlation == pytest.approx(fed(legs)[1][-1].correlation, abs=0.05)


def test_a_leg_that_never_trades_or_never_moves_gives_no_value(legs):
    time_ns, price = legs["B"]
    for other in ((time_ns[:0], price[:0]), (time_ns, np.ones(len(price)))):
        pair, values = fed({"A": legs["A"], "B": other})
        assert (values, pair.latest) == ([], None)


def test_bad_ticks_are_counted_and_change_nothing(legs):
    time_ns, price = legs["A"]
    at = [300, 600, 900, 1_200]
    bad_ns = [time_ns[299], time_ns[599], time_ns[0], time_ns[0] + 10**18]
    pair, values = fed(
        legs | {"A": (np.insert(time_ns, at, bad_ns), np.insert(price, at, [np.nan, -1, 1, 1]))}
    )
    assert values == fed(legs)[1]
    assert pair.drops == {"bad_price": 2, "late": 1, "future_time": 1}


def test_a_bad_print_barely_moves_the_correlation(legs):
    time_ns, price = legs["A"]
    pair, values = fed(legs | {"A": (time_ns, price * np.where(np.arange(len(price)) == 1_400, 1.02, 1))})
    assert pair.drops == {"bad_print": 1}
    assert values[-1].correlation == pytest.approx(fed(legs)[1][-1].correlation, abs=0.03)


@pytest.mark.parametrize("symbols", ["A", "AB"])
def test_a_run_of_stamps_in_the_future_does_not_stall_the_pair(legs, symbols):
    pair, _ = fed(part(legs, 0, 10_000))
    for symbol in symbols:
        pair.update_many(symbol, 2 * bench.OPEN_NS + np.arange(8), np.full(8, 110.0))
    _, values = fed(part(legs, 10_000, 23_400), pair)
    assert values[-1].correlation == pytest.approx(fed(legs)[1][-1].correlation, abs=0.05)


def test_the_return_over_a_night_is_left_out(legs):
    def two_days(overnight):
        pair, _ = fed(legs)
        return fed(
            {s: (t + 86_400 * SECOND, p / p[0] * p[-1] * overnight) for s, (t, p) in legs.items()}, pair
        )[1]

    assert [v.correlation for v in two_days(1.001)] == pytest.approx([v.correlation for v in two_days(1)])


def test_trading_hours_keep_only_their_ticks(legs):
    pair, values = fed(
        legs, sv.SpotCovolatility("A", "B", trading_hours="10:00-15:00", tz="America/New_York")
    )
    assert values == fed(part(legs, 1_800, 19_800))[1]
    assert pair.drops["outside_hours"] > 500


def test_a_shorter_memory_follows_a_step_sooner():
    def soon_after(memory_seconds, seed):
        day = bench.stepped_day(bench.MARKETS["no noise"], seed)
        pair = sv.SpotCovolatility("A", "B", memory_seconds=memory_seconds)
        return fed(part(day, 0, 11_700 + 600), pair)[0].latest.correlation

    quick, usual = (np.mean([soon_after(memory, seed) for seed in range(10)]) for memory in (200, 1_800))
    assert quick > 0.7 > 0.5 > usual


def test_a_restart_forgets_the_market_and_keeps_counting(legs):
    pair, first = fed(legs)
    pair.restart()
    assert pair.latest is None
    assert fed(legs, pair)[1] == [replace(value, seq=value.seq + len(first)) for value in first]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sv.SpotCovolatility("A", "A"), "two different symbols"),
        (lambda: sv.SpotCovolatility("A", "B", memory_seconds=0), "memory_seconds"),
        (lambda: sv.SpotCovolatility("A", "B").update("C", 0, 1.0), "no leg"),
        (lambda: sv.SpotCovolatility("A", "B").update_many("A", [0, 1], [1.0]), "2 times but 1 prices"),
        (lambda: sv.SpotCovolatility.restore(sv.SpotCovolatility("A", "B").save()[:-9]), "damaged"),
        (lambda: sv.SpotCovolatility.restore(sv.SpotVolatility().save()), "not a saved pair"),
    ],
)
def test_mistakes_are_refused(call, words):
    with pytest.raises(sv.InputError, match=words):
        call()
