"""From converted rows in any order to bars with a start and an end, in the order of their ends."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.cleaning import distinct, possible
from streamvol_replay.bars.closes import cut_at_close, symbols_by_session
from streamvol_replay.bars.lengths import LengthSurvey
from streamvol_replay.bars.refusals import HOUR_NS
from streamvol_replay.bars.units import Units
from streamvol_replay.levels import watched
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import Direction, Runs
from streamvol_replay.report import Report

_TIME, _LENGTH, _VOLUME = pl.col("time"), pl.col("length"), pl.col("volume")
_HAS_VOLUME = _VOLUME.is_finite() & (_VOLUME >= 0)  # Interactive Brokers writes -1 for none.
_MOST_REVISED, _FEW_REVISED = 0.1, 10


@dataclass
class BarFacts:
    """What a reading found, beside its `Report`. `lengths_ns` counts the bars of each length."""

    lengths_ns: Counter[int] = field(default_factory=Counter)
    stamped: set[str] = field(default_factory=set)


def finished(
    rows: Iterable[pl.DataFrame], report: Report, facts: BarFacts, options: ReadOptions
) -> Iterator[pl.DataFrame]:
    """The frames that `read_bars` joins.

    A length shows only in all of a file's steps, so the rows wait in a temporary file, which is read again.
    """
    with tempfile.SpooledTemporaryFile(2**20, prefix="streamvol-") as file:
        runs, direction = Runs(file), Direction()
        for frame in rows:
            direction.follow(frame["time"])
            if (bars := possible(frame, report)).height:
                runs.add(bars)
            report.progress = 0.0
        if direction.back:
            report.order = "newest first" if direction.is_newest_first else "out of order"

        def by_time() -> Iterator[pl.DataFrame]:
            return (bars.sort("time", maintain_order=True) for bars in runs.by_time())

        chunks = _in_order_of_end(by_time, report, keeps_leaps=bool(options.leaps))
        for bars in chunks if options.leaps else watched(chunks, report, options.rolls_for):
            report.ticks += bars.height
            report.progress = report.ticks / runs.ticks
            facts.lengths_ns.update(dict((bars["end"] - bars["start"]).value_counts().iter_rows()))
            facts.stamped.update("end" if is_end else "start" for is_end in bars["is_end"].unique())
            yield bars.select(
                "symbol",
                pl.col("start", "end").cast(pl.Datetime("ns", "UTC")),
                pl.col("open", "high", "low").fill_nan(None),
                pl.col("price").alias("close"),
                *([pl.when(_HAS_VOLUME).then(_VOLUME)] if "volume" in bars.columns else []),
            )


def _in_order_of_end(
    by_time: Callable[[], Iterator[pl.DataFrame]], report: Report, *, keeps_leaps: bool
) -> Iterator[pl.DataFrame]:
    """One pass learns what only all the bars show, and another uses it."""
    survey, units, traded, has_volume, count = LengthSurvey(), Units(), set[str](), False, 0
    for bars in distinct(by_time(), report):
        survey.add(bars)
        if not keeps_leaps:
            units.add(bars)
        volumes = bars.select("symbol", "volume").filter(_HAS_VOLUME)
        traded.update(volumes.filter(_VOLUME > 0)["symbol"].unique())
        has_volume, count = has_volume or not volumes.is_empty(), count + bars.height
    _refuse_mixtures(report.skipped["revised"], count + report.skipped["revised"])
    lengths = survey.lengths()
    units.settle(by_time(), report)
    sessions = symbols_by_session(by_time(), lengths.found)
    sized = (
        units.unified(cut_at_close(lengths.filled(bars), sessions)) for bars in distinct(by_time(), Report())
    )
    for ended in _ended(sized, report):
        if (bars := _observed(ended, traded, report)).height:
            yield bars if has_volume else bars.drop("volume")


def _refuse_mixtures(revised: int, rows: int) -> None:
    if revised > max(_FEW_REVISED, _MOST_REVISED * rows):
        raise InputError(
            f"{revised:,} of {rows:,} bars share their symbol and time with another that has a different "
            "close; if these are several instruments, part them with --symbol-column"
        )


def _ended(chunks: Iterable[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
    """Bars with `start` and `end`. A bar may be cut by the next, so it waits until its time is over."""
    held: pl.DataFrame | None = None
    for chunk in chunks:
        bars = chunk.with_columns(
            start=pl.when("is_end").then(_TIME - pl.min_horizontal(_LENGTH, "step")).otherwise(_TIME),
            end=pl.when("is_end").then(_TIME).otherwise(_TIME + _LENGTH),
        )
        bars = bars if held is None else pl.concat([held, bars])
        if bars.select(((pl.col("step") < _LENGTH.max()) & ~pl.col("is_end")).any()).item():
            bars = _without_overlaps(bars, report)
        is_over = pl.col("end") <= chunk["time"][-1]
        held = bars.filter(~is_over)
        yield bars.filter(is_over).sort("end", "symbol")
    if held is not None:
        yield held.sort("end", "symbol")


def _without_overlaps(bars: pl.DataFrame, report: Report) -> pl.DataFrame:
    """A bar ends where the next starts. One that holds much shorter bars is the same time over again."""
    bars = bars.with_columns(pl.col("start", "length").shift(-1).over("symbol").name.prefix("next_"))
    is_coarser = (pl.col("next_start") < pl.col("end")) & (2 * pl.col("next_length") < _LENGTH)
    kept = bars.filter(~is_coarser.fill_null(False))
    report.skip("overlap", bars.height - kept.height)
    return kept.with_columns(end=pl.min_horizontal("end", "next_start")).drop("next_start", "next_length")


def _observed(bars: pl.DataFrame, traded: set[str], report: Report) -> pl.DataFrame:
    """Less the flat bars with which vendors fill a time without trades. Some symbols never have a volume."""
    is_flat = (pl.col("high") == pl.col("low")) & pl.col("high").is_not_nan()
    unwanted = {
        "no_trades": is_flat & (_VOLUME == 0) & pl.col("symbol").is_in(list(traded)),
        "over_an_hour": pl.col("end") - pl.col("start") > HOUR_NS,
    }
    for reason, is_unwanted in unwanted.items():
        kept = bars.filter(~is_unwanted)
        report.skip(reason, bars.height - kept.height)
        bars = kept
    return bars
