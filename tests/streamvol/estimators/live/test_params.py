"""The record of fitted numbers, and the search that fits it."""

import json

import pytest

from benchmarks.accuracy import ablate, fit
from streamvol.estimators.live import params
from tests.support.market import clock, run, walk


def test_the_shipped_file_holds_the_record_and_nothing_else():
    assert json.loads(params.FILE.read_text()) == params.values()


def test_a_trial_changes_the_results_of_kernels_that_are_already_compiled():
    def band():
        return run(clock(2_000), walk(2_000))[0].latest.volatility_high

    before = band()
    with params.trial({"thresholder.error_per_block": 4 * params.FITTED.thresholder.error_per_block}):
        assert band() > 1.05 * before
    assert band() == before


def test_every_switch_of_the_ablation_changes_a_number_of_the_record():
    shipped = params.values()
    for switch in ablate.SWITCHES.values():
        with params.trial(switch):
            assert params.values() != shipped


def test_the_search_finds_a_known_optimum_but_trades_no_score_for_another():
    def score(numbers):
        ratio, shares = numbers["scan.echo_share"], numbers["intensity.shares"]
        return {"a": 1 + (ratio - 2.2) ** 2, "b": 2 - shares[0], "c": 1 + max(shares[0] - 0.3, 0) / 2}

    start = {"scan.echo_share": 1.0, "intensity.shares": [0.2, 0.4, 0.4]}
    found = fit.search(score, start, score(start))
    assert found["scan.echo_share"] == pytest.approx(2.2, rel=0.05)
    assert 0.25 < found["intensity.shares"][0] < 0.305
    assert sum(found["intensity.shares"]) == pytest.approx(1)
