"""From the rows of one table to bars, still in the file's order and with only the lengths that it states."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.bars.file_names import length_of, named_length, named_symbol
from streamvol_replay.bars.layout import BarLayout, find_bar_layout
from streamvol_replay.bars.price_columns import FIELDS
from streamvol_replay.bars.refusals import MINUTE_NS
from streamvol_replay.bars.signs import refuse_other_rows
from streamvol_replay.bars.wide import lengthened
from streamvol_replay.conversion import Converter, Findings
from streamvol_replay.formats.table import Table, Wanted
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.timing import TimeReader
from streamvol_replay.values.epochs import NS_PER_DAY
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats

UNKNOWN_LENGTH = 0
IMPOSSIBLE_LENGTH = -1

_DATABENTO_LENGTHS_S = {"32": 1, "33": 60, "34": 3600, "35": 86_400, "36": 86_400}
_MILLISECOND_NS = 10**6


class BarConverter(Converter):
    """Gives frames of `symbol`, `time`, `is_end`, `length` (ns), `open`, `high`, `low`, `price` and `volume`.

    `price` is the close, and `is_end` says that `time` is the bar's end. A price that cannot be used is 0,
    and what the table does not have is NaN.
    """

    layout: BarLayout

    def __init__(
        self, table: Table, names: list[str], options: ReadOptions, report: Report, findings: Findings
    ) -> None:
        self._ends: TimeReader | None = None
        self._named_length_ns = UNKNOWN_LENGTH
        super().__init__(lengthened(table, report), names, options, report, findings)
        if self.layout.end:
            self._ends = self._reader_of_ends(self.layout.end)
        layout, rows = self.layout, self._first_bars()
        refuse_other_rows(rows, layout, are_called_bars=bool(options.stamped))
        named = (named_length(name, layout.vendor.name_parts) for name in names)
        if (length_ns := next(filter(None, named), None)) and _bears_out(rows, length_ns):
            self._named_length_ns = length_ns
        if layout.stamped is None:
            report.assume(
                "nothing tells whether a bar's time is its start or its end; it was read as the start, "
                "which cannot look ahead; --stamped overrules"
            )
        elif layout.stamped == "end" and not options.stamped and layout.vendor.stamped == "end":
            report.derive(
                f"a bar's time was read as its end, as in {layout.vendor.name}; --stamped overrules"
            )

    def _find_layout(self, names: list[str]) -> BarLayout:
        return find_bar_layout(self._table, " ".join(names), self._options, self._report)

    def _symbol_in(self, name: str) -> str | None:
        return named_symbol(name, self.layout.vendor.name_parts)

    def _first_bars(self) -> pl.DataFrame:
        rows = self._ticks(self._table.sample, Report())
        return rows.sort("time", maintain_order=True).with_columns(step=pl.col("time").diff().over("symbol"))

    def _reader_of_ends(self, name: str) -> TimeReader:
        """A time of day shares the date of the start."""
        is_clock = self.layout.columns.kind(name) == Kind.CLOCK
        layout = replace(self.layout, time=(self.layout.time if is_clock else {}) | {"time": name})
        return TimeReader(self._table, layout, self._options, self._named_days, Report())

    def _wanted(self) -> Wanted:
        layout, wanted = self.layout, dict(super()._wanted())
        number = wanted[layout.prices[0]]
        wanted |= {name: number for names in layout.fields.values() for name in names}
        if layout.volume:
            wanted[layout.volume] = number
        if layout.end:
            is_epoch = layout.columns.kind(layout.end) == Kind.EPOCH
            wanted[layout.end] = wanted[layout.time["time"]] if is_epoch else pl.String
        return wanted | ({layout.length: pl.String} if layout.length else {})

    def _with_prices(self, ticks: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        layout = self.layout
        prices = {field: self._mid(rows, layout.fields.get(field, [])) for field in FIELDS}
        # A row that has nothing but a close is still a close.
        is_bare = pl.all_horizontal(prices[field] == 0 for field in FIELDS[:3])
        prices |= {field: pl.when(is_bare).then(np.nan).otherwise(prices[field]) for field in FIELDS[:3]}
        volume = to_floats(rows[layout.volume], layout.decimal) if layout.volume else pl.lit(np.nan)
        if layout.stamped == "end":
            ticks = ticks.with_columns(time=_whole_end(pl.col("time")))
        return ticks.with_columns(
            is_end=pl.lit(layout.stamped == "end"),
            length=self._lengths(ticks, rows).cast(pl.Int64),
            price=prices.pop("close"),
            **prices,
            volume=volume.fill_null(np.nan),
        )

    def _mid(self, rows: pl.DataFrame, names: list[str]) -> pl.Expr:
        sides = [pl.lit(self._prices.read(rows[name])) for name in names]
        if len(sides) < 2:
            return sides[0] if sides else pl.lit(np.nan)
        bid, ask = sides
        return (bid + ask) / 2 * ((bid > 0) & (ask > 0))

    def _lengths(self, starts: pl.DataFrame, rows: pl.DataFrame) -> pl.Expr:
        if self._ends:
            ends = self._ends.read(rows)
            length = pl.lit(ends.select(_whole_end(pl.col("time"))).to_series() - starts["time"])
            if self.layout.columns.kind(self.layout.end or "") == Kind.CLOCK:
                length %= NS_PER_DAY
            # MOEX ends a minute at its 59th second.
            length += (length % MINUTE_NS == 59 * NS_PER_SECOND) * NS_PER_SECOND
            length = pl.when(length <= 0).then(IMPOSSIBLE_LENGTH).otherwise(length)
            for times in (starts, ends):  # Wall times do not show a length while the clocks change.
                if "repeat_ns" in times.columns:
                    length = pl.when(times["repeat_ns"] == 0).then(length)
            return length.fill_null(self._named_length_ns)
        if name := self.layout.length:
            cells = rows[name].cast(pl.String)
            lengths = {text: _stated_length(text, name) for text in cells.drop_nulls().unique()}
            stated = cells.replace_strict(lengths, default=None, return_dtype=pl.Int64)
            return pl.lit(stated).fill_null(self._named_length_ns)
        return pl.lit(self._named_length_ns)


def _whole_end(time: pl.Expr) -> pl.Expr:
    """Many vendors end a bar one millisecond, or a finer unit, before the next starts."""
    short_ns = -time % NS_PER_SECOND
    return pl.when(short_ns <= _MILLISECOND_NS).then(time + short_ns).otherwise(time)


def _stated_length(text: str, column: str) -> int | None:
    if column.lower() == "rtype" and text in _DATABENTO_LENGTHS_S:
        return _DATABENTO_LENGTHS_S[text] * NS_PER_SECOND
    return length_of(text)


def _bears_out(rows: pl.DataFrame, length_ns: int) -> bool:
    """Whether the first rows fit the length in a name, which a file may have kept when it was resampled."""
    steps = rows["step"].filter(rows["step"] > 0).to_list()
    common_ns = math.gcd(*steps)
    return common_ns % length_ns == 0 and (common_ns == length_ns or len(set(steps)) == len(steps))
