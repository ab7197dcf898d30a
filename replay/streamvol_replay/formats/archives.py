"""The bytes of a file, through any compression or zip archive. Content decides, never the suffix."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamvol_connectors.compression import zstd
from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.sparse_sheets import compacted
from streamvol_replay.formats.workbooks import OLE_MAGIC, WORKBOOK_ENTRIES, sheets_as_text
from streamvol_replay.report import Report

BLOCK_BYTES = 4 * 1024 * 1024
MAX_EXPANSION = 1000  # Real ticks shrink to a thirtieth at best.

_ANY_SIZE_BYTES = 64 * 1024 * 1024  # So much may come of however little.
_WORKBOOK_BYTES, _WORKBOOK_GROWTH = 512 * 1024 * 1024, 50  # The memory in which any, and a full one, loads.
_MAX_LAYERS = 3
_EXPANDS = f"it unpacks to over {MAX_EXPANSION:,} times its size; if that is right, unpack it first"
# What comes beside the data in an archive. The last is HistData's list of gaps.
_NOT_DATA = re.compile(
    r"(?i)(^|/)(read.?me|licen[cs]e|manifest\.json|metadata\.json|condition\.json|symbology\.)[^/]*$"
    r"|\.(md|pdf|html?|docx?|rtf|png|jpe?g|gif|py|r|ini|url|checksum|md5|sha\d*)$|thumbs\.db$"
    r"|(^|/)DAT_[A-Z]+_[^/]*\.txt$"
)
_DAMAGE = (
    *(EOFError, OSError, OverflowError, ValueError),
    *(lzma.LZMAError, zipfile.BadZipFile, zlib.error, zstd.ZstdError),
)


_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


@dataclass(frozen=True)
class Member:
    """A file, one file in a zip archive or a sheet's text, with the compressions to undo, outermost first."""

    path: Path
    report: Report
    entry: zipfile.ZipInfo | None = None
    archive: zipfile.ZipFile | None = None
    codecs: tuple[str, ...] = ()
    sheet: str = ""
    share: float = 1.0
    """Of the file's bytes."""

    @property
    def packing(self) -> tuple[str, ...]:
        """The names of the layers around the content."""
        return ("zip", *self.codecs) if self.entry else self.codecs

    def head(self, size: int) -> bytes:
        """The first bytes of the content."""
        with self._open() as (stream, _):
            return stream.read(size)

    def blocks(self, *, quiet: bool = False) -> Iterator[bytes]:
        """All the content. Unless `quiet`, the report's progress follows."""
        size, unpacked = max(self.path.stat().st_size, 1), 0
        with self._open() as (stream, position):
            while block := stream.read(BLOCK_BYTES):
                if (unpacked := unpacked + len(block)) > self.share * _most_unpacked(size):
                    raise InputError(_EXPANDS)
                if not quiet:
                    self.report.progress = min(position() / size, 1.0)
                yield block

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], Callable[[], int]]]:
        with ExitStack() as stack:
            stack.enter_context(_damage_named(self.packing))
            if self.archive and self.entry:
                stream = stack.enter_context(self.archive.open(self.entry))
                position = partial(_zip_position, self.entry, stream)
            else:
                stream = stack.enter_context(self.path.open("rb"))
                position = partial(stream.tell)
            for codec in self.codecs:
                stream = _CODECS[codec][1](stream)
            yield stream, position


@contextmanager
def members(path: Path, report: Report, sheet: str | None = None) -> Iterator[list[Member]]:
    """The file itself, the data files in a zip archive, or the sheets of a workbook."""
    whole, workbook = Member(path, report), None
    head, unpacked_bytes, is_xlsx = whole.head(4), path.stat().st_size, False
    if re.match(rb"PK(\x03\x04|\x05\x06)", head):
        with _damage_named(("zip",)):
            archive = zipfile.ZipFile(path)
        with archive:
            unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
            if unpacked_bytes > _most_unpacked(path.stat().st_size):
                raise InputError(_EXPANDS)
            if WORKBOOK_ENTRIES.isdisjoint(archive.namelist()):
                entries = _data_entries(archive, report)
                total = sum(entry.file_size for entry in entries) or 1
                yield [
                    _unwrapped(Member(path, report, entry, archive, share=entry.file_size / total))
                    for entry in entries
                ]
                return
            with _damage_named(("zip",)):
                workbook, is_xlsx = compacted(archive), "xl/workbook.xml" in archive.namelist()
    elif head != OLE_MAGIC:
        yield [_unwrapped(whole)]
        return
    most_bytes = None if is_xlsx else _WORKBOOK_BYTES + _WORKBOOK_GROWTH * unpacked_bytes
    with sheets_as_text(workbook or path.read_bytes(), sheet, most_bytes) as files:
        yield [Member(file, report, sheet=name) for name, file in files.items()]


def _most_unpacked(packed_bytes: int) -> int:
    return max(MAX_EXPANSION * packed_bytes, _ANY_SIZE_BYTES)


def _data_entries(archive: zipfile.ZipFile, report: Report) -> list[zipfile.ZipInfo]:
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.filename.endswith("/") and not PurePosixPath(entry.filename).name.startswith(".")
    ]
    if not entries:
        raise InputError("the zip archive is empty")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError("the zip archive is encrypted; unpack it first")
    chosen = [entry for entry in entries if not _NOT_DATA.search(entry.filename)] or entries
    if len(chosen) < len(entries):
        others = ", ".join(entry.filename for entry in entries if _NOT_DATA.search(entry.filename))
        report.assume(f"left out of the archive as not data: {excerpt(others)}")
    return sorted(chosen, key=lambda entry: entry.filename)


def _unwrapped(member: Member) -> Member:
    for _ in range(_MAX_LAYERS + 1):
        head = member.head(8)
        codec = next((name for name, (magic, _) in _CODECS.items() if re.match(magic, head)), None)
        if codec is None:
            return member
        member = replace(member, codecs=(*member.codecs, codec))
    raise InputError(f"it is compressed more than {_MAX_LAYERS} times over; unpack it first")


def _zip_position(entry: zipfile.ZipInfo, stream: IO[bytes]) -> int:
    return entry.header_offset + entry.compress_size * stream.tell() // max(entry.file_size, 1)


@contextmanager
def _damage_named(packing: tuple[str, ...]) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise InputError(f"the archive cannot be opened here ({error}); unpack it first") from error
    except _DAMAGE as error:
        if not packing or isinstance(error, InputError):
            raise
        raise InputError(
            f"the {packing[-1]} archive is cut off (truncated) or damaged; fetch it again"
        ) from error
