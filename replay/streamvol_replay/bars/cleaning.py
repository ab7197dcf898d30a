"""Leave out bars that cannot be, and those that come twice."""

from collections.abc import Iterable, Iterator

import polars as pl

from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.bars.conversion import IMPOSSIBLE_LENGTH
from streamvol_replay.report import Report

_OPEN, _HIGH, _LOW, _CLOSE = map(pl.col, ("open", "high", "low", "price"))
_ROUNDING = 1 + 1e-6  # Yahoo's prices have been through single precision.
_PENCE_AND_POUNDS = 50

# A comparison with a missing high or low is null, and so no fault.
_FAULTS = {
    "bad_price": pl.any_horizontal(price == 0 for price in (_OPEN, _HIGH, _LOW, _CLOSE)) | _CLOSE.is_null(),
    "high_below_low": _HIGH * _ROUNDING < _LOW,
    "open_outside_range": ~_OPEN.is_between(_LOW / _ROUNDING, _HIGH * _ROUNDING),
    "close_outside_range": ~_CLOSE.is_between(_LOW / _ROUNDING, _HIGH * _ROUNDING),
    "mixed_units": _HIGH > _PENCE_AND_POUNDS * _LOW,
    "end_before_start": pl.col("length") == IMPOSSIBLE_LENGTH,
}


def possible(bars: pl.DataFrame, report: Report) -> pl.DataFrame:
    """The bars that can be. Each of the others is counted under its first fault."""
    faults = bars.fill_nan(None).select(**{reason: each.fill_null(False) for reason, each in _FAULTS.items()})
    is_bad = pl.repeat(False, bars.height, eager=True)
    for has_fault in faults:
        if (is_new := has_fault & ~is_bad).any():
            warning = f"a bar is impossible ({has_fault.name}): {_first(bars.filter(is_new))}"
            # A blank row is how pandas marks a bar without trades.
            report.skip(has_fault.name, int(is_new.sum()), None if has_fault.name == "bad_price" else warning)
            is_bad |= is_new
    return (bars.filter(~is_bad) if is_bad.any() else bars).with_columns(
        high=pl.when(_HIGH.is_nan()).then(_HIGH).otherwise(pl.max_horizontal(_OPEN, _HIGH, _LOW, _CLOSE)),
        low=pl.when(_LOW.is_nan()).then(_LOW).otherwise(pl.min_horizontal(_OPEN, _HIGH, _LOW, _CLOSE)),
    )


def distinct(chunks: Iterable[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
    """One bar for each symbol and time, with the `step` in time and the `ratio` in close from its last.

    `chunks` are in time order, and no two share a time.
    """
    last: pl.DataFrame | None = None
    for bars in chunks:
        before = bars.clear().select("symbol", "time", "price") if last is None else last
        stepped, last = _with_steps(bars, before)
        yield _with_steps(_without_repeats(bars, report), before)[0] if 0 in stepped["step"] else stepped


def _with_steps(bars: pl.DataFrame, before: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Also each symbol's last time and close, which is the next chunk's `before`."""
    times = pl.concat([before, bars.select(before.columns)])
    earlier = times.select(pl.col("time", "price").shift().over("symbol"))
    steps = pl.DataFrame(
        {"step": times["time"] - earlier["time"], "ratio": times["price"] / earlier["price"]}
    )
    return bars.hstack(steps[before.height :]), times.group_by("symbol").last()


def _without_repeats(bars: pl.DataFrame, report: Report) -> pl.DataFrame:
    """The shortest stays; then that with most volume, as an unfinished bar has less; then the file's last."""
    key = ("time", "symbol")
    bars = bars.reverse().sort(*key, "length", -pl.col("volume").fill_nan(0), maintain_order=True)
    kept = pl.col("length", "price").first().over(key).name.prefix("kept_")
    is_kept = bars.select(pl.struct(key).is_first_distinct()).to_series()
    repeats = bars.with_columns(kept).filter(~is_kept)
    alike = repeats.filter(pl.col("length") == pl.col("kept_length"))
    revised = alike.filter(~(_CLOSE / pl.col("kept_price")).is_between(1 / _ROUNDING, _ROUNDING))
    report.skip("overlap", repeats.height - alike.height)
    report.skip("duplicate", alike.height - revised.height)
    if revised.height:
        warning = (
            f"a bar comes twice with different closes, and the fuller or later was kept: {_first(revised)}"
        )
        report.skip("revised", revised.height, warning)
    return bars.filter(is_kept)


def _first(bars: pl.DataFrame) -> str:
    return f"{excerpt(bars['symbol'][0])} at {format_rfc3339(bars['time'][0])}"
