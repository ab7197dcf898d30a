"""How delimited text is laid out: its separator, and where its header and its rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from statistics import median_low

from streamvol_replay.formats.table import SAMPLE_ROWS, NotATableError, NoTicksError

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# What follows the space inside a date and time.
_REST_OF_STAMP = r"(?<=[-/.\d]{8} )\d\d?:\d\d|(?<=\b(?:19|20)\d{6} )[0-2]\d{5}(?:\d{3})?\b|(?<=\d )[AP]M\b"
# What parts the cells of aligned text: any spaces but those inside a date and time; any; or several.
_GAPS = (rf"[ \t](?!{_REST_OF_STAMP})[ \t]*", r"[ \t]+")
_WIDE_GAP = r"[ \t]{2,}|\t"
_VALUE = re.compile(
    r"[-+$€£]?(\d[\d.,' \xa0\u202f]*|\.\d+)(e[-+]?\d+)?|\d+[-/.]\w+[-/.]\d+"
    r"|[\w ,./()-]*\d(:\d|[h时時시] ?\d\d?[m分분])[\w :.,+/()\[\]-]*|\d{4}[年년] ?\d.*"
    r"|\d+[-/.]\w+[-/.]\d+[ T_]\d\d[-.]\d\d[-.]\d\d[\w :.+-]*"
    r"|\d{1,4}(['’^-]\d{1,3}(['’]\d| ?[+¼½¾]|\.\d+| \d/\d)?|[ -][\d.]+/\d+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Dialect:
    """`gap` is the pattern between the cells of aligned text, which is read as if it were `separator`.

    A spreadsheet that took each line for one cell saves it in quotes: `is_wrapped`.
    """

    separator: str
    gap: str | None = None
    is_wrapped: bool = False

    @property
    def description(self) -> str:
        """The separator in words."""
        return "spaces" if self.gap else _SEPARATORS[self.separator]

    def separated(self, text: str) -> str:
        """`text` with a separator for each gap outside quotes."""
        if self.is_wrapped:
            return re.sub(r'(?m)^"(.*)"$', r"\1", text).replace('""', '"')
        if self.gap is None:
            return text
        text = "\n".join(map(str.strip, text.split("\n")))
        if '"' not in text:
            return re.sub(self.gap, self.separator, text)
        return re.sub(f'("[^"\n]*")|{self.gap}', lambda match: match[1] or self.separator, text)

    def cells(self, line: str) -> list[str]:
        """The cells of one record. A stray quote is a character like any other."""
        if '"' in line and line.count('"') % 2 == 0:
            try:
                return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                pass
        return line.split(self.separator)

    def records(self, lines: list[str], width: int) -> list[list[str]]:
        """The cells of each record that is not blank. Two lines are one if a quote spans them."""
        records: list[list[str]] = []
        opened = ""
        for line in lines:
            cells = self.cells(line)
            if line.count('"') % 2 == 0:
                opened = ""
            elif opened and len(joined := self.cells(f"{opened} {line}")) == width != len(cells):
                cells, opened = joined, ""
                records.pop()
            else:
                opened = line
            if any(map(str.strip, cells)):
                records.append(cells)
        return records


@dataclass(frozen=True)
class Outline:
    """The top of a table. `lines_above` counts the lines before its first row."""

    dialect: Dialect
    header: list[str] | None
    rows: list[list[str]]
    lines_above: int

    @property
    def is_headed(self) -> bool:
        """Whether it has a name for each cell of its first row."""
        return self.header is not None and len(self.header) == len(self.rows[0])


def outline(lines: list[str]) -> Outline:
    """Find the table in the first lines of a file."""
    lines = lines[: SAMPLE_ROWS + 100]
    is_wrapped = 2 * sum(bool(re.fullmatch('"([^"]|"")+"', line)) for line in lines[:50]) > len(lines[:50])
    dialects = (Dialect(separator, is_wrapped=is_wrapped) for separator in _SEPARATORS)
    dialect = max(dialects, key=lambda dialect: _values_per_line(dialect, lines))
    if _values_per_line(dialect, lines) >= 2:
        return _outline(dialect, lines)
    # With one time and only words, as in a calendar of releases, a header that fits settles it.
    if _values_per_line(dialect, lines) == 1 and (top := _outline(dialect, lines, least_values=1)).is_headed:
        return top
    aligned = [Dialect("\t", gap) for gap in (*_GAPS, _WIDE_GAP)]
    found = [_outline(each, lines) for each in aligned if _values_per_line(each, lines) >= 2]
    if found:
        return next((each for each in found if each.is_headed), found[0])
    if _values_per_line(dialect, lines) == 1 and any(dialect.separator in line for line in lines):
        return _outline(dialect, lines, least_values=1)
    header, *others = [line for line in lines if line.strip()] or [""]
    if not others and re.search("time|date", header, re.IGNORECASE) and re.search("[,;|\t]", header):
        raise NoTicksError("it has a header but no rows")
    raise NotATableError("it has no rows with a time and a price")


def _count_values(cells: list[str], enough: int = 1000) -> int:
    count = 0
    for cell in cells:
        count += len(cell) < 64 and (cell.isdecimal() or _VALUE.fullmatch(cell.strip()) is not None)
        if count == enough:
            break
    return count


def _only_numbers_columns(cells: list[str]) -> bool:
    """Whether a row is the header that pandas gives to columns without names: 0, 1, 2."""
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == [str(place) for place in range(len(names))]


def _values_per_line(dialect: Dialect, lines: list[str]) -> int:
    """The usual count of cells that look like a number or a time, over lines that have any."""
    spread = lines[:: len(lines) // 50 + 1]
    rows = [dialect.cells(dialect.separated(line)) for line in spread]
    counts = [count for row in rows if len(row) > 1 and (count := _count_values(row))]
    # A title or two may hold a date, and a separator that the rows do not use.
    if len(counts) < sum(any(map(str.isdigit, line)) for line in spread) / 4 or not counts:
        return 0
    return -median_low(-count for count in counts)


def _outline(dialect: Dialect, lines: list[str], least_values: int = 2) -> Outline:
    is_comment = [line.startswith("#") for line in lines]
    # numpy writes the header of aligned text as a comment.
    lines = [dialect.separated(line.lstrip("#") if dialect.gap else line) for line in lines]
    rows = [dialect.cells(line) for line in lines]
    counts = [0 if comment else _count_values(row, 2) for comment, row in zip(is_comment, rows, strict=True)]
    if _only_numbers_columns(rows[0]):
        counts[0] = 0
    full = [place for place, count in enumerate(counts) if count >= least_values]
    if not full:
        raise NotATableError("it has no rows with a time and a price")
    widths = Counter(len(rows[place]) for place in full)
    width = max(widths, key=lambda each: (widths[each], each))
    first = next(place for place in full if len(rows[place]) == width or widths[len(rows[place])] > 2)

    # Of a title, a row of group names, the header and a row of units, the header has most names.
    def names_in(place: int) -> int:
        names = {cell.strip() for cell in rows[place]}
        return sum(name[:1] not in "([-=" and ": " not in name for name in names)

    def could_head(place: int) -> bool:
        if dialect.gap:  # Aligned text makes a row of cells out of any sentence.
            return abs(len(rows[place]) - width) <= 1
        is_wide = len(rows[place]) >= sum(bool(cell.strip()) for cell in rows[first])
        return is_wide or re.search("(?i)time|price|bid", lines[place]) is not None

    def rank(place: int) -> tuple[bool, int, bool, int]:
        names_time = re.search(r"(?i)\b(time|date)\b", lines[place]) is not None
        return abs(len(rows[place]) - width) <= 1, names_in(place), names_time, place

    wordy = [
        place
        for place in range(first)
        if not _count_values(rows[place]) and names_in(place) >= max(2, min(width / 2, width - 2))
    ]
    header = max(filter(could_head, wordy), key=rank, default=None)
    # A row with a blank or spoilt cell is still a row, and must be counted.
    top = -1 if header is None else header
    while first - 1 > top and len(rows[first - 1]) == width and counts[first - 1]:
        first -= 1
    records = dialect.records(lines[first:], width)
    return Outline(dialect, None if header is None else rows[header], records, first)
