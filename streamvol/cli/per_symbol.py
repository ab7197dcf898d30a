"""Run a study of one instrument on each symbol in a command's files."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags, reading
from streamvol.cli.progress import say
from streamvol.core.times import FIRST_EPOCH_NS
from streamvol_connectors.errors import InputError
from streamvol_connectors.source import TickBatch
from streamvol_replay.merge import MergedFiles

Result = TypeVar("Result")
Columns = tuple[Any, Any]
"""Times and prices, or a frame of bars and None."""


def for_each_symbol(
    parts: Mapping[str, Columns], study: Callable[..., Result], *, named: bool = False
) -> dict[str, Result]:
    """Each symbol's result, in alphabetical order. `study` gets its two columns.

    If `named`, it also gets the keyword `symbol`.
    A symbol that the study refuses, as for too few ticks, is left out with a note, unless all are refused.
    """
    results: dict[str, Result] = {}
    refusals: dict[str, InputError] = {}
    for symbol in sorted(parts):
        try:
            results[symbol] = study(*parts[symbol], symbol=symbol) if named else study(*parts[symbol])
        except InputError as error:
            refusals[symbol] = error
    if not results:
        raise next(iter(refusals.values()))
    for symbol, refusal in refusals.items():
        note(symbol, f"left out: {refusal}")
    return results


def load_market(
    paths: Sequence[Path], files: FileFlags, settings: EstimatorFlags, *, or_bars: bool = False
) -> tuple[dict[str, Columns], str]:
    """Each symbol's ticks, or its bars if those will do, in the order of the files; and the market's zone."""
    with reading(paths, files, settings.zone(), or_bars=or_bars) as merged:
        if isinstance(merged, MergedFiles):
            parts = {symbol: _columns(batch) for symbol, batch in merged.read_by_symbol().items()}
        else:
            bars = merged.read().partition_by("symbol", as_dict=True)
            parts = {str(symbol): (own, None) for (symbol,), own in bars.items()}
    held = {file.path.resolve(): sorted(file.symbols_seen) for file in merged.files}
    in_order = {symbol: parts[symbol] for path in paths for symbol in held[path.resolve()] if symbol in parts}
    return in_order, settings.zone() or files.tz or merged.market_zone


def _columns(batch: TickBatch) -> Columns:
    """Plain arrays, which a study need not copy. But a small number would not pass for nanoseconds."""
    if batch.time_ns[0] < FIRST_EPOCH_NS:
        return pl.Series(batch.time_ns).cast(pl.Datetime("ns", "UTC")), batch.price
    return batch.time_ns, batch.price


def stacked(frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """One symbol's rows after another's, with the symbol as the first column."""
    symbols = pl.Series("symbol", list(frames), pl.String)
    places = np.repeat(np.arange(len(frames), dtype=np.uint32), [frame.height for frame in frames.values()])
    return pl.concat(frames.values()).clone().insert_column(0, symbols.gather(places))


def note(symbol: str, text: str) -> None:
    """Say something about a symbol on standard error."""
    say(f"{symbol}: {text}")
