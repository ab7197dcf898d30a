"""The size of a jump, as it is settled after the flag."""

from dataclasses import astuple

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol_connectors.source import TickBatch
from tests.support.engine import Fed
from tests.support.market import SECOND, clock, moved, run, walk

N, AT, BP = 4_000, 3_000, 1e-4
TIME_NS = clock(N)


def waves(*moves, seed=0):
    """Half a basis point a minute, with moves of (seconds after `AT`, basis points)."""
    price = walk(N, seed=seed, variance=(0.5 * BP) ** 2 / 60, noise_sd=0)
    for seconds, size in moves:
        price = moved(price, AT + seconds, size * BP)
    return price


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("moves", "size", "peak", "seconds"),
    [
        ([(0, 12), (10, 4), (18, 5)], 21, 21, 18),
        ([(0, 8), (12, 8), (40, -4)], 12, 16, 12),
        ([(0, 10), (30, -6)], 4, 10, 0),
        ([(0, 10), (15, -7), (30, -7)], 0, 10, 0),
    ],
)
def test_waves_and_retreats_within_a_minute_make_one_settled_jump(sign, moves, size, peak, seconds):
    price = waves(*((after, sign * move) for after, move in moves))
    out = run(TIME_NS, price)[1]
    (flag,), (settled,) = out.jumps, out.settled_jumps
    assert flag["size"] == settled["flagged_size"] == pytest.approx(sign * moves[0][1] * BP, abs=BP)
    assert settled["size"] == pytest.approx(sign * size * BP, abs=1.2 * BP)
    assert settled["peak_size"] == pytest.approx(sign * peak * BP, abs=1.2 * BP)
    assert settled["taken_back"] == pytest.approx(1 - size / peak, abs=0.1)
    assert settled["duration_s"] == pytest.approx(seconds, abs=5)
    assert settled["settled_time_ns"] == TIME_NS[AT + 61]
    assert sv.estimate(TIME_NS, price).jumps["size"] == pytest.approx([sign * size * BP], abs=1.2 * BP)


def test_a_clean_break_keeps_the_size_of_its_flag():
    rows = [run(TIME_NS, waves((0, 10), seed=seed))[1].settled_jumps[-1] for seed in range(40)]
    assert sum(row["size"] == row["flagged_size"] and row["taken_back"] == 0 for row in rows) >= 37


def test_a_run_up_to_the_flagged_wave_belongs_to_the_move():
    (settled,) = run(TIME_NS, waves(*((s, 0.3) for s in range(-6, -2)), (0, 6)))[1].settled_jumps
    assert settled["flagged_size"] == pytest.approx(6 * BP, abs=0.5 * BP)
    assert settled["size"] == pytest.approx(7.2 * BP, abs=0.5 * BP)


def test_a_second_flag_settles_the_first_without_its_own_move():
    estimator, price = sv.SpotVolatility(), waves((0, 8), (12, 5), (30, 200))
    ticks = zip(TIME_NS.tolist(), price.tolist(), strict=True)
    events = [
        e for tick in ticks for e in estimator.update(*tick, settled_jumps=True) if isinstance(e, sv.Jump)
    ]
    assert [(type(e), e.seq) for e in events] == [
        (kind, n) for n in (0, 1) for kind in (sv.Jump, sv.SettledJump)
    ]
    assert [e.size / BP for e in events] == pytest.approx([8, 13, 200, 200], abs=1.2)
    assert events[1].settled_time_ns == events[2].detected_time_ns


def test_an_aftershock_is_measured_against_the_settled_size():
    assert len(run(TIME_NS, waves((0, 8), (90, 8)))[1].jumps) == 2
    assert len(run(TIME_NS, waves((0, 8), (12, 7), (90, 8)))[1].jumps) == 1


@pytest.mark.parametrize("later", [[(10, 7), (25, 8)], [(20, -7)]])
def test_a_hindsight_fit_counts_later_waves_in_the_jump_alone(later):
    calm, moving = (
        sum(sv.estimate(TIME_NS, waves(*moves, seed=seed)).integrated_variance for seed in range(20))
        for moves in ([], [(0, 15), *later])
    )
    assert moving == pytest.approx(calm, rel=0.05)


def test_the_move_over_a_night_is_no_part_of_the_last_jump():
    time_ns, price = TIME_NS + 16 * 3_600 * SECOND * (np.arange(N) >= AT + 20), waves((0, 10), (20, 50))
    for jumps in (run(time_ns, price)[1].settled_jumps, sv.estimate(time_ns, price).jumps):
        assert jumps["size"] == pytest.approx([10 * BP], abs=BP)


def test_it_comes_only_when_asked_and_is_the_same_across_a_restart():
    price = waves((0, 8), (15, 7))
    (whole,) = run(TIME_NS, price)[1].settled_jumps.tolist()
    estimator = run(TIME_NS[: AT + 20], price[: AT + 20])[0]
    for asked in (False, True):
        restored, ticks = sv.SpotVolatility.restore(estimator.save()), range(AT + 20, N)
        events = [e for i in ticks for e in restored.update(TIME_NS[i], price[i], settled_jumps=asked)]
        rows = [
            tuple(v for v in astuple(e) if not isinstance(v, str)) for e in events if isinstance(e, sv.Jump)
        ]
        assert rows == [whole] * asked


def test_tables_know_the_settled_size_once_it_is_settled():
    price = waves((0, 8), (15, 7))
    time = pl.Series(TIME_NS).cast(pl.Datetime("ns", "UTC"))
    ticks = pl.DataFrame({"symbol": "A", "time": time, "price": price})
    sizes = sv.features(ticks, at=time.gather([AT + 60, AT + 61]), horizons=[300])["last_jump_size"]
    assert sizes.to_list() == pytest.approx([8 * BP, 15 * BP], abs=BP)
    assert sv.daily(ticks)["jump_variance"].sum() == pytest.approx((15 * BP) ** 2, rel=0.15)
    assert sv.Market().update_many(ticks)["A"].settled_jumps["size"].tolist() == [sizes[1]]


@pytest.mark.parametrize(("above", "raised"), [(5, [(8, 3)]), (12, [(15, 61)]), (20, [])])
def test_a_rule_is_raised_once_by_the_flag_or_else_by_the_settled_size(above, raised):
    rule = {"name": "big", "when": "jump", "above": above, "quiet_seconds": 5}
    fed = Fed(TickBatch("A", TIME_NS, waves((0, 8), (15, 7))), alerts=[rule])
    found = [(a.value, (a.time_ns - TIME_NS[AT]) / SECOND) for a in fed.alerts if a.state == "raised"]
    assert found == [pytest.approx(each, abs=1) for each in raised]


def test_a_wild_first_wave_does_not_pass_the_later_ones_off_as_chance():
    burst = (np.arange(N) >= AT) & (np.arange(N) < AT + 150)
    time_ns = TIME_NS[0] + np.cumsum(np.where(burst, SECOND // 50, SECOND))
    price = moved(moved(waves(), AT, 40 * BP, 150), AT + 165, 15 * BP, 30)
    out = run(time_ns, price)[1]
    assert out.settled_jumps["size"].sum() == pytest.approx(55 * BP, abs=3 * BP)
