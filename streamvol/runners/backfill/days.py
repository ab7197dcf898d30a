"""The task that estimates some days of one symbol and writes their partitions."""

from collections import Counter
from dataclasses import asdict
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.tables import event_frame
from streamvol.engine.settings import EngineSettings
from streamvol.runners.backfill.output_folder import TABLES, OutputFolder
from streamvol.runners.backfill.packs import compress, read_piece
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

    engine, symbol = Engine(EngineSettings(folder.settings)), stretch.days[0].symbol
    saved = stretch.after and read_checkpoint(folder, symbol, stretch.after)
    if stretch.after and not saved:
        raise StreamvolError("its saved state has vanished; run the backfill again")
    estimator = engine.start(symbol, SpotVolatility.restore(saved) if saved else None).estimator
    outcome = Outcome({}, [])
    for days_left, day in zip(range(len(stretch.days), 0, -1), stretch.days, strict=True):
        dropped_before = Counter(estimator.drops)
        step = engine.take_ordered(TickBatch(symbol, *_ticks(day)))
        if days_left <= KEPT_CHECKPOINTS:
            with folder.writing(folder.checkpoint(symbol, day.key)) as draft:
                draft.write_bytes(compress(estimator.save()))
        if day.proof is None:  # Otherwise the day was run only for the state that it leaves.
            frames = event_frame(step.estimates), event_frame(step.jumps)
            outcome.proofs[day.date] = _write(folder, day, *frames, Counter(estimator.drops) - dropped_before)
    return outcome


def _in_hindsight(folder: OutputFolder, stretch: Stretch) -> Outcome:
    from streamvol.estimators.hindsight.estimate import estimate

    outcome = Outcome({}, [])
    for day in stretch.days:
        time_ns, price = _ticks(day)
        order = np.argsort(time_ns, kind="stable")
        order = order[np.isfinite(price[order]) & (price[order] > 0)]  # A recording keeps bad prices.
        drops = +Counter(bad_price=len(price) - len(order))
        try:
            fit = estimate(time_ns[order], price[order], **asdict(folder.settings))
            path, jumps = fit.to_frame().select(_NO_PATH.columns), fit.jumps
        except InputError as error:
            outcome.notes.append(f"{day.symbol} has no estimates on {day.date}: {error}")
            path, jumps = _NO_PATH, np.empty(0, JUMP_COLUMNS)
            drops["unusable_day"] = len(order)
        outcome.proofs[day.date] = _write(folder, day, path, event_frame(jumps), drops)
    return outcome


def _ticks(day: Day) -> tuple[Times, Floats]:
    batches = [read_piece(pack, piece) for pack, piece in day.pieces]
    time_ns = np.concatenate([batch.time_ns for batch in batches])
    price = np.concatenate([batch.price for batch in batches])
    if day.recorded or (time_ns[1:] >= time_ns[:-1]).all():
        return time_ns, price
    order = np.argsort(time_ns, kind="stable")
    return time_ns[order], price[order]


def _write(
    folder: OutputFolder, day: Day, estimates: pl.DataFrame, jumps: pl.DataFrame, drops: Counter[str]
) -> Proof:
    """The symbol and the date are in the path alone: pyarrow refuses a folder whose files repeat them."""
    proof = Proof(day.key, estimates.height, jumps.height, dict(drops))
    footer = {"symbol": day.symbol, PROOF_KEY: msgspec.json.encode(proof).decode()}
    for table, frame in zip(TABLES, (jumps, estimates), strict=True):
        with folder.writing(folder.partition(table, day.symbol, day.date)) as draft, draft.open("wb") as file:
            frame.write_parquet(file, metadata=footer)
    return proof
