"""The hindsight method for bars: the live estimator's spans and jumps, with the spans smoothed both ways."""

import math
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.hindsight.path import SpotPath
from streamvol.estimators.hindsight.sessions import as_closes, clean_ticks
from streamvol.estimators.hindsight.span_smoother import smooth_spans
from streamvol.estimators.live import bar_time, clean
from streamvol.estimators.live.clock import bar_meter
from streamvol.estimators.live.clock.bar_levels import WARM_UP_SPANS
from streamvol.estimators.live.clock.bar_meter import BarMeter
from streamvol.estimators.live.many import new_estimator
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError


def fit_bars(
    bars: NDArray[np.void],
    settings: EstimatorSettings,
    *,
    remove_jumps: bool = True,
    zone: tzinfo | None = UTC,
) -> Fit:
    """The fit of `BAR`s that are in order. A bar stands for a tick."""
    path = _smooth(bars, settings, remove_jumps=remove_jumps)
    time_ns, price = bars["end_ns"].copy(), bars["close"].copy()
    return Fit(**vars(path), time_ns=time_ns, price=price, settings=settings, zone=zone, unit="bar")


def _smooth(bars: NDArray[np.void], settings: EstimatorSettings, *, remove_jumps: bool) -> SpotPath:
    estimator = new_estimator("", settings)
    live = estimator.take_bars(bars)
    jumps, is_jump = live.jumps if remove_jumps else live.jumps[:0], np.zeros(len(bars), bool)
    is_jump[jumps["tick"]] = True
    if not remove_jumps:  # A range estimator would count only a part of a straight move.
        bars = bars.copy()
        bars["high"][live.jumps["tick"]] = np.nan
    sessions = clean.bar_sessions(bars, settings.hours())
    open_seconds, seconds, returns, mixed = _measure(
        clean.Filter().rows, BarMeter().rows, bars, sessions, is_jump
    )
    ends = np.flatnonzero(seconds)
    if len(ends) < WARM_UP_SPANS or not returns.any():
        raise InputError(
            f"the price moves in too few bars or minutes of trading: {len(ends)}, where at least "
            f"{WARM_UP_SPANS} are needed; give more bars, or check the hours and the zones"
        )
    middle_ns = bars["end_ns"][ends] - (seconds[ends] * 5e8).astype(np.int64)
    smooth, factor = smooth_spans(middle_ns, seconds[ends], returns[ends], mixed[ends], settings.zone.key)
    span_of_bar = ends.searchsorted(np.arange(len(bars))).clip(max=len(ends) - 1)
    variance_per_second, lengths = smooth[span_of_bar], (bars["end_ns"] - bars["start_ns"]) / 1e9
    lengths[lengths == 0] = np.median(seconds[ends])  # a slow feed's first tick after a gap
    return SpotPath(
        variance_per_tick=variance_per_second * lengths,
        ticks_per_second=1 / lengths,
        variance_per_second=variance_per_second,
        band_factor=factor[span_of_bar],
        integrated_variance=float((variance_per_second * open_seconds).sum()),
        jumps=jumps,
        seconds_per_year=estimator.seconds_per_year,
        noise_sd=math.sqrt((live.estimates["noise_sd"] ** 2).sum() / max(len(live.estimates), 1)),
        block_ticks=1,
        drops=estimator.drops,
    )


def smooth_closes(
    time_ns: Times, price: Floats, settings: EstimatorSettings, *, remove_jumps: bool
) -> SpotPath:
    """The spot variance at each of ticks that come minutes apart."""
    state = clean.Filter()
    bars, ticks = as_closes(clean_ticks(time_ns, price, settings, state))
    path = _smooth(bars, settings, remove_jumps=remove_jumps)
    bar_of_tick = ticks.searchsorted(np.arange(len(price))).clip(max=len(bars) - 1)
    for name in ("tick", "detected_tick"):
        path.jumps[name] = ticks[path.jumps[name]]
    columns = "variance_per_tick", "ticks_per_second", "variance_per_second", "band_factor"
    spread: dict[str, Any] = {name: getattr(path, name)[bar_of_tick] for name in columns}
    return replace(path, **spread, drops=clean.drops(state))


@kernel
def _measure(
    filters: Array[clean.Filter], meters: Array[BarMeter], bars: Any, sessions: Any, is_jump: Any
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each bar: the trading time that it adds, and the length, return and variance of a span it ends."""
    state, meter, running = filters[0], meters[0], False
    open_seconds, seconds = np.zeros(len(bars)), np.zeros(len(bars))
    returns, mixed = np.zeros(len(bars)), np.zeros(len(bars))
    for i in range(len(bars)):
        session = sessions[i] if len(sessions) else 0
        if not clean.accepts(state, bars[i], session):
            continue
        bar = clean.pass_bar(state, bars[i], session)
        close, follows_on = math.log(bar.close), running and not bar.after_gap
        if follows_on and bar_time.stands_still(meter, bar, close):
            continue
        if not follows_on or bar_time.ends_silence(meter, bar):
            running, (time_ns, log_price) = True, bar_time.first_price(bar, close)
            bar_meter.reopen(meter, time_ns, log_price)
        open_seconds[i] = (bar.end_ns - meter.end_ns) * 1e-9
        if is_jump[i]:
            bar_meter.reopen(meter, bar.end_ns, close)
        elif open_seconds[i] and bar_meter.add_bar(
            meter, bar.end_ns, math.log(bar.high), math.log(bar.low), close
        ):
            seconds[i] = (meter.end_ns - meter.from_ns) * 1e-9
            returns[i], mixed[i] = close - meter.from_price, bar_meter.mixed(meter)
            bar_meter.reopen(meter, bar.end_ns, close)
    return open_seconds, seconds, returns, mixed
