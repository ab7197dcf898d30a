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
from streamvol_replay.levels import WIDEST_SPREAD, Parting, find_parting, moves
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.splits import LONG_PAUSE_NS, OTHER_INSTRUMENT_RATIO

_KINDS_OF_PRINT = (
    r"(?i)^(reg(ular)?|normal|ok|good|bad|err(or)?|late|odd(.?lot)?|block|cross|auction|otc|dark|off.?book|stub"
    r"|firm|indicative|cancel+ed)$"
)
_RARE_SHARE = 0.15


def carried(name: str) -> str:
    """The name under which a file's column travels beside the ticks' own."""
    return f"file:{name}"


@dataclass(frozen=True)
class InstrumentJudge:
    """Looks at rows that have `symbol`, `time`, `price` and some of the file's columns.

    A file without symbols gets them from the column that parts its prices. One that has symbols is refused,
    unless a flag settles it. Rare or small leaps that go with a doubtful column get a warning.
    """

    layout: Layout
    options: ReadOptions
    report: Report

    def symbol_columns(
        self, rows: pl.DataFrame, names: list[str], rolling: list[str] | None = None
    ) -> list[str]:
        """Those of `names` that should be the symbol, if any.

        Give `rolling`, the columns whose changes are known as rolls, if `rows` span the whole table.
        """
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
        if rolling is None:
            return []
        for name in names:
            if not _returns(rows, name):
                if self._is_next_instrument(rows, name, may_roll=any(each in names for each in rolling)):
                    return [name]
            elif name in self.layout.contract_ids:
                self._object([name], "one symbol has several values at a time in", is_sure=False)
        return []

    def _parted(self, rows: pl.DataFrame, parting: Parting, names: list[str]) -> list[str]:
        values = rows[parting.columns[0]].cast(pl.String)
        is_doubtful = self._could_be_a_trait(values, parting, self.layout.columns.keys[names[0]])
        if is_doubtful or self.layout.symbol or values.has_nulls():
            cause = f"the price leaps by {np.expm1(parting.leap):.1%} back and forth with"
            is_harmful = parting.leap > WIDEST_SPREAD and parting.minority > _RARE_SHARE
            self._object(names, cause, is_sure=is_harmful or not is_doubtful)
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
        is_rare = parting.minority < _RARE_SHARE and not (
            is_code(distinct) and (distinct.str.len_chars() > 2).all()
        )
        is_mark = values.has_nulls() or (distinct.str.len_chars() == 1).all() or re.fullmatch(VENUES, key)
        could_be_sides = self.layout.symbol and len(distinct) == 2 and not distinct.str.contains(r"\d").any()
        is_near = (is_mark or could_be_sides) and parting.leap < 0.1
        return bool(are_sizes or is_rare or is_near or distinct.str.contains(_KINDS_OF_PRINT).any())

    def _is_next_instrument(self, rows: pl.DataFrame, name: str, *, may_roll: bool) -> bool:
        """Whether each value of a column has its time, at a level of its own. A leap is questioned."""
        value, log_price = pl.col(carried(name)), pl.col("price").log()
        rows = rows.drop_nulls(carried(name))
        turns = rows.select(
            "symbol",
            "time",
            old=value.shift().over("symbol"),
            new=value,
            step=log_price.diff().over("symbol"),
            pause_ns=pl.col("time").diff().over("symbol"),
            lasting=(log_price.rolling_median(3).shift(-2) - log_price.rolling_median(3).shift()).over(
                "symbol"
            ),
        ).filter(pl.col("old") != pl.col("new"))
        if turns.is_empty():
            return False
        steps = turns["lasting"].fill_null(turns["step"]).abs()
        if (
            not self.layout.symbol
            and (steps > np.log(OTHER_INSTRUMENT_RATIO)).all()
            and is_code(turns["new"].cast(pl.String))
        ):
            return True
        usual = float(np.quantile(moves(rows, ["symbol"]).drop_nulls().to_numpy(), 0.9))
        if (
            not may_roll
            and (steps > max(0.002, 5 * usual)).all()
            and (turns["pause_ns"] < LONG_PAUSE_NS).any()
        ):
            symbol, time_ns, old, new, step, *_ = turns.row(0)
            cause = (
                f"{excerpt(symbol)} moves {np.expm1(step):+.2%} at {format_rfc3339(time_ns)}, "
                f"as {excerpt(str(old))} changes to {excerpt(str(new))} in"
            )
            # A word such as "halted", or a short mark, tells of the market's state.
            values = turns["new"].cast(pl.String)
            self._object([name], cause, is_sure=is_code(values) and (values.str.len_chars() > 2).all())
        return False

    def _object(self, names: list[str], cause: str, *, is_sure: bool) -> None:
        cause = f"{cause} {self.layout.columns.listed(names)}"
        if is_sure and not (self.options.symbol_column or self.options.leaps):
            raise InputError(
                f"{cause}; give {self._flag(names)} to keep the instruments apart, "
                "or --leaps keep to read them as one"
            )
        self.report.has_blamed_a_column = True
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
