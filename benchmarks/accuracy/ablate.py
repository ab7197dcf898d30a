"""Switch off each mechanism in turn, and print what that costs: the ablation table of docs/accuracy.md."""

import argparse
import math
import os
import tempfile
from multiprocessing import get_context
from pathlib import Path

from benchmarks.accuracy.trials import Bench, Scores, ratios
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
    "Quick signature": {"calibration.break_ratio": _NEVER},
    "Bends in the signature": {"calibration.bend_score": _NEVER},
    "A bend makes the next likelier": {"calibration.next_bend_score": _NOW["calibration.bend_score"]},
    "Least bend": {"calibration.least_bend": 0},
    "Long cells tolerate bends": {"calibration.tolerant_seconds": _NEVER},
    "Shortest cell": {"calibration.shortest_cell_seconds": 0},
    "Lag factor": {"calibration.most_lag_factor": 1},
    "Second grid of blocks": {"blocks.between_share": 0},
    "Large blocks wait for the scan": {"blocks.suspect_square": _NEVER},
    "Cap on a block": {"blocks.largest_square": _NEVER},
    **{f"Intensity memory {i}": _share_without("intensity.shares", i) for i in range(3)},
    **{f"Speed {i}": _share_without("thresholder.prior", i) for i in range(4)},
    "Trend": {"thresholder.trend": 0},
    "Heavy tails shrink more": {"thresholder.tail_gain": 0},
    "Forgetting after a collapse": {"thresholder.collapse_ratio": _NEVER},
    "Smooth floor": {"thresholder.floor_softness": 0},
    "Recent floor": {"thresholds.recent_floor": 0},
    "Recent weight": {"thresholds.recent_weight": 0},
    "Higher thresholds at the open": {"thresholds.opening_variance": 1},
    "Doubt in a young scan": {"thresholds.doubtful_rounds": 0},
    "Kurtosis": {"thresholds.gaussian_kurtosis": _NEVER},
    "Timed shift": {"thresholds.timed_seconds": _NEVER},
    "Move share": {"thresholds.move_share": 0},
    "Wide move share": {"thresholds.wide_move_share": 0},
    "Sharp wait": {"thresholds.longest_wait_seconds": 0},
    "Noisy start": {"scan.noisy_ratio": _NEVER},
    "Echo": {"scan.echo_share": 0},
    "Echo samples": {"scan.echo_samples": 0},
    "Fresh echo": {"scan.fresh_echo_factor": 1},
    "Longest patience": {"scan.longest_patience_seconds": _NEVER},
    "Settling": {"scan.settling_samples": 0},
    "Scatter": {"scan.scatter_errors": 0},
    "Spikes": {"scan.spike_share": -_NEVER},
    "Heavy noise": {"bounce.most_noise_taken": 0},
    "Noise off the level": {"bounce.least_signal": 1},
    "Two minutes": {"bounce.two_minute_share": 1},
    "Five per fall": {"bounce.five_minute_share_per_fall": 0},
    "Thin": {"bounce.thin_ticks_per_minute": 1e-9},
    "Long share": {"bounce.most_long_share": 0},
    "Coarse grid": {"bounce.coarse_moves_per_minute": -2, "bounce.fine_moves_per_minute": -1},
    "Gap fade": {"levels.longest_gap_minutes": 0},
    "Span share": {"levels.span_share": 0},
    "Smooth cap": {"levels.largest_smooth_ratio": _NEVER},
    "Profile": {"profile.doubt": [_NEVER] * 4, "profile.half_hour_doubt": _NEVER},
    **{f"Stage {i}": _without("profile.doubt", i, value=_NEVER) for i in range(4)},
    "Half hours": {"profile.half_hour_doubt": _NEVER},
    "Opening trust": {"profile.opening_trust": 0},
    "Profile cap": {"profile.largest_ratio": 1e6},
    "Profile forgets": {"profile.forgotten_per_day": 0},
    "Coarse scales": {"coarse.window_share": 1, "coarse.profile_lag": 0},
    "Rise": {"coarse.rise_threshold": _NEVER},
    "Fall": {"coarse.fall_threshold": _NEVER},
    "Profile lag": {"coarse.profile_lag": 0},
    **{f"Term {i}": _without("forecast.weights", i) for i in range(8)},
    "Half trust": {"forecast.half_trust_moves": 0},
    "Gain": {"forecast.gain": 1},
    "Learned ranges": {"ranges.prior_checks": [_NEVER] * 2},
    "Sharpening": {"hindsight.sharpening": 0},
    "Pilot share": {"hindsight.pilot_share": 0},
    "Leverage": {"hindsight.leverage_sd": 1e-9},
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
    parser.add_argument("names", nargs="*", default=[*SWITCHES, "Thresholder"], help="only these mechanisms")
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
