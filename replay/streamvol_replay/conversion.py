"""From the rows of one table to ticks, still in the file's order."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.logs import excerpt
from streamvol_replay.damage import refuse_restarts
from streamvol_replay.duplicates import NO_ID
from streamvol_replay.formats.table import Table, Wanted
from streamvol_replay.instruments import InstrumentJudge, carried
from streamvol_replay.layout.event_columns import CANCELLED, OFF_MARKET
from streamvol_replay.layout.file_names import UNNAMED, dates_in, symbol_in
from streamvol_replay.layout.roles import Layout, find_layout, is_recording
from streamvol_replay.layout.symbol_columns import slow_columns
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import Direction
from streamvol_replay.price_reading import PriceReader
from streamvol_replay.report import Report
from streamvol_replay.rolls import Contracts
from streamvol_replay.sessions import Midnights, Session, find_session
from streamvol_replay.sketch import Sketch
from streamvol_replay.timing import TimeReader
from streamvol_replay.values.epochs import NS_PER_DAY
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.symbols import SymbolCleaner
from streamvol_replay.values.zones import resolve_repeated_hours

_STRUCK_OUT_NS = -(2**63)  # What the daemon records for a time from the future.
_UNSET = "|0|false|n|no|na"


@dataclass(frozen=True)
class Findings:
    """What only the whole of a table shows, and its next reading needs from the start."""

    symbol: tuple[str, ...] = ()
    session: Session | Midnights | None = None
    cancelled: frozenset[int] = frozenset()
    """Hashes of the trades that a row of their own cancels."""


class Converter:
    """Reads `table` into frames of `symbol`, `time` (integer ns), `price`, and perhaps `ask` or `id`.

    With `ask`, `price` is the bid, and NaN in either stands for the one before. A price that cannot be used
    is 0. With `id` come `details`, a hash. `names` are the paths that may hold a date and a symbol, the most
    telling first. If `findings` are new after the last frame, the table must be read again with them.
    """

    def __init__(
        self, table: Table, names: list[str], options: ReadOptions, report: Report, findings: Findings
    ) -> None:
        self._table, self._options, self._report, self.findings = table, options, report, findings
        self._named_days = next(filter(None, map(dates_in, names)), set())
        self.layout = layout = self._find_layout(names)
        self._symbol = options.symbol or next(filter(None, map(self._symbol_in, names)), UNNAMED)
        self._times = TimeReader(table, layout, options, self._named_days, report)
        self._prices = PriceReader(layout, options, report)
        self._cleaner = SymbolCleaner(report, is_csv=bool(table.separator), verbatim=is_recording(table))
        self._carried = layout.terms + layout.contract_ids + layout.unknown
        if symbol := list(findings.symbol) or self._symbol_of_first_rows():
            shown = layout.columns.listed(symbol)
            report.assume(f"{shown} was taken as the symbol, by its prices; --symbol-column overrules")
            self.layout = layout = replace(layout, symbol=symbol)
        if not layout.symbol and not valid_symbol(self._symbol):
            raise InputError(f"--symbol {excerpt(self._symbol)} cannot name an instrument; choose another")
        self.is_unnamed = not layout.symbol and self._symbol == UNNAMED
        slow = slow_columns(layout.columns, layout.unknown, layout.symbol)
        self._carried = [
            name for name in layout.terms + layout.contract_ids + slow if name not in layout.symbol
        ]
        self.contracts = Contracts(layout, self._carried)
        self.factors: pl.DataFrame | None = None
        """Set it to have each contract's prices scaled, as `find_rolls` says."""
        if session := findings.session:
            self._times.session = session.afresh() if isinstance(session, Midnights) else session
            note = report.derive if options.date or options.session_date else report.assume
            note(f"{session.described()}; --session-date overrules")

    def frames(self) -> Iterator[pl.DataFrame]:
        """The ticks. Those in an hour that the clocks repeat come last, when their order has placed them."""
        direction, sketch, repeated = Direction(), Sketch([*map(carried, self._carried)]), []
        for rows in self._table.frames(self._wanted()):
            ticks = self._ticks(rows, self._report)
            direction.follow(ticks["time"])
            if self._carried or "wall" in ticks.columns:
                sketch.add(ticks)
                ticks = self.contracts.adjusted(ticks, self.factors)
                ticks = ticks.drop("wall", *map(carried, self._carried), strict=False)
            if "repeat_ns" in ticks.columns:
                warning = "some times fall in the hour that the clocks skip; is --tz right?"
                ticks = _without(ticks, ticks["repeat_ns"] < 0, self._report, "nonexistent_time", warning)
                repeated.append(ticks.filter(pl.col("repeat_ns") > 0))
                ticks = ticks.filter(repeat_ns=0).drop("repeat_ns")
            yield ticks
        if any(map(len, repeated)):
            newest_first, are_bars = direction.is_newest_first, self.layout.kind == "bars"
            yield resolve_repeated_hours(
                pl.concat(repeated), newest_first=newest_first, are_bars=are_bars, report=self._report
            )
        self._review(sketch.rows(), direction)

    def symbol_names(self) -> list[str]:
        """Those met so far, wanted or not."""
        return self._cleaner.names() if self.layout.symbol else [self._symbol]

    def _find_layout(self, names: list[str]) -> Layout:
        return find_layout(self._table, " ".join(names), self._options, self._report)

    def _symbol_in(self, name: str) -> str | None:
        return symbol_in(name)

    def _with_prices(self, ticks: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        names = zip(("price", "ask"), self.layout.prices, strict=False)
        return ticks.with_columns(self._prices.read(rows[name]).alias(role) for role, name in names)

    def _judge(self) -> InstrumentJudge:
        return InstrumentJudge(self.layout, self._options, self._report)

    def _symbol_of_first_rows(self) -> list[str]:
        """The first rows have every column, so here any of them can be tried."""
        sample = self._table.sample
        if all(sample[name].n_unique() == 1 for name in self._carried):
            return []
        rows = self._ticks(sample, Report())
        return self._judge().symbol_columns(rows, self._carried)

    def _review(self, rows: pl.DataFrame, direction: Direction) -> None:
        """Judge the whole table by its sketch."""
        if symbol := self._judge().symbol_columns(rows, self._carried, rolling=self.contracts.columns):
            self.findings = replace(self.findings, symbol=tuple(symbol), session=None)
            return
        if self.findings.session or "wall" not in rows.columns or not (dating := self._times.dating()):
            return
        is_shuffled = min(direction.back, direction.forward) > max(direction.back, direction.forward, 8) / 4
        if is_shuffled or not (direction.back or dating.given or dating.source == "trading day"):
            return
        rows = rows.drop_nulls("wall")
        rows = rows.reverse() if direction.is_newest_first else rows
        if session := find_session(rows, dating):
            self.findings = replace(self.findings, session=session)
        elif not dating.given:
            refuse_restarts(rows, dating, self._report)

    def _wanted(self) -> Wanted:
        """Each column in use, and the type in which it is quickest to parse."""
        layout = self.layout
        names = [*layout.time.values(), *layout.symbol, *layout.trade_id, *layout.marks.values()]
        names += filter(
            None, [layout.events.column if layout.events else None, layout.offset, layout.conditions]
        )
        wanted: dict[str, type[pl.DataType]] = dict.fromkeys(names + self._carried, pl.String)
        for name in [*layout.time.values(), *layout.trade_id[:1]]:
            is_number = layout.columns.kind(name) in (Kind.EPOCH, Kind.NUMBER)
            if is_number and self._table.sample[name].cast(pl.String).str.contains("^[0-9]{1,19}$").all():
                wanted[name] = pl.Int64
        is_plain = layout.decimal == "point" and not layout.notation
        return wanted | dict.fromkeys(layout.prices, pl.Float64 if is_plain else pl.String)

    def _ticks(self, rows: pl.DataFrame, report: Report) -> pl.DataFrame:
        layout = self.layout
        rows = _chosen(rows, layout, report)
        if is_recording(self._table):
            is_struck = rows[layout.time["time"]].cast(pl.Int64, strict=False).eq_missing(_STRUCK_OUT_NS)
            rows = _without(rows, is_struck, report, "future_time")
        ticks = self._times.read(rows).rechunk().with_columns(symbol=self._symbols(rows))
        ticks = self._with_prices(ticks, rows)
        if layout.events and layout.events.bid:
            is_bid, price = pl.lit(_matches(rows[layout.events.column], layout.events.bid)), pl.col("price")
            ticks = ticks.with_columns(
                price=pl.when(is_bid).then(price).otherwise(np.nan),
                ask=pl.when(is_bid).then(np.nan).otherwise(price),
            )
        if layout.trade_id:
            ticks = ticks.with_columns(
                id=_ids(rows[layout.trade_id[0]]), details=_hash(rows, layout.trade_id[1:])
            )
        if self._carried:
            ticks = ticks.with_columns(rows[name].alias(carried(name)) for name in self._carried)
        if status := layout.marks.get("cancelled"):
            is_cancelled = self._cancelled(ticks, _matches(rows[status], CANCELLED))
            ticks, rows = _without(ticks, is_cancelled, report, "cancelled"), rows.filter(~is_cancelled)
        if ticks["time"].has_nulls():
            is_bad = ticks["time"].is_null()
            cells = rows.filter(is_bad).select(layout.time.values()).head(1).cast(pl.String).row(0)
            warning = f"a time cannot be read: {excerpt(' '.join(cell or '' for cell in cells))}"
            ticks = _without(ticks, is_bad, report, "bad_time", warning)
        if layout.symbol:
            warning = "a symbol is blank, too long or not printable"
            ticks = _without(ticks, ticks["symbol"].is_null(), report, "bad_symbol", warning)
            if self._options.symbol:
                ticks = _without(ticks, ticks["symbol"] != self._options.symbol, report, "other_symbol")
        if layout.vendor.unchanged and not layout.has_quotes:
            ticks = _without(ticks, ticks["price"].is_nan(), report, "not_a_trade")
        return ticks

    def _cancelled(self, ticks: pl.DataFrame, is_marked: pl.Series) -> pl.Series:
        """The marked rows, and the trades of the same day whose id and price they repeat."""
        if "id" not in ticks.columns or not (is_marked.any() or self.findings.cancelled):
            return is_marked
        hashes = ticks.select("symbol", "id", "price", pl.col("time") // NS_PER_DAY).hash_rows()
        known = self.findings.cancelled.union(hashes.filter(is_marked & (ticks["id"] > 0)))
        self.findings = replace(self.findings, cancelled=known)
        return is_marked | hashes.is_in(pl.Series(list(known), dtype=pl.UInt64).implode())

    def _symbols(self, rows: pl.DataFrame) -> pl.Series | pl.Expr:
        if not self.layout.symbol:
            return pl.lit(self._symbol)
        root, *suffixes = (rows[name].cast(pl.String) for name in self.layout.symbol)
        for suffix in suffixes:
            root = root.str.strip_chars() + ("." + suffix.str.strip_chars().replace("", None)).fill_null("")
        return self._cleaner.clean(root)


def _chosen(rows: pl.DataFrame, layout: Layout, report: Report) -> pl.DataFrame:
    """The rows that the vendor offers as good trades or quotes."""
    if events := layout.events:
        reason = "not_a_quote" if events.bid else "not_a_trade"
        rows = _without(rows, ~_matches(rows[events.column], events.wanted), report, reason)
    for reason, name in layout.marks.items():
        if reason != "cancelled":
            rows = _without(rows, ~_matches(rows[name], _UNSET) & rows[name].is_not_null(), report, reason)
    if layout.conditions:
        is_off = _matches(rows[layout.conditions], f".*{OFF_MARKET}.*")
        rows = _without(rows, is_off, report, "sale_condition")
    return rows


def _without(
    rows: pl.DataFrame, unwanted: pl.Series, report: Report, reason: str, warning: str | None = None
) -> pl.DataFrame:
    report.skip(reason, count := int(unwanted.sum()), warning)
    return rows.filter(~unwanted) if count else rows


def _matches(cells: pl.Series, pattern: str) -> pl.Series:
    """Whatever the case, and whether 4 is written 04 or 4.0."""

    def code(text: str) -> str:
        try:
            return f"{float(text.replace(',', '.')):g}"
        except ValueError:
            return text.strip().lower()

    cells = cells.cast(pl.String)
    matching = [text for text in cells.drop_nulls().unique() if re.fullmatch(pattern, code(text))]
    return cells.is_in(matching).fill_null(False)


def _ids(cells: pl.Series) -> pl.Series:
    """Ids as integers, for which text is hashed."""
    ids = cells.cast(pl.Int64, strict=False)
    if ids.null_count() > cells.null_count():
        text = cells.cast(pl.String).str.strip_chars().replace("", None)
        hashes = (text.hash() // 4).cast(pl.Int64).set(text.is_null(), None)
        ids = text.cast(pl.Int64, strict=False).fill_null(hashes)
    return ids.fill_null(NO_ID)


def _hash(rows: pl.DataFrame, names: list[str]) -> pl.Series | pl.Expr:
    if not names:
        return pl.lit(0, pl.Int64)
    cells = pl.col(names).cast(pl.String).str.strip_chars().fill_null("")
    return rows.select(cells).hash_rows().reinterpret(signed=True)
