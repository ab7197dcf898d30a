"""The fitted numbers: one record, shipped in params.json and read by the kernels as they run.

`make fit` rewrites that file, and docs/method.md explains the stages. To add one, declare it here and
give it a value there. Every other constant of the estimators is a bound or follows from a formula.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from streamvol.core.compiling import read_at_run_time
from streamvol.core.news import IMPORTANCES
from streamvol.core.records import Array, Record, fields_of

FILE = Path(__file__).with_name("params.json")

SMALLEST_VARIANCE = 1e-32
"""A bound: what a constant price gives, so that no estimate is zero."""

# Every number is positive. These marks tell the fitter what else to heed.
BELOW_ONE, SUMS_TO_ONE, SMALL_STEPS = "below one", "sums to one", "takes small steps"
Share = Annotated[float, BELOW_ONE]

SPEEDS, INTENSITY_MEMORIES, LEVEL_MEMORIES, PROFILE_STAGES, FORECAST_TERMS = 3, 2, 5, 3, 6
CLOSURES, DAY_KNOTS = 3, 8


class CalibrationParams(Record):
    quick_rounds: float  # the three signatures' memories, in rounds of eight blocks
    recent_rounds: float
    shape_rounds: float
    break_ratio: float  # the quick signature replaces the recent one if they differ by this
    bend_score: float  # standard errors off the line that make a bend
    next_bend_score: float
    least_bend: Share  # grows with a cell's seconds, since long cells are costly to lengthen
    most_tolerated_bend: Share
    tolerant_seconds: float
    most_noise: float  # in a cell, over its signal
    shortest_cell_seconds: float
    most_lag_factor: float  # makes up for a price that lags


class BlockParams(Record):
    between_share: Share  # of the block half a cell earlier
    suspect_square: float  # over the usual square: such a block waits for the jump scan
    largest_square: float  # over the usual square: the cap on a block


class IntensityParams(Record):
    memory_seconds: Annotated[Array[float], INTENSITY_MEMORIES]
    shares: Annotated[Array[float], INTENSITY_MEMORIES, SUMS_TO_ONE]


class ThresholderParams(Record):
    speed_per_second: Annotated[Array[float], SPEEDS]  # at which the variance wanders
    most_kept: Annotated[Array[float], SPEEDS, BELOW_ONE]  # of a detail
    prior: Annotated[Array[float], SPEEDS, SUMS_TO_ONE]
    switch_chance: Share  # that the speed changes
    trend: float
    tail_gain: Share
    collapse_ratio: float  # of the window's mean to its newest blocks', beyond which it forgets
    collapse_margin: float
    floor_softness: float
    error_per_block: float  # sets the band's width


class ThresholdParams(Record):
    wide_fading: Share  # what the wide shift's earlier weights lose with each sample
    sample_seconds: float
    recent_samples: float
    recent_seconds: float
    lasting_samples: float
    lasting_seconds: float
    recent_floor: float
    recent_weight: Share
    opening_variance: float  # after a night, over the recent variance
    doubtful_rounds: float
    gaussian_kurtosis: float  # heavier tails raise the wide threshold
    stricter: float  # added to u² for the sharp and timed shifts
    sharp_seconds: float  # that shift's variance is at least that of so many seconds
    timed_seconds: float
    move_share: float  # where the price seldom moves, a shift must be a few ordinary moves
    wide_move_share: float
    fine_unlike_share: Share  # of moves that differ in size from the last: a fine grid
    fine_move_share: float
    move_share_per_unlike: float  # by which that falls towards `move_share` on a coarser grid
    longest_wait_seconds: float
    release_odds: float  # how many times more chance flags the first seconds of a release may have


class WaitParams(Record):
    large_square: float  # of a large move, in mean squares of a move
    explained_square: float  # a wait explains a move of up to so many times its variance
    rare_share: Share  # of the moves: so few large ones count for half
    by_trade_share: Share  # of large moves that are explained, up to which a price moves by the trade
    by_clock_share: Share  # and from which it moves by the clock
    rare_move_seconds: (
        float  # from this wait for a move on, the lasting variance is a floor to the recent one
    )
    margin: float  # on a wait's variance, for the error of its estimate
    rounding_share: float  # of a lone move's square, for noise and the grid


class ScanParams(Record):
    noisy_ratio: float
    clear_ratio: float  # of a move to its threshold, beyond which it needs no averaging
    echo_share: float  # after a flag, a shift must be so many times that jump
    echo_seconds: float
    echo_samples: float
    fresh_echo_factor: float
    fresh_echo_seconds: float
    running_share: Share
    longest_patience_seconds: float
    growth: Annotated[float, SMALL_STEPS]
    settling_samples: float
    kept_share: Share  # of the threshold, which must be left for a jump
    wide_kept_share: Share
    spike_share: Share


class SettlingParams(Record):
    least_sds: float  # of chance, beyond which a later change counts; these three were set by hand
    noise_share: Share
    smoothing_seconds: float


class BounceParams(Record):
    memory_minutes: float
    usual_minutes: float
    least_signal: Share
    light_noise: Share  # noise is subtracted as its share goes from this to `heavy_noise`
    heavy_noise: Share
    most_noise_taken: Share
    thin_ticks_per_minute: float  # a thinner feed takes its level from longer returns
    five_minute_share_per_fall: float
    most_long_share: Share
    coarse_moves_per_minute: float  # with fewer, the bounce counts as variance
    fine_moves_per_minute: float
    long_total_share: Share  # of five-minute returns' total, to which the thresholder is then raised


class BarParams(Record):
    network_bias_sd: float
    range_share: Share  # of Garman and Klass's estimator; the rest is the squared return
    usual_spans: float
    signature_spans: float
    doubt: Annotated[Array[float], LEVEL_MEMORIES - 1]  # a memory of n bars keeps n / (n + doubt) of a detail


class LevelParams(Record):
    memory_minutes: Annotated[Array[float], LEVEL_MEMORIES]
    prior_minutes: float
    longest_gap_minutes: float  # the most by which a gap ages the levels
    span_share: Share  # of a minute's own variance; the rest is the thresholder's


class ProfileParams(Record):
    largest_ratio: float  # the cap on a bin, over what the profile expects
    level_kept_per_day: Share
    smoothing_minutes: Annotated[Array[float], PROFILE_STAGES]
    doubt: Annotated[Array[float], PROFILE_STAGES]  # each stage's prior weight
    opening_trust: float  # lowers `doubt` at an open, which is known to be sharp
    opening_minutes: float


class TypicalParams(Record):
    open_minutes: float
    close_height: float
    close_minutes: float
    round_the_clock: Annotated[Array[float], DAY_KNOTS]  # every three hours from midnight in New York


class TrendParams(Record):
    memory_seconds: float
    slope: Share  # of the volatility, for each standard deviation that the price has run
    rise_share: Share  # what a rise counts for, beside a fall
    usual_score: Share


class BandParams(Record):
    error_per_scatter: float
    error_per_swing: float
    chance_swing: float
    swing_minutes: float
    error_per_disagreement: float  # between the final estimate and the thresholder's


class CoarseParams(Record):
    kept: Annotated[Array[float], LEVEL_MEMORIES - 2, BELOW_ONE]  # of each faster memory's difference
    window_share: Share  # of the thresholder's value in the estimate
    bursty_scatter: float
    young_minutes: float
    opening_minutes: float


class ForecastParams(Record):
    weights: Annotated[Array[float], FORECAST_TERMS]
    reach_minutes: Annotated[Array[float], FORECAST_TERMS]  # ahead, over which each weight fades
    half_trust_moves: float  # a minute: with so few, the fast weights are halved


class RangeParams(Record):
    prior_sds: Annotated[Array[float], 3, 2, SMALL_STEPS]
    prior_checks: Annotated[Array[float], 2]  # what `prior_sds` are worth


class HindsightParams(Record):
    wander_per_second: float
    scatter_per_block: float
    sudden_score: float
    sharpening: float
    pilot_share: Share
    leverage_sd: float
    error_per_span: float
    doubt_per_lag: float


class ScheduleParams(Record):
    closed_share: Annotated[Array[float], CLOSURES]  # of an open second's variance: break, night, weekend
    prior_closures: float
    prior_weeks: float
    short_sds: Annotated[Array[float], 2, 2]
    day_sds: Annotated[Array[float], 2]  # the 95% and 99% ranges, in standard deviations
    open_sds: Annotated[Array[float], 2]
    release_sds: Annotated[Array[float], 2]
    touch: Annotated[Array[float], 2]
    lump_touch: float


class NewsParams(Record):
    lump_minutes: Annotated[Array[float], IMPORTANCES]  # of usual trading, before any is learned
    watched_minutes: float  # the least lump at which the jump scan looks harder; set by hand
    foreign_share: float  # for a currency that is neither the dollar nor in the symbol's name
    aftermath_ratio: float
    overall_doubt: float  # the Kalman filter's prior variances
    currency_doubt: float
    name_doubt: float
    length_doubt: float
    lump_noise: float
    aftermath_noise: float
    spot_share: float


class Params(Record):
    calibration: CalibrationParams
    blocks: BlockParams
    intensity: IntensityParams
    thresholder: ThresholderParams
    thresholds: ThresholdParams
    waits: WaitParams
    scan: ScanParams
    settling: SettlingParams
    bounce: BounceParams
    bars: BarParams
    levels: LevelParams
    profile: ProfileParams
    typical: TypicalParams
    coarse: CoarseParams
    trend: TrendParams
    band: BandParams
    forecast: ForecastParams
    ranges: RangeParams
    schedule: ScheduleParams
    news: NewsParams
    hindsight: HindsightParams


FITTED = read_at_run_time(Params())


def values() -> dict[str, Any]:
    """The numbers in use, by names such as "thresholder.trend"."""
    return {path: array[0].tolist() for path, array in fields_of(FITTED.rows).items()}


def _assign(changes: Mapping[str, Any]) -> None:
    places = fields_of(FITTED.rows)
    for path, value in changes.items():
        places[path][...] = value


@contextmanager
def trial(changes: Mapping[str, Any]) -> Iterator[None]:
    """Every estimator in this process uses these numbers for a while. Nothing is compiled again."""
    before = values()
    try:
        _assign(changes)
        yield
    finally:
        _assign(before)


_shipped = json.loads(FILE.read_bytes())
_assign({path: _shipped[path] for path in values()})
