"""Switch off each mechanism in turn, and print what that costs. docs/accuracy.md has the largest costs."""

import argparse
import math
import os
import tempfile
from multiprocessing import get_context
from pathlib import Path

from benchmarks.accuracy.trials import Bench, Scores, ratios
from streamvol.core import machine_code
from streamvol.core.compiling import step
from streamvol.estimators.live import params
from streamvol.estimators.live.spot import thresholder

LEAST_GAIN = 0.003
_NEVER = 1e30
_NOW = params.values()


def _without(name: str, *places: int, value: float = 0.0) -> dict[str, list[float]]:
    return {name: [value if i in places else each for i, each in enumerate(_NOW[name])]}


def _share_without(name: str, *places: int) -> dict[str, list[float]]:
    shares = _without(name, *places)[name]
    return {name: [share / sum(shares) for share in shares]}


SWITCHES = {
    "Bends in the signature": {"calibration.bend_score": _NEVER},
    "A bend makes the next likelier": {"calibration.next_bend_score": _NOW["calibration.bend_score"]},
    "A least bend": {"calibration.least_bend": 0},
    "Long cells tolerate bends": {"calibration.tolerant_seconds": _NEVER},
    "The quick signature": {"calibration.break_ratio": _NEVER},
    "A shortest cell": {"calibration.shortest_cell_seconds": 0},
    "Making up for a lag": {"calibration.most_lag_factor": 1},
    "The second grid of blocks": {"blocks.between_share": 0},
    "Large blocks wait for the scan": {"blocks.suspect_square": _NEVER},
    "The cap on a block": {"blocks.largest_square": _NEVER},
    "The intensity's short memory": _share_without("intensity.shares", 0),
    "The intensity's long memory": _share_without("intensity.shares", 1),
    "The calm speed": _share_without("thresholder.prior", 0),
    "The wild speed": _share_without("thresholder.prior", 2),
    "A trend in the variance": {"thresholder.trend": 0},
    "Heavy tails shrink more": {"thresholder.tail_gain": 0},
    "Forgetting after a collapse": {"thresholder.collapse_ratio": _NEVER},
    "The smooth floor": {"thresholder.floor_softness": 0},
    "The timed shift": {"thresholds.timed_seconds": _NEVER},
    "Thresholds: the recent floor": {"thresholds.recent_floor": 0},
    "Thresholds: the recent variance": {"thresholds.recent_weight": 0},
    "Thresholds: higher at the open": {"thresholds.opening_variance": 1},
    "Thresholds: higher when young": {"thresholds.doubtful_rounds": 0},
    "Thresholds: higher for heavy tails": {"thresholds.gaussian_kurtosis": _NEVER},
    "Thresholds: above a lone move": {"thresholds.move_share": 0, "thresholds.wide_move_share": 0},
    "Thresholds: higher after a wait": {"thresholds.longest_wait_seconds": 0},
    "Thresholds: a price that moves by the clock": {"waits.explained_square": 0},
    "Thresholds: lower at a release": {"thresholds.release_odds": 1},
    "Events: a clear break ends early": {"scan.clear_ratio": _NEVER},
    "Events: older under noise": {"scan.noisy_ratio": _NEVER},
    "Events: aftershocks": {"scan.echo_share": 0},
    "Events: a limit on patience": {"scan.longest_patience_seconds": _NEVER},
    "Events: time to settle": {"scan.settling_samples": 0},
    "Events: wiping out spikes": {"scan.spike_share": -_NEVER},
    "Minutes: noise off the squares": {"bounce.most_noise_taken": 0},
    "Minutes: noise off the level": {"bounce.least_signal": 1},
    "Minutes: the level of five-minute returns": {"bounce.thin_ticks_per_minute": 1 / _NEVER},
    "Minutes: five-minute squares": {"bounce.most_long_share": 0},
    "Minutes: a large tick": {"bounce.coarse_moves_per_minute": -2, "bounce.fine_moves_per_minute": -1},
    "Gaps age the levels": {"levels.longest_gap_minutes": 0},
    "The daily profile": {"profile.doubt": [_NEVER] * params.PROFILE_STAGES},
    "The profile's finest stage": _without("profile.doubt", 2, value=_NEVER),
    "The profile's trust in an open": {"profile.opening_trust": 0},
    "The cap on a profile's bin": {"profile.largest_ratio": 1e6},
    "The coarse scales": {"coarse.window_share": 1},
    "Bursts: the first day, the trend": {"coarse.bursty_scatter": _NEVER},
    "The trend": {"trend.slope": 0},
    "A rise counts less than a fall": {"trend.rise_share": 1},
    "The intensity's error": {"band.error_per_scatter": 0},
    "The variance's swings": {"band.error_per_swing": 0},
    "The window's disagreement": {"band.error_per_disagreement": 0},
    "Minutes in the coarse scales": {"levels.span_share": 0},
    "Forecasts: the estimate": _without("forecast.weights", 0),
    "Forecasts: five-minute squares": _without("forecast.weights", 1),
    "Forecasts: the two quick levels": _without("forecast.weights", 2, 3),
    "Forecasts: the two slow levels": _without("forecast.weights", 4, 5),
    "Forecasts: less trust in few moves": {"forecast.half_trust_moves": 0},
    "Learning the ranges": {"ranges.prior_checks": [_NEVER] * 2},
    "Hindsight: sudden changes": {"hindsight.sharpening": 0},
    "Hindsight: the pilot's share": {"hindsight.pilot_share": 0},
    "Hindsight: leverage": {"hindsight.leverage_sd": 1 / _NEVER},
    "Hindsight: catching up": {"hindsight.doubt_per_lag": 0},
}
"""For each mechanism, the numbers that switch it off."""


@step
def _plain_shrinkage(window, noise, block_seconds):
    window.blocks_averaged = 1 + 600 / block_seconds


@step
def _plain_mean(window, value, noise):
    window.blocks = min(window.blocks + 1, thresholder.WINDOW_BLOCKS)
    window.square += (value + noise - window.square) / min(window.blocks, window.blocks_averaged)
    window.variance = max(window.square - noise, window.square / 100, params.SMALLEST_VARIANCE)


def _scores_of_a_plain_mean(folder: Path) -> list[Scores]:
    """With a 10-minute EWMA of the blocks in the thresholder's place. That takes a compile."""
    machine_code.SHIPPED = Path(os.environ["NUMBA_CACHE_DIR"])  # or the package's own code would be loaded
    thresholder.set_shrinkage, thresholder.add_value = _plain_shrinkage, _plain_mean
    thresholder._reconstruct = step(lambda window, noise: None)
    sides = [Bench(folder, left_out=side).scores(["thresholder"]) for side in (False, True)]
    # A plain mean has no band, and hindsight does more with the thresholder than to average.
    return [
        {name: side[name] for name in side if not name.startswith(("band", "hindsight"))} for side in sides
    ]


def show(name: str, scores: list[Scores], before: list[Scores]) -> None:
    fitted, left_out = map(ratios, scores, before)
    costs = {score: math.sqrt(fitted[score] * left_out[score]) - 1 for score in fitted}
    ranked = sorted(costs, key=costs.__getitem__, reverse=True)
    worse, better = (
        ", ".join(f"{score} {costs[score]:+.1%}" for score in order[:3] if sign * costs[score] >= LEAST_GAIN)
        for sign, order in ((1, ranked), (-1, ranked[::-1]))
    )
    print(f"| {name} | {worse or 'nothing'} | {better} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.ablate", description=__doc__)
    parser.add_argument("folder", type=Path, help="the real series, as weeks.py describes them")
    parser.add_argument("names", nargs="*", default=["The thresholder", *SWITCHES], help="only these")
    arguments = parser.parse_args()
    benches = [Bench(arguments.folder, left_out=side) for side in (False, True)]
    before = [bench.scores() for bench in benches]
    print("| Without | Gets worse | Gets better |\n|---|---|---|")
    for name in arguments.names:
        if name in SWITCHES:
            with params.trial(SWITCHES[name]):
                show(name, [bench.scores(SWITCHES[name]) for bench in benches], before)
            continue
        # In a process and a cache of its own, so that no real run ever loads that machine code.
        with (
            tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"],
            get_context("spawn").Pool(1) as pool,
        ):
            show(name, pool.apply(_scores_of_a_plain_mean, [arguments.folder]), before)


if __name__ == "__main__":
    main()
