"""CSV and its relatives. Polars parses each block that is regular; Python parses the rest."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.alignment import Realigner
from streamvol_replay.formats.dialect import outline
from streamvol_replay.formats.table import SAMPLE_ROWS, Table, Wanted, distinct_names, key_of
from streamvol_replay.formats.text import Text
from streamvol_replay.report import Report

_TAIL_BYTES = 16 * 1024
_SLICE_BYTES = 120_000
_SLOW_LINES = 20_000  # Lines held as Python objects at a time.


class Delimited(Table):
    """Text with a row a line, and perhaps a header and titles above, whose cells are `rows_above`."""

    def __init__(self, text: Text) -> None:
        lines = text.head.split("\n")
        top = outline(lines if text.is_all_in_head else lines[:-1])
        self._text, self._dialect, self._lines_above = text, top.dialect, top.lines_above
        self.format = f"CSV ({top.dialect.description})"
        self.separator, self.has_header = top.dialect.separator, top.header is not None
        self.title = lines[0] if top.lines_above else ""
        self.rows_above = [
            top.dialect.cells(top.dialect.separated(line)) for line in lines[: top.lines_above]
        ]
        self._names = distinct_names(_fitted_header(top.header, top.rows))
        self._keys = [key_of(name) for name in self._names] if self.has_header else []
        self._header_line = self.separator.join(top.header or ())
        self.sample = self._frame(top.rows[:SAMPLE_ROWS], self._names, Report())

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        report = Report() if quiet else self._text.member.report
        to_skip, tail = self._lines_above, b""
        for block in self._text.line_blocks(quiet=quiet):
            if to_skip:
                *above, block = block.split(b"\n", to_skip)
                to_skip -= len(above)
            if self._dialect.gap or self._dialect.is_wrapped:
                block = self._dialect.separated(block.decode()).encode()
            if block.endswith(b"\n"):
                tail = (tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            elif not block or not self._is_usable_end(block.decode(), tail, wanted, report):
                continue
            else:
                block += b"\n"
            for frame in self._parsed(block, wanted, report):
                report.rows += frame.height
                yield frame

    def _parsed(self, block: bytes, wanted: Wanted, report: Report) -> Iterator[pl.DataFrame]:
        frame = self._typed(block, wanted)
        if frame is None and b"\n\n" in block:
            block = re.sub(rb"\n\n+", b"\n", block).lstrip(b"\n")
            frame = self._typed(block, wanted)
        if frame is not None:
            yield frame
            return
        text = block.decode()
        if self.has_header:  # A file without a last line end runs into the header of the next.
            text = re.sub(f"(?<=\\w)(?={re.escape(self._header_line)}$)", "\n", text, flags=re.MULTILINE)
        lines = text.split("\n")
        realigner = Realigner(self.sample, wanted) if self._dialect.gap else None
        for start in range(0, len(lines), _SLOW_LINES):
            records = self._dialect.records(lines[start : start + _SLOW_LINES], len(self._names))
            yield self._frame(records, list(wanted), report, realigner)

    def _typed(self, block: bytes, wanted: Wanted) -> pl.DataFrame | None:
        """The block as polars parses it, or None if a row is blank, ragged or a header."""
        if b'"' in block and self.separator.encode() + b' "' in block:
            return None
        lines, separators = _count_marks(block, self.separator)
        if not lines or separators != lines * (len(self._names) - 1):
            return None
        for types in (wanted, {}):
            try:
                frame = pl.read_csv(
                    block,
                    has_header=False,
                    separator=self.separator,
                    schema={name: types.get(name, pl.String) for name in self._names},
                    columns=sorted(map(self._names.index, wanted)),
                )
            except pl.exceptions.PolarsError:
                continue
            return frame if frame.height == lines and not self._has_other_rows(frame) else None
        return None

    def _has_other_rows(self, frame: pl.DataFrame) -> bool:
        """Whether a row has no digit in any cell, as a header and a row of bare separators have not."""
        if any(column.dtype.is_numeric() and not column.has_nulls() for column in frame):
            return False
        digits = pl.all().cast(pl.String).str.contains("[0-9]").fill_null(False)
        return not frame.select(pl.any_horizontal(digits).all()).item()

    def _frame(
        self, records: list[list[str]], names: list[str], report: Report, realigner: Realigner | None = None
    ) -> pl.DataFrame:
        """The named columns of those records that are rows of this table."""
        width = len(self._names)
        # Files that were joined may differ in trailing columns. In aligned text, any cell could be the gap.
        usual = {
            size
            for size, count in Counter(map(len, records)).items()
            if count >= min(10, max(2, len(records) / 4)) and (size < width or not self.has_header)
        }
        rows = []
        for cells in records:
            if self._is_header(cells):
                reason, warning = "repeated_header", None
            elif len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
                rows.append(cells)
                continue
            elif len(cells) in usual and not self._dialect.gap:
                rows.append(cells + [""] * (width - len(cells)))
                continue
            elif realigner and (mended := realigner.mended(cells)):
                rows.append(mended)
                continue
            else:
                shown = excerpt(self.separator.join(cells))
                reason, warning = "malformed", f"a row has {len(cells)} cells, not {width}: {shown}"
            report.rows += 1
            report.skip(reason, 1, warning)
        places = {name: self._names.index(name) for name in names}
        columns = {name: [row[place].strip() or None for row in rows] for name, place in places.items()}
        return pl.DataFrame(columns, schema=dict.fromkeys(names, pl.String))

    def _is_header(self, cells: list[str]) -> bool:
        if not self._keys or cells[0][:1].isdigit() or any(cell[:1].isdigit() for cell in cells):
            return False
        known = [(place, key) for place, key in enumerate(map(key_of, cells)) if key in self._keys]
        if len(known) < 2:
            return False
        shift = len(self._keys) - len(cells) if self._keys[0] == "column1" else 0
        if any(self._keys[place + shift : place + shift + 1] != [key] for place, key in known):
            shown = excerpt(self.separator.join(cells))
            raise InputError(f"the columns change at a second header, {shown}; give the parts as two files")
        return True

    def _is_usable_end(self, line: str, before: bytes, wanted: Wanted, report: Report) -> bool:
        """Judge a last line that has no line end by the lines before it."""
        cells, width = self._dialect.cells(line), len(self._names)
        earlier = self._dialect.records(before.decode(errors="replace").split("\n")[1:], width)
        if not re.search(r"\d", line) and not line.strip(self.separator + " `"):
            return False
        is_short = len(cells) < min(map(len, earlier[-5:]), default=width)
        last_cells = [row[-1].strip() for row in earlier if len(row) == len(cells)]
        if not is_short and not _looks_cut(cells[-1].strip(), last_cells):
            # An archive's checksum vouches for its end.
            if not self._text.member.packing and len(cells[-1]) < max(map(len, last_cells), default=0):
                report.assume("the last line has no line end and may be cut off; it was taken as whole")
            return True
        warning = f"the last line is cut off (truncated): {excerpt(line)}"
        if not is_short and self._names[-1] not in wanted:
            report.warn(warning)
            return True
        report.rows += 1
        report.skip("cut_off", 1, warning)
        return False


def _count_marks(block: bytes, separator: str) -> tuple[int, int]:
    """Count line ends, and separators outside quotes, in slices that fit the cache."""
    lines = separators = 0
    has_quotes, is_quoted = b'"' in block, False
    for data in np.array_split(np.frombuffer(block, np.uint8), len(block) // _SLICE_BYTES + 1):
        found = data == ord(separator)
        if has_quotes:
            quoted = np.logical_xor.accumulate(data == ord('"')) ^ is_quoted
            found, is_quoted = found & ~quoted, quoted[-1]
        lines += int(np.count_nonzero(data == ord("\n")))
        separators += int(np.count_nonzero(found))
    return lines, separators


def _looks_cut(cell: str, earlier: list[str]) -> bool:
    """Whether `cell` is the stump of a value like those above it."""
    if not earlier or len(cell) >= min(map(len, earlier)):
        return False
    if not cell or cell[-1] in ".,:-" or cell.count('"') % 2:
        return True
    if not cell[0].isdigit():
        return any(other.startswith(cell) for other in earlier)
    parts = [re.split("[.,]", other) for other in earlier]
    if cell.isdigit() and int(cell[0]) < 9 and all(len(cell) < len(part[0]) for part in parts):
        return True
    return len(earlier) >= 20 and len({len(part[-1]) for part in parts}) == 1


def _fitted_header(header: list[str] | None, rows: list[list[str]]) -> list[str]:
    """A name, perhaps blank, for each cell of the usual row."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if header is None:
        return [""] * width
    full = [row for row in rows if len(row) == width]
    if len(header) >= width or not any("".join(row[len(header) :]).strip() for row in full):
        while len(header) > width and not header[-1].strip():
            header = header[:-1]
        return header + [""] * (width - len(header))
    # R and pandas can leave the column of row numbers without a name.
    if len(header) == width - 1 and re.fullmatch("[01]", full[0][0].strip()):
        return ["", *header]
    raise InputError(
        f"the header has {len(header)} names but the rows have {width} cells, as in {excerpt(str(full[0]))}; "
        "quote cells that hold the separator"
    )
