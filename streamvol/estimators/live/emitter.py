"""Number the events, and turn a variance per tick into an annualised volatility with its band."""

import math
from typing import Annotated, Any

from streamvol.core.compiling import step
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.records import Record
from streamvol.estimators.live.jumps import Event, Move, settle

_NORMAL_95 = 1.645  # the normal distribution's 95th percentile
_LARGEST_RELATIVE_ERROR = 2.0  # a bound


class Emitter(Record):
    """How many events there have been, and the newest of each kind. `jump` takes on its settled size."""

    estimates: int
    jumps: int
    estimate: Annotated[Any, ESTIMATE_COLUMNS]
    jump: Annotated[Any, JUMP_COLUMNS]
    settled_jump: Annotated[Any, SETTLED_JUMP_COLUMNS]


@step
def band_factor(variance: float, error_variance: float) -> float:
    """The 90% band is the volatility divided and multiplied by this: the error is taken as log-normal."""
    return math.exp(_NORMAL_95 / 2 * min(math.sqrt(error_variance) / variance, _LARGEST_RELATIVE_ERROR))


@step
def write_estimate(
    emitter: Emitter,
    tick: int,
    time_ns: int,
    price: float,
    variance_per_tick: float,
    error_variance: float,
    ticks_per_second: float,
    noise_sd: float,
    block_ticks: int,
    usual_variance_per_second: float,
    year_seconds: float,
) -> None:
    row = emitter.estimate
    row.seq, row.tick, row.time_ns, row.price = emitter.estimates, tick, time_ns, price
    row.variance_per_tick, row.ticks_per_second = variance_per_tick, ticks_per_second
    row.variance_per_second = variance_per_tick * ticks_per_second
    row.volatility = math.sqrt(row.variance_per_second * year_seconds)
    factor = band_factor(variance_per_tick, error_variance)
    row.volatility_low, row.volatility_high = row.volatility / factor, row.volatility * factor
    row.noise_sd, row.block_ticks, row.seconds_per_year = noise_sd, block_ticks, year_seconds
    row.usual_volatility = math.sqrt((usual_variance_per_second or math.nan) * year_seconds)
    emitter.estimates += 1


@step
def write_jump(row: Any, seq: int, event: Event, detected_tick: int, detected_time_ns: int) -> None:
    """Fill a row of `JUMP_COLUMNS` from the scan's event."""
    row.seq, row.tick, row.time_ns = seq, event.tick, event.time_ns
    row.size, row.score = event.size, event.score
    row.detected_tick, row.detected_time_ns = detected_tick, detected_time_ns


@step
def write_settled_jump(emitter: Emitter, move: Move, time_ns: int) -> bool:
    """Settle the newest jump. False if that is no longer the move's, since a bar has had one."""
    (size, peak_size), jump, row = settle(move), emitter.jump, emitter.settled_jump
    if jump.tick != move.tick:
        return False
    row.seq, row.tick, row.time_ns, row.score = jump.seq, jump.tick, jump.time_ns, jump.score
    row.detected_tick, row.detected_time_ns = jump.detected_tick, jump.detected_time_ns
    row.settled_time_ns, row.duration_s = time_ns, move.grown_at - move.began_at
    row.flagged_size, row.peak_size, row.taken_back = jump.size, peak_size, 1 - size / peak_size
    row.size = jump.size = size
    return True
