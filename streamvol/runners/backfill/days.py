"""The task that estimates some days of one symbol and writes their partitions."""

from collections import Counter
from dataclasses import asdict, replace
from typing import NamedTuple, cast

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.tables import event_frame, jump_frame
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.backfill.output_folder import OutputFolder
from streamvol.runners.backfill.overlaps import merged_ticks
from streamvol.runners.backfill.packs import compress
from streamvol.runners.backfill.schedule import (
    KEPT_CHECKPOINTS,
    PROOF_KEY,
    Day,
    Proof,
    Stretch,
    read_checkpoint,
)
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.source import TickBatch

_MINUTE_NS = 60 * 10**9
_OUTLINE_NS = 10 * 10**9
_VALUES = ("price", "variance_per_tick", "ticks_per_second", "variance_per_second", "volatility")
# Every partition has this schema, even that of a day without estimates.
_NO_PATH = pl.DataFrame(
    schema={"time": pl.Datetime("ns", "UTC")}
    | dict.fromkeys((*_VALUES, "volatility_low", "volatility_high", "seconds_per_year"), pl.Float64())
)


class Outcome(NamedTuple):
    """What a task has written, by date, and what the user should hear."""

    proofs: dict[str, Proof]
    notes: list[str]


def estimate_stretch(folder: OutputFolder, stretch: Stretch) -> Outcome:
    """Bring the days of `stretch` up to date."""
    folder.check_worker()
    return (_in_hindsight if folder.hindsight else _as_if_live)(folder, stretch)


def _as_if_live(folder: OutputFolder, stretch: Stretch) -> Outcome:
    from streamvol.engine.engine import Engine
    from streamvol.estimators.live.estimator import SpotVolatility

    engine = Engine(EngineSettings(folder.settings, news=folder.news, forecast_horizons=folder.horizons))
    symbol = stretch.days[0].symbol
    saved = stretch.after and read_checkpoint(folder, symbol, stretch.after.key)
    if stretch.after and not saved:
        raise StreamvolError("its saved state has vanished; run the backfill again")
    instrument = engine.start(symbol, SpotVolatility.restore(saved) if saved else None)
    if stretch.after:  # The estimator's own time will not do: it may have dropped or held that tick.
        instrument.forecast_minute = stretch.after.last_ns // _MINUTE_NS
    estimator, outcome = instrument.estimator, Outcome({}, [])
    for days_left, day in zip(range(len(stretch.days), 0, -1), stretch.days, strict=True):
        dropped_before = Counter(estimator.drops)
        time_ns, price, lost, drops, bars = merged_ticks(day)
        if bars is None:
            step = engine.take_ordered(TickBatch(symbol, time_ns, price), lost)
        else:
            step = engine.take_bars([symbol], np.zeros(len(bars), np.int64), bars)
        if days_left <= KEPT_CHECKPOINTS:
            with folder.writing(folder.checkpoint(symbol, day.key)) as draft:
                draft.write_bytes(compress(estimator.save(news=False)))
        if day.proof is None:  # Otherwise the day was run only for the state that it leaves.
            frames = {
                "estimates": event_frame(step.estimates),
                "jumps": jump_frame(step.jumps, step.releases),
            }
            if folder.horizons:
                frames["forecasts"] = event_frame(step.forecast_rows.ravel())
            drops += Counter(estimator.drops) - dropped_before
            outcome.proofs[day.date] = _write(folder, day, frames, drops)
    return outcome


def _in_hindsight(folder: OutputFolder, stretch: Stretch) -> Outcome:
    from streamvol.estimators.hindsight.estimate import estimate

    outcome, outlines = Outcome({}, []), dict[str, Times]()
    for day in stretch.days:
        time_ns, price, drops = _usable_ticks(day)
        outlines[day.date], settings = _outline(time_ns), folder.settings
        try:
            if day.are_bars or (day.is_sparse and settings.method != "asve"):
                path, jumps = _among_days(day, stretch.year_days[day.date], settings)
            else:
                if not settings.seconds_per_year:  # One day alone shows no night.
                    year_seconds = _year_seconds(stretch.year_days[day.date], outlines, settings)
                    settings = replace(settings, seconds_per_year=year_seconds)
                fit = estimate(time_ns, price, **asdict(settings))
                path, jumps = fit.to_polars().select(_NO_PATH.columns), fit.jumps
        except InputError as error:
            outcome.notes.append(f"{day.symbol} has no estimates on {day.date}: {error}")
            path, jumps = _NO_PATH, np.empty(0, JUMP_COLUMNS)
            drops["unusable_day"] = len(time_ns)
        outcome.proofs[day.date] = _write(
            folder, day, {"estimates": path, "jumps": event_frame(jumps)}, drops
        )
    return outcome


def _year_seconds(days: list[Day], outlines: dict[str, Times], settings: EstimatorSettings) -> float:
    """`outlines` are by date, and gain those of `days`."""
    from streamvol.estimators.hindsight.sessions import find_sessions

    outlines |= {day.date: _outline(_usable_ticks(day)[0]) for day in days if day.date not in outlines}
    series = np.sort(np.concatenate([outlines[day.date] for day in days]))
    return find_sessions(series, settings).seconds_per_year


def _among_days(
    day: Day, around: list[Day], settings: EstimatorSettings
) -> tuple[pl.DataFrame, NDArray[np.void]]:
    """A sparse day's part of one fit to its like `around` it: the path, and the jumps."""
    from streamvol.estimators.hindsight.bars import fit_bars
    from streamvol.estimators.hindsight.estimate import estimate

    days = [each for each in around if each.is_sparse and each.are_bars == day.are_bars]
    if day.are_bars:
        parts = [cast(NDArray[np.void], merged_ticks(each).bars) for each in days]
        fit, counts = fit_bars(np.concatenate(parts), settings), list(map(len, parts))
    else:
        times, prices, _ = zip(*map(_usable_ticks, days), strict=True)
        fit = estimate(np.concatenate(times), np.concatenate(prices), **asdict(settings))
        counts = list(map(len, times))
    place = [each.date for each in days].index(day.date)
    first, count = sum(counts[:place]), counts[place]
    jumps = fit.jumps[(fit.jumps["tick"] >= first) & (fit.jumps["tick"] < first + count)]
    jumps["seq"] = np.arange(len(jumps))
    for name in ("tick", "detected_tick"):
        jumps[name] -= first
    return fit.to_polars().slice(first, count).select(_NO_PATH.columns), jumps


def _usable_ticks(day: Day) -> tuple[Times, Floats, Counter[str]]:
    """In time order, without the bad prices and struck-out stamps that a recording keeps."""
    from streamvol.estimators.live.clean import STRUCK_OUT_NS

    time_ns, price, _, drops, _ = merged_ticks(day)
    order = np.argsort(time_ns, kind="stable")
    order = order[np.isfinite(price[order]) & (price[order] > 0)]
    priced, order = len(order), order[time_ns[order] != STRUCK_OUT_NS]
    drops += Counter(bad_price=len(price) - priced, future_time=priced - len(order))
    return time_ns[order], price[order], drops


def _outline(time_ns: Times) -> Times:
    """The last time in every ten seconds that have one, which is enough to show closures."""
    return time_ns[np.flatnonzero(np.diff(time_ns // _OUTLINE_NS, append=-1))]


def _write(folder: OutputFolder, day: Day, frames: dict[str, pl.DataFrame], drops: Counter[str]) -> Proof:
    """The symbol and the date are in the path alone: pyarrow refuses a folder whose files repeat them."""
    counts = {table: frame.height for table, frame in frames.items()}
    proof = Proof(day.key, drops=dict(drops), horizons_s=folder.horizons, **counts)
    footer = {"symbol": day.symbol, PROOF_KEY: msgspec.json.encode(proof).decode()}
    for table in folder.tables:
        with folder.writing(folder.partition(table, day.symbol, day.date)) as draft, draft.open("wb") as file:
            frames[table].write_parquet(file, metadata=footer)
    return proof
