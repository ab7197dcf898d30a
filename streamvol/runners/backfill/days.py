"""The task that estimates some days of one symbol and writes their partitions."""

from collections import Counter
from dataclasses import asdict
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.tables import event_frame
from streamvol.engine.settings import EngineSettings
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
_VALUES = ("price", "variance_per_tick", "ticks_per_second", "variance_per_second", "volatility")
# Every partition has this schema, even that of a day without estimates.
_NO_PATH = pl.DataFrame(
    schema={"time": pl.Datetime("ns", "UTC")}
    | dict.fromkeys((*_VALUES, "volatility_low", "volatility_high"), pl.Float64())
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

    engine = Engine(EngineSettings(folder.settings, forecast_horizons=folder.horizons))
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
        time_ns, price, lost, drops = merged_ticks(day)
        step = engine.take_ordered(TickBatch(symbol, time_ns, price), lost)
        if days_left <= KEPT_CHECKPOINTS:
            with folder.writing(folder.checkpoint(symbol, day.key)) as draft:
                draft.write_bytes(compress(estimator.save()))
        if day.proof is None:  # Otherwise the day was run only for the state that it leaves.
            rows = {"estimates": step.estimates, "jumps": step.jumps, "forecasts": step.forecast_rows()}
            frames = {table: event_frame(rows[table]) for table in folder.tables}
            drops += Counter(estimator.drops) - dropped_before
            outcome.proofs[day.date] = _write(folder, day, frames, drops)
    return outcome


def _in_hindsight(folder: OutputFolder, stretch: Stretch) -> Outcome:
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.estimators.live.clean.order import STRUCK_OUT_NS

    outcome = Outcome({}, [])
    for day in stretch.days:
        time_ns, price, _, drops = merged_ticks(day)
        order = np.argsort(time_ns, kind="stable")
        order = order[np.isfinite(price[order]) & (price[order] > 0)]  # A recording keeps bad prices.
        priced, order = len(order), order[time_ns[order] != STRUCK_OUT_NS]
        drops += Counter(bad_price=len(price) - priced, future_time=priced - len(order))
        try:
            fit = estimate(time_ns[order], price[order], **asdict(folder.settings))
            path, jumps = fit.to_polars().select(_NO_PATH.columns), fit.jumps
        except InputError as error:
            outcome.notes.append(f"{day.symbol} has no estimates on {day.date}: {error}")
            path, jumps = _NO_PATH, np.empty(0, JUMP_COLUMNS)
            drops["unusable_day"] = len(order)
        outcome.proofs[day.date] = _write(
            folder, day, {"estimates": path, "jumps": event_frame(jumps)}, drops
        )
    return outcome


def _write(folder: OutputFolder, day: Day, frames: dict[str, pl.DataFrame], drops: Counter[str]) -> Proof:
    """The symbol and the date are in the path alone: pyarrow refuses a folder whose files repeat them."""
    counts = {table: frame.height for table, frame in frames.items()}
    proof = Proof(day.key, drops=dict(drops), horizons_s=folder.horizons, **counts)
    footer = {"symbol": day.symbol, PROOF_KEY: msgspec.json.encode(proof).decode()}
    for table in folder.tables:
        with folder.writing(folder.partition(table, day.symbol, day.date)) as draft, draft.open("wb") as file:
            frames[table].write_parquet(file, metadata=footer)
    return proof
