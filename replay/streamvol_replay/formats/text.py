"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Iterable, Iterator

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.archives import Member
from streamvol_replay.formats.table import NotATableError
from streamvol_replay.glossary import EAST_ASIAN_LETTERS, translated

MAX_LINE_BYTES = 4 * 1024 * 1024
STRAY_BYTES_NOTE = "bytes that are not UTF-8 were read as cp1252; --encoding overrules"

_HEAD_BYTES = 512 * 1024
# UTF-32 comes first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp950", "cp949", "euc_jp", "cp1251")
_STRAY_BYTES = "streamvol-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


class Text:
    """The text of `member`. `head` holds its first lines, the last of which may be partial."""

    def __init__(self, member: Member, encoding: str | None) -> None:
        self.member = member
        start = member.head(_HEAD_BYTES)
        self.encoding = _marked_encoding(start) or (encoding and codecs.lookup(encoding).name) or ""
        self.encoding = self.encoding or self._code_page(start) or "utf-8"
        self.is_all_in_head = len(start) < _HEAD_BYTES
        self.head = b"".join(self._recoded([start])).decode(errors="replace")
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", self.head[:4096])) > len(self.head[:4096]) / 50:
            raise NotATableError(
                "this is not text, Parquet, Arrow, DBN or a workbook; export the ticks as CSV"
            )

    def pieces(self, *, quiet: bool = False) -> Iterator[bytes]:
        """All the text, cut anywhere."""
        return self._recoded(self.member.blocks(quiet=quiet))

    def line_blocks(self, *, quiet: bool = False) -> Iterator[bytes]:
        """Blocks of whole lines. A last line that has no line end comes alone."""
        rest = b""
        for piece in self.pieces(quiet=quiet):
            if end := piece.rfind(b"\n") + 1:
                yield b"".join((rest, memoryview(piece)[:end]))
                rest = b""
            rest += piece[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"a line is longer than {MAX_LINE_BYTES >> 20} MiB; give one tick a line")
        if rest.strip():
            yield rest

    def _code_page(self, start: bytes) -> str | None:
        """The code page in which the first lines, if they are not UTF-8, have most known names or letters."""
        top = b"\n".join(start[:16_384].splitlines()[:20])
        if "\ufffd" not in top.decode(errors="replace")[:-1]:
            return None

        def known_names(encoding: str) -> tuple[int, int]:
            text = top.decode(encoding, "replace")
            cells = [cell for cell in re.split(r"""[\s,;|"':]+""", text) if not cell.isascii()]
            letters = len(EAST_ASIAN_LETTERS.intersection(text))
            names = sum("\ufffd" not in cell and bool(translated(cell)) for cell in cells)
            return names, letters if letters > 2 and "\ufffd" not in text[:-1] else 0

        if (best := max(_CODE_PAGES, key=known_names)) == _CODE_PAGES[0]:
            return None
        self.member.report.derive(f"the text was read as {best}, by its header; --encoding overrules")
        return best

    def _recoded(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        is_utf8 = self.encoding == "utf-8"
        decoder = codecs.getincrementaldecoder(self.encoding)("strict" if is_utf8 else "replace")
        after_return = False
        for block in blocks:
            if not (is_utf8 and block.isascii()) or decoder.getstate()[0]:
                # Joined files have a byte-order mark at every joint.
                block = self._decoded(decoder, block).replace("\ufeff", "").encode(errors="replace")
            if after_return:
                block = block.removeprefix(b"\n")
            after_return = block.endswith(b"\r")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block or b"\x1a" in block:  # Padding, and the DOS end-of-file mark.
                block = block.translate(None, b"\0\x1a")
            yield block

    def _decoded(self, decoder: codecs.IncrementalDecoder, block: bytes) -> str:
        try:
            return decoder.decode(block)
        except UnicodeError:
            if self.encoding != "utf-8":
                raise InputError(f"the text is not {self.encoding}; give another --encoding") from None
            self.member.report.assume(STRAY_BYTES_NOTE)
            decoder.errors = _STRAY_BYTES
            return decoder.decode(block)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    if re.match(rb"([^\0]\0){4}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", start) else None
