"""The task that estimates some days of one symbol and writes their partitions."""

from collections import Counter
from dataclasses import asdict
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

from streamvol.backfill.packs import compress, read_piece
from streamvol.backfill.plan import KEPT_CHECKPOINTS, PROOF_KEY, Day, Proof, Stretch, read_checkpoint
from streamvol.backfill.store import TABLES, Store
from streamvol.inputs import Floats, Times
from streamvol.records import JUMP_COLUMNS
from streamvol.replaying.event_table import event_frame
from streamvol_connectors.errors import InputError, StreamvolError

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


def estimate_stretch(store: Store, stretch: Stretch) -> Outcome:
    """Bring the days of `stretch` up to date."""
    store.check_worker()
    return (_in_hindsight if store.hindsight else _as_if_live)(store, stretch)


def _as_if_live(store: Store, stretch: Stretch) -> Outcome:
    from streamvol.live.estimator import SpotVolatility

    symbol = stretch.days[0].symbol
    if stretch.after is None:
        estimator = SpotVolatility(symbol, **asdict(store.settings))
    elif (saved := read_checkpoint(store, symbol, stretch.after)) is None:
        raise StreamvolError("its saved state has vanished; run the backfill again")
    else:
        estimator = SpotVolatility.restore(saved)
    outcome = Outcome({}, [])
    for days_left, day in zip(range(len(stretch.days), 0, -1), stretch.days, strict=True):
        dropped_before = Counter(estimator.drops)
        updates = estimator.update_many(*_ticks(day))
        if days_left <= KEPT_CHECKPOINTS:
            with store.writing(store.checkpoint(symbol, day.key)) as draft:
                draft.write_bytes(compress(estimator.save()))
        if day.proof is None:  # Otherwise the day was run only for the state that it leaves.
            frames = event_frame(updates.estimates), event_frame(updates.jumps)
            outcome.proofs[day.date] = _write(store, day, *frames, Counter(estimator.drops) - dropped_before)
    return outcome


def _in_hindsight(store: Store, stretch: Stretch) -> Outcome:
    from streamvol.hindsight.estimate import estimate

    outcome = Outcome({}, [])
    for day in stretch.days:
        time_ns, price = _ticks(day)
        order = np.argsort(time_ns, kind="stable")
        order = order[np.isfinite(price[order]) & (price[order] > 0)]  # A recording keeps bad prices.
        drops = +Counter(bad_price=len(price) - len(order))
        try:
            fit = estimate(time_ns[order], price[order], **asdict(store.settings))
            path, jumps = fit.to_frame().select(_NO_PATH.columns), fit.jumps
        except InputError as error:
            outcome.notes.append(f"{day.symbol} has no estimates on {day.date}: {error}")
            path, jumps = _NO_PATH, np.empty(0, JUMP_COLUMNS)
            drops["unusable_day"] = len(order)
        outcome.proofs[day.date] = _write(store, day, path, event_frame(jumps), drops)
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
    store: Store, day: Day, estimates: pl.DataFrame, jumps: pl.DataFrame, drops: Counter[str]
) -> Proof:
    """The symbol and the date are in the path alone: pyarrow refuses a folder whose files repeat them."""
    proof = Proof(day.key, estimates.height, jumps.height, dict(drops))
    footer = {"symbol": day.symbol, PROOF_KEY: msgspec.json.encode(proof).decode()}
    for table, frame in zip(TABLES, (jumps, estimates), strict=True):
        with store.writing(store.partition(table, day.symbol, day.date)) as draft, draft.open("wb") as file:
            frame.write_parquet(file, metadata=footer)
    return proof
