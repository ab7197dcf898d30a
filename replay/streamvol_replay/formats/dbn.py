"""Databento's binary encoding, under the column names of its CSV export."""

import datetime as dt
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from operator import attrgetter
from typing import Any

import databento_dbn as dbn
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.archives import Member
from streamvol_replay.formats.table import SAMPLE_ROWS, Table, Wanted
from streamvol_replay.report import Report

_EVENTS = (dbn.TradeMsg, dbn.MBP1Msg, dbn.MBP10Msg, dbn.MBOMsg, dbn.CMBP1Msg)
_SAMPLED_QUOTES = (dbn.BBOMsg, dbn.CBBOMsg)
_EVENT_SCHEMA = {"symbol": pl.String, "ts_event": pl.UInt64, "action": pl.String, "price": pl.Int64}
_EVENT_SCHEMA |= {"instrument_id": pl.UInt32}
_QUOTE_SCHEMA = {"symbol": pl.String, "ts_recv": pl.UInt64, "bid_px_00": pl.Int64, "ask_px_00": pl.Int64}
_QUOTE_SCHEMA |= {"instrument_id": pl.UInt32}
_BAR_FIELDS = ("ts_event", "open", "high", "low", "close", "volume", "instrument_id")
_BAR_SCHEMA = {"symbol": pl.String, "rtype": pl.UInt8} | dict.fromkeys(_BAR_FIELDS, pl.Int64)
_NS_PER_DAY = 86_400 * 10**9
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()


class Dbn(Table):
    """The records of any schema that carries trades, or else sampled best bids and offers, or bars."""

    format = "DBN"

    def __init__(self, member: Member) -> None:
        self._member = member
        with closing(self._frames(Report(), quiet=True)) as frames:
            first = next((frame for frame in frames if frame.height), None)
        if first is None:
            raise InputError("it has no trades; ask for the schema trades, tbbo, mbp-1, mbp-10 or mbo")
        self.sample = first.head(SAMPLE_ROWS)

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        for frame in self._frames(Report() if quiet else self._member.report, quiet=quiet):
            yield frame.select(list(wanted))

    def _frames(self, report: Report, *, quiet: bool) -> Generator[pl.DataFrame, None, None]:
        symbols, quotes, bars = _Symbols(), False, False
        for records in self._records(report, quiet=quiet):
            rows: list[tuple[object, ...]] = []
            for record in records:
                if isinstance(record, dbn.Metadata):
                    symbols.learn(record)
                    quotes = "bbo-" in str(record.schema)
                    bars = "ohlcv-" in str(record.schema)
                    report.rows -= 1
                    continue
                if isinstance(record, dbn.SymbolMappingMsg):
                    symbols.live[record.instrument_id] = record.stype_out_symbol
                if bars and isinstance(record, dbn.OHLCVMsg):
                    rows.append((symbols.of(record), int(record.rtype), *attrgetter(*_BAR_FIELDS)(record)))
                elif quotes and isinstance(record, _SAMPLED_QUOTES):
                    best = record.levels[0]
                    rows.append(
                        (symbols.of(record), record.ts_recv, best.bid_px, best.ask_px, record.instrument_id)
                    )
                elif not quotes and not bars and isinstance(record, _EVENTS) and str(record.action) == "T":
                    rows.append(
                        (symbols.of(record), record.ts_event, "T", record.price, record.instrument_id)
                    )
                else:
                    report.skip("not_a_trade", 1)
            report.rows += len(records)
            schema = _BAR_SCHEMA if bars else _QUOTE_SCHEMA if quotes else _EVENT_SCHEMA
            yield pl.DataFrame(rows, schema, orient="row")

    def _records(self, report: Report, *, quiet: bool) -> Iterator[list[Any]]:
        decoder, started = dbn.DBNDecoder(), False
        for block in self._member.blocks(quiet=quiet):
            try:
                decoder.write(block)
                records = decoder.decode()
            except BaseException as error:
                # A panic in Rust arrives as a class that cannot be imported.
                if isinstance(error, KeyboardInterrupt | SystemExit):
                    raise
                raise InputError(f"the DBN is damaged or too new ({error}); fetch it again") from error
            started = started or bool(records)
            yield records
        if not started:
            raise InputError("the DBN is cut off (truncated) in its metadata; fetch it again")
        if decoder.buffer():
            report.rows += 1
            report.skip("cut_off", 1, "the last record is cut off (truncated)")


class _Symbols:
    """Names instruments, whose numbers hold for a range of days only."""

    def __init__(self) -> None:
        self.live: dict[int, str] = {}
        self._intervals: dict[str, list[tuple[int, int, str]]] = {}

    def learn(self, metadata: Any) -> None:
        for symbol, intervals in sorted(metadata.mappings.items()):
            starts = Counter(interval["start_date"] for interval in intervals)
            for interval in intervals:
                number, start, end = interval["symbol"], interval["start_date"], interval["end_date"]
                # A parent symbol stands for several contracts at once, which must stay apart.
                name = symbol if starts[start] == 1 else f"{symbol}.{number}"
                days = start.toordinal() - _EPOCH_DAY, end.toordinal() - _EPOCH_DAY
                self._intervals.setdefault(number, []).append((*days, name))

    def of(self, record: Any) -> str:
        time_ns = record.ts_event if isinstance(record, dbn.OHLCVMsg) else record.ts_recv
        number, day = record.instrument_id, time_ns // _NS_PER_DAY
        for start, end, name in self._intervals.get(str(number), ()):
            if start <= day < end:
                return name
        return self.live.get(number, str(number))
