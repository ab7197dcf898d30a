"""Read what `Recorder` wrote, in the order in which it arrived and with nothing filtered out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_LINE_BYTES
from streamvol_connectors.logs import excerpt
from streamvol_connectors.recording_format import (
    DAMAGED_ARCHIVE,
    FIRST_HEADER,
    HEADER,
    TEXT_MARK,
    opened,
    read_header,
)

_BLOCK_BYTES = 8 * 1024 * 1024
# The clock believes a stamp once this many ticks in a row are at least as late.
_WITNESSES = 16
_STRUCK_OUT_NS = -(2**63)  # what a daemon records in place of a stamp from the future
_COLUMNS = pl.Schema(
    {"symbol": pl.String(), "time": pl.Int64(), "price": pl.Float64(), "tick": pl.Int64(), "lost": pl.Int64()}
)
_ROW = r'^(?:"(?<quoted>(?:[^"]|"")+)"|(?<plain>[^",\x00]+)),(?<time>-?\d+),(?<price>[^,]+),\d*,(?<lost>\d*)$'


class Recording:
    """Files of a recording as one stream, in the order of their names. `symbol` picks one instrument."""

    def __init__(self, paths: Iterable[Path | str], symbol: str | None = None) -> None:
        distinct = {Path(path).resolve(): Path(path) for path in paths}
        self._paths = sorted(distinct.values(), key=lambda path: (path.name, path))
        self._symbol = symbol
        self.progress = 0.0
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []

    def chunks(self) -> Iterator[pl.DataFrame]:
        """Frames of symbol, time, price and clock.

        `time` may go back or leap ahead. `clock` follows it but does neither, so a replay can pace by it.
        A frame in which ticks follow lost ones also has `lost`: how many were lost just before each tick.
        """
        self.progress, self.skipped, self.warnings = 0.0, Counter(), []
        held, clock_ns = None, -(2**63)
        for ticks in self._ticks():
            ticks = ticks if held is None else pl.concat([held, ticks])
            held = ticks.tail(_WITNESSES)
            if not (ready := _with_clock(ticks, clock_ns).head(-_WITNESSES)).is_empty():
                clock_ns = ready["clock"][-1]
                yield _finished(ready)
        if held is None or held.is_empty():
            what = "no tick" if self._symbol is None else f"no tick of {excerpt(self._symbol)}"
            raise InputError(f"the recording holds {what}; `streamvol inspect FILE` lists its symbols")
        self.progress = 1.0
        yield _finished(_with_clock(held, clock_ns))

    def _ticks(self) -> Iterator[pl.DataFrame]:
        for rank, path in enumerate(self._paths):
            for block, share in self._blocks(path):
                rows = _parse(block)
                ticks = (
                    rows.with_columns(pl.col("lost").fill_null(0))
                    .drop_nulls()
                    .with_columns(pl.col("symbol").str.strip_prefix(TEXT_MARK))
                )
                if len(ticks) < len(rows):
                    self.skipped["malformed"] += len(rows) - len(ticks)
                self.progress = (rank + share) / len(self._paths)
                yield ticks if self._symbol is None else ticks.filter(pl.col("symbol") == self._symbol)

    def _blocks(self, path: Path) -> Iterator[tuple[bytes, float]]:
        """Runs of whole lines, each with the share of the file that has been read."""
        try:
            with opened(path) as (raw, text):
                if (header := read_header(text)) not in (HEADER, FIRST_HEADER):
                    raise InputError(f"{path} is not a recording of version 1 or 2; upgrade streamvol")
                rest = b""
                for data in _large_reads(text):
                    block, line_end, rest = (rest[:MAX_LINE_BYTES] + data).rpartition(b"\n")
                    if block:
                        lines = block + line_end
                        if header == FIRST_HEADER:  # It lacks only the last column.
                            lines = lines.replace(b"\n", b",\n")
                        yield lines, min(raw.tell() / path.stat().st_size, 1.0)
                if rest:
                    self.skipped["cut_off"] += 1
                    self.warnings.append(f"{path}: the last line is cut off, and was left out")
        except DAMAGED_ARCHIVE:
            self.warnings.append(f"{path}: the archive is damaged or cut off, and was read up to there")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error


def _large_reads(text: BufferedIOBase) -> Iterator[bytes]:
    """One large read of a damaged archive would also lose the sound text before the damage."""
    gathered = bytearray()
    try:
        while data := text.read1(_BLOCK_BYTES):
            gathered += data
            if len(gathered) >= _BLOCK_BYTES:
                yield bytes(gathered)
                gathered.clear()
    except DAMAGED_ARCHIVE:
        yield bytes(gathered)
        raise
    yield bytes(gathered)


def _parse(block: bytes) -> pl.DataFrame:
    """One row for each line, with nulls if the line is damaged."""
    with suppress(pl.exceptions.PolarsError):
        rows = pl.read_csv(block, has_header=False, schema=_COLUMNS).drop("tick")
        if len(rows) == block.count(b"\n") and b"\0" not in block:  # A power cut can leave zeros.
            return rows
    lines = pl.Series(block.decode(errors="replace").split("\n")[:-1])
    return (
        lines.str.extract_groups(_ROW)
        .struct.unnest()
        .select(
            symbol=pl.coalesce("plain", pl.col("quoted").str.replace_all('""', '"', literal=True)),
            time=pl.col("time").cast(pl.Int64, strict=False),
            price=pl.col("price").cast(pl.Float64, strict=False),
            lost=pl.col("lost").cast(pl.Int64, strict=False),
        )
    )


def _with_clock(ticks: pl.DataFrame, earliest_ns: int) -> pl.DataFrame:
    stamps = pl.when(pl.col("time") != _STRUCK_OUT_NS).then("time")
    believed = stamps.reverse().rolling_min(_WITNESSES, min_samples=1).reverse()
    clock = believed.cum_max().forward_fill().backward_fill().fill_null(0)
    return ticks.with_columns(clock=clock.clip(lower_bound=earliest_ns))


def _finished(ticks: pl.DataFrame) -> pl.DataFrame:
    lost = ["lost"] if (ticks["lost"] > 0).any() else []
    ticks = ticks.select("symbol", "time", "price", "clock", *lost)
    return ticks.with_columns(pl.col("time", "clock").cast(pl.Datetime("ns", "UTC")))
