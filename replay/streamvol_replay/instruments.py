"""Judge whether what is about to be read as one instrument is several."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.layout.columns import VENUES
from streamvol_replay.layout.roles import Layout
from streamvol_replay.layout.symbol_columns import is_code
from streamvol_replay.levels import Parting, find_parting, moves
from streamvol_replay.report import Report

_KINDS_OF_PRINT = (
    r"(?i)^(reg(ular)?|normal|ok|good|bad|err(or)?|late|odd(.?lot)?|block|cross|auction|otc|dark|off.?book|stub"
    r"|firm|indicative|cancel+ed)$"
)
_OTHER_INSTRUMENT = np.log(2.5)  # Beyond any crash in one tick.


def carried(name: str) -> str:
    """The name under which a file's column travels beside the ticks' own."""
    return f"file:{name}"


@dataclass(frozen=True)
class InstrumentJudge:
    """Looks at rows that have `symbol`, `time`, `price` and some of the file's columns.

    A file without symbols gets them from the column that parts its prices. One that has symbols is refused,
    unless `is_settled` by `--symbol-column`. A doubtful case and a roll get a warning.
    """

    layout: Layout
    is_settled: bool
    report: Report

    def symbol_columns(self, rows: pl.DataFrame, names: list[str], *, is_whole: bool) -> list[str]:
        """Those of `names` that should be the symbol, if any. Rolls count only if `rows` span the whole."""
        if rows.is_empty():
            return []
        sides = [pl.col(side) for side in ("price", "ask") if side in rows.columns]
        symbols = rows["symbol"].n_unique()
        names = [
            name
            for name in names
            if rows.drop_nulls(carried(name)).n_unique(["symbol", carried(name)]) > symbols
        ]
        if not names:
            return []
        rows = rows.filter(pl.all_horizontal((side > 0) & side.is_finite() for side in sides))
        rows = rows.sort("time", maintain_order=True)
        terms = [name for name in names if name in self.layout.terms]
        if any(_returns(rows, name) for name in terms):
            self._object(terms, "it holds several contracts at a time, by", is_sure=True)
            return []
        if parting := find_parting(rows, [carried(name) for name in names]):
            return self._parted(rows, parting, [name for name in names if carried(name) in parting.columns])
        for name in names if is_whole else ():
            if not _returns(rows, name):
                if self._is_next_instrument(rows, name):
                    return [name]
            elif name in self.layout.contract_ids:
                self._object([name], "one symbol has several values at a time in", is_sure=False)
        return []

    def _parted(self, rows: pl.DataFrame, parting: Parting, names: list[str]) -> list[str]:
        values = rows[parting.columns[0]].cast(pl.String)
        is_doubtful = self._could_be_a_trait(values, parting, self.layout.columns.keys[names[0]])
        if is_doubtful or self.layout.symbol or values.has_nulls():
            cause = f"the price leaps by {np.expm1(parting.leap):.1%} back and forth with"
            self._object(names, cause, is_sure=not is_doubtful)
            return []
        return names

    def _could_be_a_trait(self, values: pl.Series, parting: Parting, key: str) -> bool:
        """Late prints, stub quotes, a side or a venue may also stand apart, and have a mark of their own."""
        distinct = values.drop_nulls().unique()
        counts = distinct.cast(pl.Float64, strict=False).to_numpy()
        is_numbering = np.ptp(counts) < 3 * len(counts) or re.search("(id|code|no)$", key)
        are_sizes = (
            (counts < 1000).all() and (counts.min() <= 1 or (counts % 100 == 0).all()) and not is_numbering
        )
        is_rare = parting.minority < 0.15 and not (is_code(distinct) and (distinct.str.len_chars() > 2).all())
        is_mark = values.has_nulls() or (distinct.str.len_chars() == 1).all() or re.fullmatch(VENUES, key)
        could_be_sides = self.layout.symbol and len(distinct) == 2 and not distinct.str.contains(r"\d").any()
        is_near = (is_mark or could_be_sides) and parting.leap < 0.1
        return bool(are_sizes or is_rare or is_near or distinct.str.contains(_KINDS_OF_PRINT).any())

    def _is_next_instrument(self, rows: pl.DataFrame, name: str) -> bool:
        """Whether each value of a column has its time, at a level of its own. Else a roll is announced."""
        value, log_price = pl.col(carried(name)), pl.col("price").log()
        rows = rows.drop_nulls(carried(name))
        turns = rows.select(
            "symbol",
            "time",
            old=value.shift().over("symbol"),
            new=value,
            step=log_price.diff().over("symbol"),
            lasting=(log_price.rolling_median(3).shift(-2) - log_price.rolling_median(3).shift()).over(
                "symbol"
            ),
        ).filter(pl.col("old") != pl.col("new"))
        if turns.is_empty():
            return False
        steps = turns["lasting"].fill_null(turns["step"]).abs()
        if (
            not self.layout.symbol
            and (steps > _OTHER_INSTRUMENT).all()
            and is_code(turns["new"].cast(pl.String))
        ):
            return True
        usual = float(np.quantile(moves(rows, ["symbol"]).drop_nulls().to_numpy(), 0.9))
        if name in self.layout.terms + self.layout.contract_ids or (steps > max(0.002, 5 * usual)).all():
            symbol, time_ns, old, new, step, _ = turns.row(0)
            self.report.warn(
                f"{name} changes from {excerpt(str(old))} to {excerpt(str(new))} within {excerpt(symbol)} at "
                f"{format_rfc3339(time_ns)}, where the price moves {np.expm1(step):+.2%}; "
                f"if that is a roll or another instrument, {self._flag([name])} keeps them apart"
            )
        return False

    def _object(self, names: list[str], cause: str, *, is_sure: bool) -> None:
        cause = f"{cause} {self.layout.columns.listed(names)}"
        if is_sure and not self.is_settled:
            as_one = f", or {self._flag([])} to read them as one" if self.layout.symbol else ""
            raise InputError(f"{cause}; give {self._flag(names)} to keep the instruments apart{as_one}")
        self.report.warn(f"{cause}; if those are several instruments, {self._flag(names)} keeps them apart")

    def _flag(self, names: list[str]) -> str:
        columns = self.layout.columns
        listed = [*self.layout.symbol, *names]
        words = listed if columns.has_header else [name.removeprefix("column ") for name in listed]
        text = ",".join(words)
        return f"--symbol-column {excerpt(text) if ' ' in text else text}"


def _returns(rows: pl.DataFrame, name: str) -> bool:
    """Whether a symbol comes back to a value that it had left."""
    rows = rows.drop_nulls(carried(name))
    value = pl.col(carried(name))
    runs = rows.select(value.ne_missing(value.shift().over("symbol")).sum()).item()
    return bool(runs > rows.n_unique(["symbol", carried(name)]))
