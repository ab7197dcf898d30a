"""The paper's own rules, live: ASVE is run again on a rolling window, and its last value is the estimate."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.asve import preaverage
from streamvol.estimators.asve.jumps import jump_table
from streamvol.estimators.asve.tick_time import PAPER, TickVariance, tick_variance
from streamvol.estimators.live.clean import filtering
from streamvol.estimators.live.clock import history
from streamvol.estimators.live.emitter import EMITTER, write_estimate
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.spot.thresholder import SMALLEST_VARIANCE
from streamvol.estimators.live.state import layout

WINDOW_TICKS = 4_096
STEP_TICKS = 32
WARM_UP_TICKS = 256
_INTENSITY_TICKS = 512
_LOWEST_SHARE = 0.01

_TICK = layout(ints="tick time_ns", floats="price move wait_seconds")
_WINDOW = layout(ints="ticks flagged_ticks", floats="log_price", tick=(_TICK, WINDOW_TICKS))
STATE = layout(emitter=EMITTER, filter=filtering.FILTER, window=_WINDOW, history=history.HISTORY)
"""`move` is a tick's log return, or zero after a gap. Jumps among the first `flagged_ticks` are old news."""


def start(states: NDArray[np.void], settings: EstimatorSettings) -> None:
    states["window"] = 0
    history.start(states["history"], settings)


def warm_up(states: NDArray[np.void]) -> float:
    return min(states["window"]["ticks"].item() / WARM_UP_TICKS, 1.0)


def take_ticks(
    states: NDArray[np.void], time_ns: Times, price: Floats, settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The estimates and the jumps that raw ticks cause."""
    first_tick = states["filter"]["ticks"].item()
    clean, released_by = filtering.filter_ticks(states["filter"], time_ns, price, settings.hours())
    window, emitter, past = states["window"][0], states["emitter"][0], states["history"][0]
    estimates, jumps, taken = [], [], 0
    while taken < len(clean):
        part = clean[taken : taken + STEP_TICKS - window["ticks"] % STEP_TICKS]
        taken += len(part)
        moving = _take_into_history(states["history"], part)
        if not moving:
            continue
        _append(window, part[:moving])
        if window["ticks"] % STEP_TICKS or window["ticks"] < WARM_UP_TICKS:
            continue
        arrival = first_tick + released_by[taken - 1], time_ns[released_by[taken - 1]]
        ticks = window["tick"][
            np.arange(max(window["ticks"] - WINDOW_TICKS, 0), window["ticks"]) % WINDOW_TICKS
        ]
        log_price = np.cumsum(ticks["move"])
        block_ticks = settings.block_ticks and min(settings.block_ticks, preaverage.longest_block(len(ticks)))
        fit = tick_variance(log_price, block_ticks=block_ticks)
        if (jump := _new_jump(window, ticks, fit)) is not None:
            where = ticks["tick"][jump["tick"]], jump["time_ns"]
            jumps.append((emitter["jumps"], *where, *arrival, jump["size"], jump["score"]))
            emitter["jumps"] += 1
        if rate := _ticks_per_second(ticks[-_INTENSITY_TICKS:]) or _ticks_per_second(ticks):
            variance, error_variance = _last_value(log_price, fit)
            price_now, usual = ticks["price"][-1], past["coarse"]["usual"]
            _write_estimate(
                emitter,
                *arrival,
                price_now,
                variance,
                error_variance,
                rate,
                fit.noise_sd,
                fit.block_ticks,
                usual,
                past["year"]["seconds"],
            )
            past["recent"]["spot"] = past["recent"]["window"] = variance * rate
            past["recent"]["noise_variance"] = fit.noise_sd**2
            estimates.append(emitter["estimate"].item())
    return np.array(estimates, ESTIMATE_COLUMNS), np.array(jumps, JUMP_COLUMNS)


_write_estimate = kernel(cast(Any, write_estimate).py_func)


@kernel
def _take_into_history(histories: Any, clean: Any) -> int:
    """Move the ticks that are not frozen to the front of `clean`, and count them."""
    past, count = histories[0], 0
    for i in range(len(clean)):
        if history.take(past, clean[i]):
            clean[count] = clean[i]
            count += 1
    return count


def _append(window: np.void, clean: NDArray[np.void]) -> None:
    at = window["ticks"] % WINDOW_TICKS
    rows = window["tick"][at : at + len(clean)]
    for column in ("tick", "time_ns", "price", "wait_seconds"):
        rows[column] = clean[column]
    rows["move"] = np.where(clean["after_gap"], 0.0, np.diff(clean["log_price"], prepend=window["log_price"]))
    window["ticks"] += len(clean)
    window["log_price"] = clean["log_price"][-1]


def _ticks_per_second(ticks: NDArray[np.void]) -> float:
    seconds = float(ticks["wait_seconds"].sum())
    return len(ticks) / seconds if seconds else 0.0


def _new_jump(window: np.void, ticks: NDArray[np.void], fit: TickVariance) -> np.void | None:
    """The strongest rejection near the window's end that was not there to see at the last flag."""
    found = jump_table(fit.rejections, ticks["time_ns"])
    oldest = max(window["flagged_ticks"], window["ticks"] - 2 * STEP_TICKS)
    found = found[found["tick"] + window["ticks"] - len(ticks) >= oldest]
    if not len(found):
        return None
    window["flagged_ticks"] = window["ticks"]
    strongest: np.void = found[found["score"].argmax()]
    return strongest


def _last_value(log_price: Floats, fit: TickVariance) -> tuple[float, float]:
    """ASVE's newest value, kept positive, and the variance of a mean of the blocks that share it."""
    path = fit.variance_per_tick
    flat_ticks = np.argmax(path[::-1] != path[-1]) or len(path)
    values = preaverage.pre_averaged_values(log_price, PAPER.pre_average, fit.block_ticks)
    variance = max(path[-1], _LOWEST_SHARE * np.abs(path).mean(), SMALLEST_VARIANCE)
    return float(variance), float(values.var() * min(fit.block_ticks / flat_ticks, 1.0))
