"""From a stream of bytes, cut anywhere, to ticks. Each line holds JSON or separated values."""

import codecs
import csv
from collections import Counter
from collections.abc import Iterator

import msgspec

from streamvol_connectors.drops import count_drop
from streamvol_connectors.limits import MAX_LINE_BYTES, valid_symbol
from streamvol_connectors.tick_parser import WireTick, parse_message
from streamvol_connectors.wire import Row, tick_row

_SYNONYMS = {"timestamp": "time", "time_ns": "time"}


class LineDecoder:
    """Reads one sender's lines: `SYMBOL,TIME,PRICE[,SEQ]`, the columns that a header names, or JSON.

    With `symbol`, ticks that name none belong to it, and plain lines are `TIME,PRICE[,SEQ]`.
    """

    def __init__(self, drops: Counter[str], origin: str, symbol: str | None = None) -> None:
        self._drops = drops
        self._origin = origin
        self._symbol = symbol
        self._columns = ["time", "price", "seq"] if symbol else ["symbol", "time", "price", "seq"]
        self._fewest_cells = len(self._columns) - 1
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[tuple[str, Row]]:
        """The symbol and values of each tick in the lines that `data` completes."""
        *lines, rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[: MAX_LINE_BYTES + 1]  # Enough to know that the line is too long.
        return (tick for line in lines for tick in self._read(line))

    def finish(self, trust_last_line: bool) -> Iterator[tuple[str, Row]]:
        """Deal with a last line that has no line end. Cut short, 101.25 would read as a price of 10."""
        if not trust_last_line and self._rest.strip() and not self._rest.rstrip().endswith((b"}", b"]")):
            self._drop("cut_off", self._rest)
            self._rest = b""
        return self.feed(b"\n")

    def _read(self, line: bytes) -> Iterator[tuple[str, Row]]:
        if len(line) > MAX_LINE_BYTES:
            self._drop("long_line", line)
            return
        line = line.removeprefix(codecs.BOM_UTF8).strip()
        if not line or line.startswith(b"#"):
            return
        is_json = line.startswith((b"{", b"["))
        for tick in parse_message(line, self._drops, self._origin) if is_json else self._separated(line):
            symbol = self._symbol if tick.symbol is None else tick.symbol
            if not isinstance(symbol, str) or not valid_symbol(symbol):
                self._drop("bad_symbol", line)
            elif row := tick_row(tick, line, self._drops, self._origin):
                yield symbol, row

    def _separated(self, line: bytes) -> list[WireTick]:
        try:
            cells = _cells(line.decode())
        except (UnicodeDecodeError, csv.Error):
            cells = []
        if self._take_header(cells):
            return []
        if not self._fewest_cells <= len(cells) <= len(self._columns):
            self._drop("malformed", line)
            return []
        fields = {name: cell for name, cell in zip(self._columns, cells, strict=False) if cell}
        try:
            return [msgspec.convert(fields, WireTick, strict=False)]
        except msgspec.ValidationError:
            self._drop("bad_tick", line)
            return []

    def _take_header(self, cells: list[str]) -> bool:
        names = [_SYNONYMS.get(name, name) for name in map(str.lower, cells)]
        if "time" not in names or not ("price" in names or {"bid", "ask"} <= set(names)):
            return False
        self._columns, self._fewest_cells = names, len(names)
        return True

    def _drop(self, reason: str, line: bytes) -> None:
        count_drop(self._drops, reason, self._origin, line)


def _cells(line: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], skipinitialspace=True))
    else:
        cells = line.split("," if "," in line else "\t" if "\t" in line else None)
    return [cell.strip() for cell in cells]
