"""Run a study of one instrument on each symbol in a command's files."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import polars as pl

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags, load_ticks
from streamvol.cli.progress import say
from streamvol.core.bars import is_bars
from streamvol_connectors.errors import InputError

Result = TypeVar("Result")


def for_each_symbol(
    ticks: pl.DataFrame, study: Callable[..., Result], *, named: bool = False
) -> dict[str, Result]:
    """Each symbol's result, in alphabetical order. `study` gets times and prices, or bars and None.

    If `named`, it also gets the keyword `symbol`.
    A symbol that the study refuses, as for too few ticks, is left out with a note, unless all are refused.
    """
    results: dict[str, Result] = {}
    refusals: dict[str, InputError] = {}
    for (symbol,), part in sorted(ticks.partition_by("symbol", as_dict=True).items()):
        try:
            columns = (part, None) if is_bars(part) else (part["time"], part["price"])
            results[str(symbol)] = study(*columns, symbol=symbol) if named else study(*columns)
        except InputError as error:
            refusals[str(symbol)] = error
    if not results:
        raise next(iter(refusals.values()))
    for symbol, refusal in refusals.items():
        note(symbol, f"left out: {refusal}")
    return results


def load_market(
    paths: Sequence[Path], files: FileFlags, settings: EstimatorFlags, *, or_bars: bool = False
) -> tuple[pl.DataFrame, str]:
    """The ticks of all files, or their bars if those will do, and the market's zone."""
    ticks = load_ticks(paths, files, settings.zone(), or_bars=or_bars)
    return ticks, settings.zone() or files.tz or zone_of(ticks)


def zone_of(ticks: pl.DataFrame) -> str:
    """The zone in which the files gave their times."""
    return str(getattr(ticks["end" if is_bars(ticks) else "time"].dtype, "time_zone", None) or "UTC")


def stacked(frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """One symbol's rows after another's, with the symbol as the first column."""
    return pl.concat(
        frame.with_columns(symbol=pl.lit(symbol)).select("symbol", *frame.columns)
        for symbol, frame in frames.items()
    )


def note(symbol: str, text: str) -> None:
    """Say something about a symbol on standard error."""
    say(f"{symbol}: {text}")
