"""Tell a file's format from its first bytes."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.archives import Member
from streamvol_replay.formats.columnar import Columnar
from streamvol_replay.formats.delimited import Delimited
from streamvol_replay.formats.json_records import JsonRecords, is_json
from streamvol_replay.formats.table import NotATableError, Table
from streamvol_replay.formats.text import Text

_COLUMNAR = {b"PAR1": "Parquet", b"ARRO": "Arrow"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "a workbook inside an archive; unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook inside another archive; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
}


@contextmanager
def open_table(member: Member, encoding: str | None) -> Iterator[Table]:
    """The table in `member`."""
    head = member.head(512)
    if not head:
        raise NotATableError("it is empty")
    if head[:4] in _REFUSED:
        raise InputError(f"this is {_REFUSED[head[:4]]}")
    if head[257:262] == b"ustar":
        raise InputError("this is a tar archive; unpack it first")
    if head[:3] == b"DBN" and head[3:4] < b"\t":
        from streamvol_replay.formats.dbn import Dbn

        yield Dbn(member)
    elif head[:4] == b"PAR1" or head[:8] == b"ARROW1\0\0":
        with _unpacked(member) as path:
            yield Columnar(path, _COLUMNAR[head[:4]], member.report)
    else:
        text = Text(member, encoding)
        if text.head.lstrip()[:14].lower().startswith(("<!doctype", "<html", "<?xml")):
            raise NotATableError("this is HTML or XML, perhaps the error page of a failed download")
        yield JsonRecords(text) if is_json(text) else Delimited(text)


@contextmanager
def _unpacked(member: Member) -> Iterator[Path]:
    """A plain file with the content, for formats that are read from their end."""
    if not member.packing:
        yield member.path
        return
    with tempfile.NamedTemporaryFile(prefix="streamvol-") as copy:
        copy.writelines(member.blocks(quiet=True))
        copy.flush()
        yield Path(copy.name)
