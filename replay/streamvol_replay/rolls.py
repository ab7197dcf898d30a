"""Take the step in price out of a symbol that rolls from one contract to the next.

Earlier contracts are scaled by the ratio at each roll, so that the newest keeps its own prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import NS_PER_SECOND, format_rfc3339
from streamvol_replay.instruments import carried
from streamvol_replay.layout.roles import Layout
from streamvol_replay.splits import LONG_PAUSE_NS, PRICE_COLUMNS

_CONTRACT_NAME = r"^([A-Z0-9]{0,3}[A-Z][FGHJKMNQUVXZ]\d\d?|[A-Za-z]{1,3}\d\d(0[1-9]|1[0-2]))$"  # ESH4, rb2405
_CONTINUOUS_SYMBOL = r"\.[cnv]\.\d+$"  # Databento's.
_KEY = ("symbol", "contract")


class Contracts:
    """Follows the contracts in one table. `columns` name them, and are empty if none of `names` does.

    `spans` has a row for each symbol and contract, with the times and prices of its first and last ticks.
    """

    def __init__(self, layout: Layout, names: list[str]) -> None:
        sample = layout.columns.sample
        coded = [name for name in names if sample[name].cast(pl.String).str.contains(_CONTRACT_NAME).all()]
        sure = [name for name in names if name in layout.terms] or coded[:1]
        self.columns = sure or [name for name in names if name in layout.contract_ids][:1]
        self._is_sure = bool(sure)
        self._flag = ",".join([*layout.symbol, *self.columns]).replace("column ", "")
        self.spans: pl.DataFrame | None = None

    def adjusted(self, ticks: pl.DataFrame, factors: pl.DataFrame | None) -> pl.DataFrame:
        """Take in the next `ticks`, and give them with their prices times their contract's factor."""
        if not self.columns:
            return ticks
        names = pl.col(map(carried, self.columns)).cast(pl.String).str.strip_chars()
        contract = pl.concat_str(names, separator=",", ignore_nulls=True).replace("", None)
        named = ticks.with_columns(contract=contract)
        if named["contract"].has_nulls():
            named = named.with_columns(pl.col("contract").forward_fill().backward_fill().over("symbol"))
        sides = [pl.col(side) for side in ("price", "ask") if side in ticks.columns]
        priced = named.filter(pl.col("contract").is_not_null(), *(side > 0 for side in sides))
        if priced["time"].is_sorted() and all(len(priced[name].rle()) == 1 for name in _KEY):
            priced = priced[[0, -1]]  # The usual frame, of one contract.
        self._follow(priced.with_columns(price=pl.mean_horizontal(side.fill_nan(None) for side in sides)))
        if factors is None:
            return ticks
        factor = named.join(factors, _KEY, "left", maintain_order="left")["factor"].fill_null(1.0)
        return ticks.with_columns(pl.col(name) * factor for name in PRICE_COLUMNS if name in ticks.columns)

    def _follow(self, ticks: pl.DataFrame) -> None:
        # A bar's `price` is its close.
        first = (
            pl.when(pl.col("open").fill_nan(0) > 0).then("open").otherwise("price")
            if "open" in ticks
            else "price"
        )
        spans = ticks.drop_nulls("price").select(
            *_KEY, first_ns="time", last_ns="time", first_price=first, last_price="price"
        )
        spans = _joined(spans if self.spans is None else pl.concat([self.spans[spans.columns], spans]), _KEY)
        self.spans = spans.with_columns(
            is_sure=pl.col("symbol").str.contains(_CONTINUOUS_SYMBOL) | self._is_sure,
            column=pl.lit(",".join(self.columns)),
            flag=pl.lit(self._flag),
        )


@dataclass(frozen=True)
class Rolls:
    """For each file a frame of `symbol`, `contract` and `factor`, or None; and a note for each roll."""

    factors: list[pl.DataFrame | None]
    notes: list[str] = field(default_factory=list)


def find_rolls(files: Sequence[Sequence[pl.DataFrame]], *, is_settled: bool) -> Rolls:
    """The rolls within and between `files`, each given as the `Contracts.spans` of its tables.

    Contracts that trade side by side under one symbol are refused, unless `is_settled` by `--symbol-column`.
    A bare id that changes overnight is no roll, since some vendors number their shares anew each day.
    """
    parts = [spans.with_columns(file=place) for place, tables in enumerate(files) for spans in tables]
    if not parts or not pl.concat(spans["symbol"] for spans in parts).is_duplicated().any():
        return Rolls([None] * len(files))
    spans = pl.concat(parts).sort("symbol", "first_ns", "last_ns").with_columns(run=pl.struct(_KEY).rle_id())
    runs = _joined(spans, ("run",), "symbol", "contract", "is_sure", "column", "flag").sort("run")
    runs = runs.with_columns(
        old=pl.col("contract").shift().over("symbol"),
        pause_ns=pl.col("first_ns") - pl.col("last_ns").shift().over("symbol"),
        ratio=pl.col("first_price") / pl.col("last_price").shift().over("symbol"),
    )
    overlaps = pl.col("pause_ns") < -NS_PER_SECOND
    if not is_settled:
        for run in runs.filter(overlaps, "is_sure").head(1).iter_rows(named=True):
            raise InputError(
                f"{excerpt(run['symbol'])} has several contracts at a time, by {run['column']}; "
                f"give --symbol-column {run['flag']} to keep the instruments apart"
            )
    is_roll = (pl.col("is_sure") | (pl.col("pause_ns") < LONG_PAUSE_NS)) & pl.col("old").is_not_null()
    runs = runs.with_columns(ratio=pl.when(is_roll & ~overlaps.any().over("symbol")).then("ratio"))
    later = pl.col("ratio").shift(-1).fill_null(1.0).cum_prod(reverse=True).over("symbol")
    scaled = spans.join(runs.select("run", factor=later), "run").filter(pl.col("factor") != 1)
    by_file = scaled.unique(["file", *_KEY], keep="last", maintain_order=True).partition_by(
        "file", as_dict=True
    )
    return Rolls(
        [
            by_file[place,].select(*_KEY, "factor") if (place,) in by_file else None
            for place in range(len(files))
        ],
        [_note(**run) for run in runs.drop_nulls("ratio").head(50).iter_rows(named=True)],
    )


def _joined(spans: pl.DataFrame, keys: Sequence[str], *others: str) -> pl.DataFrame:
    last_ns = pl.col("last_ns")
    return spans.group_by(keys, maintain_order=True).agg(
        pl.col("first_ns").min(),
        last_ns.max(),
        pl.col("first_price").get(pl.col("first_ns").arg_min()),
        pl.col("last_price").filter(last_ns == last_ns.max()).last(),
        *(pl.col(name).first() for name in others),
    )


def _note(symbol: str, column: str, old: str, contract: str, first_ns: int, ratio: float, **_: object) -> str:
    return (
        f"{excerpt(symbol)} rolls at {format_rfc3339(first_ns)}, where {column} changes from "
        f"{excerpt(old)} to {excerpt(contract)}; earlier prices are adjusted by {ratio - 1:+.2%}, "
        "unless --leaps keep"
    )
