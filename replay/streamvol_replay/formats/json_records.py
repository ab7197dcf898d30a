"""JSON Lines, and JSON documents that are one array of records."""

import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import msgspec
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_NESTING
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.table import SAMPLE_ROWS, NotATableError, Table, Wanted, distinct_names
from streamvol_replay.formats.text import Text
from streamvol_replay.report import Report

MAX_DOCUMENT_BYTES = 64 * 1024 * 1024
MAX_KEYS = 256

_BATCH_RECORDS = 20_000
_WRAPPERS = {
    "bars",
    "data",
    "hd",
    "payload",
    "prices",
    "quotes",
    "result",
    "results",
    "tick",
    "ticks",
    "trade",
    "trades",
}
_TOO_DEEP = f"nested over {MAX_NESTING} deep"
_LONG_LIST = 30
_NESTED = frozenset((dict, list))
_PRICE_KEY = re.compile(r"(?i)price|px|bid|ask|^(last|mid|[pab]|[ab]p)$")
_TIME_KEY = re.compile(r"(?i)time|date|^(t|ts|dt|ts_.*|.*(_|ed)at)$")
_TIME = re.compile(r"1\d{9}|\d{4}-\d\d-\d\d")
_ID_KEY = re.compile(r"(?i)id$|seq|^i$|expir|vol|size|qty|amount")
_SYMBOL = re.compile(r"[A-Z0-9][A-Z0-9./_-]+|[a-z0-9]+([/_-][a-z]+|usdt?|eur|btc)")
_START = re.compile(r'(?:\s*(?:```|//|#).*\n)*\s*(?:\{\s*"|\[\s*[-{\["\d])')
_NOT_A_NUMBER = re.compile(rb"(?<=[:,\[ ])-?(?:NaN|Infinity)(?=\s*[,}\]])")
# Fractions stay text: a time in seconds has more digits than a float holds.
_DECODER = msgspec.json.Decoder(float_hook=str)
_FAULTS = (msgspec.DecodeError, RecursionError, ValueError)

Record = dict[str, Any]


def is_json(text: Text) -> bool:
    """Whether the text starts as JSON records do."""
    return _START.match(text.head[:4096]) is not None and not re.match(r"\[\d{4}-\d\d-", text.head)


class JsonRecords(Table):
    """Objects, whose nested keys become `outer.inner`, or arrays, whose items are numbered."""

    def __init__(self, text: Text) -> None:
        self._text = text
        lines = [line for line in text.head.split("\n", 50)[:50] if line.strip()]
        self._is_document = not any(line[0] in "{[" and _decoded(line.encode()) for line in lines)
        self.format = "JSON" if self._is_document else "JSON Lines"
        with closing(self._records(trial := Report(), quiet=True)) as records:
            first = list(islice(records, SAMPLE_ROWS))
        counts = Counter(key for record in first for key in record)
        common = {key for key, _ in counts.most_common(MAX_KEYS)}
        keys = [key for key in counts if key in common]
        if not keys:
            raise NotATableError("; ".join(["the JSON holds no records", *trial.warnings]))
        if {"t", "p", "x"} <= set(keys) and "u" not in keys:
            keys.append("u")  # Alpaca writes it only on the rare trades that it withdraws.
        self._keys = dict(zip(distinct_names(keys), keys, strict=True))
        self.has_header = keys[0] != "column 1"
        self.sample = self._frame(first, self._keys)

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        report = Report() if quiet else self._text.member.report
        records = self._records(report, quiet=quiet)
        while batch := list(islice(records, _BATCH_RECORDS)):
            report.rows += len(batch)
            yield self._frame(batch, wanted)

    def _frame(self, records: list[Record], names: Iterable[str]) -> pl.DataFrame:
        def column(key: str) -> list[str | None]:
            return [None if (value := record.get(key)) in (None, "") else str(value) for record in records]

        columns = (pl.Series(name, column(self._keys[name]), pl.String) for name in names)
        return pl.DataFrame([_without_dotnet_marks(cells) for cells in columns])

    def _records(self, report: Report, *, quiet: bool) -> Generator[Record, None, None]:
        if self._is_document:
            yield from _records_in(self._document(quiet=quiet))
            return
        for block in self._text.line_blocks(quiet=quiet):
            for line in block.split(b"\n"):
                value = _decoded(line)
                if _is_too_deep(value, line):
                    report.rows += 1
                    report.skip("malformed", 1, f"a line is {_TOO_DEEP}")
                elif isinstance(value, dict | list):
                    yield from _records_in(value)
                elif line.strip(b" \t[]") and not line.startswith((b"```", b"//", b"#")):
                    report.rows += 1
                    if block.endswith(b"\n"):
                        report.skip("malformed", 1, f"a line is not a JSON record: {excerpt(line)}")
                    else:
                        report.skip("cut_off", 1, f"the last line is cut off (truncated): {excerpt(line)}")

    def _document(self, *, quiet: bool) -> Any:
        document = bytearray()
        for piece in self._text.pieces(quiet=quiet):
            document += piece
            if len(document) > MAX_DOCUMENT_BYTES:
                raise InputError(f"a JSON document is over {MAX_DOCUMENT_BYTES >> 20} MiB; use JSON Lines")
        text = re.sub(rb"(?m)^(```|//|#).*", b"", document)
        # jq prints one indented object after another.
        value = _decoded(text) or _decoded(b"[%b]" % text.replace(b"\n}\n{", b"},{"))
        if not isinstance(value, dict | list):
            raise InputError("the JSON is cut off (truncated) or malformed; fetch or export it again")
        if _is_too_deep(value, text):
            raise InputError(f"the JSON is {_TOO_DEEP}; export the ticks alone")
        return value


def _without_dotnet_marks(cells: pl.Series) -> pl.Series:
    """.NET writes an epoch as `/Date(1710424800340)/`."""
    is_marked = len(cells) and (cells[0] or "").startswith("/Date(")
    return cells.str.replace(r"^/Date\((\d+).*", "$1") if is_marked else cells


def _decoded(line: bytes) -> Any:
    """The value on a line, or None. Python writes NaN, and an array's lines end in commas."""
    try:
        return _DECODER.decode(line)
    except _FAULTS:
        try:
            mended = re.sub(rb",\s*(?=[}\]]?\s*$)", b"", line[-64:])
            return _DECODER.decode(_NOT_A_NUMBER.sub(b"null", line[:-64] + mended))
        except _FAULTS:
            return None


def _is_too_deep(value: Any, text: bytes) -> bool:
    """Whether `value`, decoded from `text`, is nested beyond the limit."""
    if text.count(b"{") + text.count(b"[") <= MAX_NESTING or type(value) not in _NESTED:
        return False
    level = [value]
    for _ in range(MAX_NESTING):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if type(item) in _NESTED]
    return bool(level)


def _records_in(value: Any) -> list[Record]:
    """The records in one JSON value: itself, its items, its lists of ticks, or the rows of its columns."""
    if isinstance(value, list):
        items = value if value and isinstance(value[0], dict | list) else [value]
        if _is_envelope(items[0]) or _is_envelope(items[-1]):
            return [record for item in items if isinstance(item, dict) for record in _records_in(item)]
        return [_flat(item) for item in items if item and isinstance(item, dict | list)]
    if _NESTED.isdisjoint(map(type, value.values())):
        return [value]
    if rows := _named_rows(value):
        return rows
    for key in sorted(_WRAPPERS & value.keys()):
        if lists := _lists_of_ticks(value[key]):
            records = [label | record for label, items in lists for record in _records_in(items)]
            return _in_envelope(value, key, records)
    if rows := _rows_of_columns(value):
        return rows
    if _is_tick(flat := _flat(value)):
        return [flat]
    # An envelope, then: the ticks are the most records under any one key, however deep.
    inner = {key: _records_in(item) for key, item in value.items() if _holds_records(item)}
    inner = {key: records for key, records in inner.items() if records and _could_be_ticks(key, records[0])}
    is_alike = len({frozenset(records[0]) for records in inner.values()}) == 1
    if len(inner) > 1 and is_alike and all(map(_SYMBOL.fullmatch, inner)):
        return [{"symbol": key} | record for key, records in inner.items() for record in records]
    key = max(inner, key=lambda key: len(inner[key]), default="")
    return _in_envelope(value, key, inner[key]) if key else [flat]


def _is_tick(record: Record) -> bool:
    return any(map(_PRICE_KEY.search, record)) and any(map(_TIME_KEY.search, record))


def _is_time(key: str, value: Any) -> bool:
    """By its name, or by its value if it is no id."""
    return bool(_TIME_KEY.search(key) or (_TIME.match(str(value)) and not _ID_KEY.search(key)))


def _is_envelope(item: Any) -> bool:
    return isinstance(item, dict) and _holds_records(item) and not _is_tick(_flat(item))


def _could_be_ticks(key: str, record: Record) -> bool:
    """The levels of a book have no times of their own."""
    has_time = any(map(_TIME_KEY.search, record)) or any(_TIME.match(str(item)) for item in record.values())
    return has_time or re.search("(?i)trade|fill|deal|tick", key) is not None


def _holds_records(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_records, value.values())) or _is_long(value)
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _is_long(value: Any) -> bool:
    """Whether an object has a list in it that is longer than any within one tick, but for a book."""
    if not isinstance(value, dict):
        return False
    items = (item for key, item in value.items() if key not in ("bids", "asks"))
    return any(len(item) >= _LONG_LIST if isinstance(item, list) else _is_long(item) for item in items)


def _in_envelope(envelope: Record, key: str, records: list[Record]) -> list[Record]:
    """`records` with what their envelope says of them. Its time, its price and its id are not theirs."""
    outer = _flat({name: item for name, item in envelope.items() if name != key})
    for is_of_kind in (_is_time, lambda name, _: _PRICE_KEY.search(name)):
        if records and any(is_of_kind(*entry) for entry in records[0].items()):
            outer = {name: item for name, item in outer.items() if not is_of_kind(name, item)}
    outer.pop("id", None)
    return [outer | record for record in records] if outer else records


def _named_rows(value: Record) -> list[Record]:
    """The rows of an object that has a list of names and a list of lists, as pandas' `split` has."""
    names = value.get("columns") or value.get("fields")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return []
    tables = (
        item for item in value.values() if isinstance(item, list) and item and isinstance(item[0], list)
    )
    rows = next(tables, [])
    return [_flat(dict(zip(names, row, strict=False))) for row in rows if isinstance(row, list)]


def _lists_of_ticks(value: Any) -> list[tuple[Record, list[Any]]]:
    """One list, or a list under each symbol."""
    if not isinstance(value, dict):
        return [({}, value)] if isinstance(value, list) else []
    named = ((key, items) for key, items in value.items() if len(key) > 1 and key.isupper())
    return [({"symbol": key}, items) for key, items in named if isinstance(items, list)]


def _rows_of_columns(value: Record) -> list[Record]:
    """The rows of an object that holds columns: lists or, from pandas, objects keyed by row."""
    columns = {
        key: list(item.values()) if isinstance(item, dict) else item
        for key, item in value.items()
        if isinstance(item, list) or (isinstance(item, dict) and next(iter(item), "").isdigit())
    }
    if len(columns) < 2 or len(lengths := set(map(len, columns.values()))) > 1:
        return []
    if all(items and isinstance(items[0], dict) for items in columns.values()):
        return []  # Lists of records.
    outer = _flat({key: item for key, item in value.items() if key not in columns})
    if lengths.pop() < 20 and any(re.match(r"\d", str(item)) for item in outer.values()):
        return []  # One tick, with lists of conditions.
    rows = [_flat(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return _in_envelope(outer, "", rows)


def _flat(value: Record | list[Any], prefix: str = "", depth: int = 0) -> Record:
    if isinstance(value, list):
        value = {f"column {place}": item for place, item in enumerate(value, 1)}
    record = {}
    for key, item in value.items():
        if key in ("bids", "asks") and isinstance(item, list) and item:  # The best level stands for a book.
            item = {"price": item[0][0]} if isinstance(item[0], list) and item[0] else item[0]
        if not isinstance(item, dict | list):
            record[prefix + key] = item
        elif isinstance(item, dict) and depth < 3:
            record |= _flat(item, prefix if key in _WRAPPERS else f"{prefix}{key}.", depth + 1)
    return record
