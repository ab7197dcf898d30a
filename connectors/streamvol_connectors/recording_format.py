"""What the writer and the readers of a recording agree on."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from pathlib import Path

SIGNATURE = b"# streamvol recording "
HEADER = SIGNATURE + b"2\nsymbol,time_ns,price,tick,lost\n"
FIRST_HEADER = SIGNATURE + b"1\nsymbol,time_ns,price,tick\n"
TITLES = [header.decode().splitlines()[0] for header in (FIRST_HEADER, HEADER)]
# A spreadsheet would run a cell that starts like a formula, so such a symbol gets this in front.
TEXT_MARK = "'"
DAMAGED_ARCHIVE = (EOFError, zlib.error, gzip.BadGzipFile)


def is_recording(path: Path | str) -> bool:
    """Whether `path` is a file that `Recorder` wrote, perhaps gzipped since."""
    path = Path(path)
    with suppress(OSError, *DAMAGED_ARCHIVE):
        if path.is_file():  # Reading from a pipe would use it up.
            with opened(path) as (_, text):
                return text.read(len(SIGNATURE)) == SIGNATURE
    return False


@contextmanager
def opened(path: Path) -> Iterator[tuple[BufferedReader, BufferedIOBase]]:
    """The file, and its text."""
    with path.open("rb") as raw:
        yield raw, gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw


def read_header(text: BufferedIOBase) -> bytes:
    """The first two lines, or as much of them as there is."""
    return text.readline(len(HEADER)) + text.readline(len(HEADER))
