"""Ticks or bars of any symbols through their estimators, with their forecasts and alerts."""

from collections.abc import Mapping, Sequence
from itertools import starmap, zip_longest
from operator import itemgetter

import numpy as np

from streamvol.core.events import settled_jump_of
from streamvol.core.horizons import Horizon
from streamvol.engine.alerts import Alerts
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Step
from streamvol.engine.releases import pieces
from streamvol.engine.slots import Slots
from streamvol.engine.table import NONE, Ints, Rows, follow_minutes, number_events
from streamvol.engine.ticks import Ticks
from streamvol.estimators.live.as_of import NO_MOMENTS

_SORTED_FROM_SYMBOLS = 32
_SORTED_FROM_TICKS = 1_000
_SHORT_RUN_TICKS = 4


def estimate_and_judge(
    slots: Slots, instruments: Mapping[str, Instrument], alerts: Alerts, ticks: Ticks, bars: Rows | None
) -> Step:
    """With `bars`, the ticks are their ends and closes."""

    def judged(ticks: Ticks, bars: Rows | None) -> Step:
        step = _with_names(slots, ticks, bars)
        if slots.settings.alerts and any(map(len, (step.estimates, step.jumps, step.settled, step.lost))):
            step.alerts = alerts.judge(step, instruments)
        return step

    if not len(checks := alerts.release_checks(ticks.slots, ticks.time_ns)):
        return _with_settled_jumps(judged(ticks, bars), instruments)
    # A warning rests on what its symbol had learned by that very tick, however the ticks were cut.
    parts = []
    for rows, places in pieces(ticks.slots, checks):
        parts.append(part := judged(ticks.part(rows), None if bars is None else bars[rows]))
        warnings = [
            (place - rows.start, alert)
            for place in places
            for alert in alerts.check_releases(
                instruments[slots.symbols[ticks.slots[place]]], ticks.time_ns.item(place)
            )
        ]
        part.alerts = sorted([*part.alerts, *warnings], key=itemgetter(0))
    return _with_settled_jumps(Step.joined(parts), instruments)


def _with_settled_jumps(step: Step, instruments: Mapping[str, Instrument]) -> Step:
    """Give each its flag's numbers. A jump from the history that a symbol learned from has no flag."""
    if not len(step.settled):
        return step
    symbols = [step.symbols[slot] for slot in step.slots[step.settled_at].tolist()]
    flags = {
        (jump.symbol, jump.time_ns, jump.score): jump
        for jump in (*(instruments[symbol].jump for symbol in symbols), *step.jump_events())
        if jump
    }
    known, events = [], []
    for place, (symbol, row) in enumerate(zip(symbols, step.settled, strict=True)):
        if flag := flags.get((symbol, row["time_ns"], row["score"])):
            row["seq"], row["tick"], row["detected_tick"] = flag.seq, flag.tick, flag.detected_tick
            known.append(place)
            events.append(settled_jump_of(symbol, row.item(), flag.release))
    step.settled, step.settled_at, step.settled_jumps = step.settled[known], step.settled_at[known], events
    return step


def _with_names(slots: Slots, ticks: Ticks, bars: Rows | None) -> Step:
    step, news = _estimate(slots, ticks, slots.settings.forecast_horizons, bars), slots.settings.news
    step.are_bars, step.named_rolls = bars is not None, slots.settings.rolls_for
    if news and len(step.jumps):
        symbols = map(step.symbols.__getitem__, step.slots[step.jump_at].tolist())
        bar_starts_ns = [] if bars is None else bars["start_ns"][step.jump_at].tolist()
        jumps = zip_longest(symbols, step.jumps["time_ns"].tolist(), bar_starts_ns)
        step.releases = list(starmap(news.at_jump, jumps))
    return step


def _estimate(slots: Slots, ticks: Ticks, horizons: Sequence[Horizon], bars: Rows | None) -> Step:
    """A large mixture goes symbol by symbol, so that each state is fetched from memory once."""
    if not _is_large_mixture(ticks.slots, len(slots.symbols)):
        return _estimate_in_order(slots, ticks, horizons, bars)
    # numpy sorts short integers in linear time.
    order = ticks.slots.astype(np.min_scalar_type(len(slots.symbols))).argsort(kind="stable")
    step = _estimate_in_order(slots, ticks.part(order), horizons, None if bars is None else bars.take(order))
    numbers, estimate_at, jump_at = np.empty_like(order), order[step.estimate_at], order[step.jump_at]
    numbers[order], by_estimate, by_jump = step.ticks, estimate_at.argsort(), jump_at.argsort()
    by_settled = (settled_at := order[step.settled_at]).argsort()
    by_forecast = (forecast_at := order[step.forecast_at]).argsort()
    return Step(
        slots.symbols,
        *ticks.without_seq,
        numbers,
        *(step.estimates.take(by_estimate), estimate_at[by_estimate], step.estimate_runs[by_estimate]),
        *(step.jumps.take(by_jump), jump_at[by_jump]),
        *(step.settled.take(by_settled), settled_at[by_settled]),
        *(step.forecast_rows[by_forecast], forecast_at[by_forecast]),
    )


def _is_large_mixture(slots: Ints, symbols: int) -> bool:
    if len(slots) < _SORTED_FROM_TICKS or symbols < _SORTED_FROM_SYMBOLS:
        return False
    return len(slots) < _SHORT_RUN_TICKS * int(np.count_nonzero(slots[1:] != slots[:-1]))


def _estimate_in_order(slots: Slots, ticks: Ticks, horizons: Sequence[Horizon], bars: Rows | None) -> Step:
    as_of, estimators = NO_MOMENTS, slots.estimators
    if len(forecast_at := follow_minutes(slots.table, ticks.slots, ticks.time_ns) if horizons else NONE):
        as_of = estimators.as_of(
            forecast_at + 1, ticks.slots[forecast_at], ticks.time_ns[forecast_at], horizons
        )
        as_of.moments["waits"] = bars is None
    if bars is None:
        taken = estimators.take(*ticks.without_seq, as_of)
    else:
        taken = estimators.take_bars(ticks.slots, bars, as_of)
    estimates, estimate_at, jumps, jump_at, settled, settled_at = taken
    numbers, runs = number_events(slots.table, ticks.slots, estimates, estimate_at, jumps, jump_at)
    moments, _, forecasts = as_of
    if len(moments):
        # A tick that was dropped has no forecast, and nor has one in the warm-up.
        made = (moments["newest_ns"] == moments["time_ns"]) & ~np.isnan(moments["volatility"])
        forecasts, forecast_at = forecasts[made], moments["after"][made] - 1
        waiting = moments["slot"].compress(moments["waits"])
        slots.table["forecast_minute"][waiting] = 0  # so the next tick asks again
    events = (
        numbers,
        estimates,
        estimate_at,
        runs,
        jumps,
        jump_at,
        settled,
        settled_at,
        forecasts,
        forecast_at,
    )
    return Step(slots.symbols, ticks.slots, ticks.time_ns, ticks.price, ticks.lost, *events)
