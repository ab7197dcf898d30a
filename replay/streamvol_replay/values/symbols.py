"""Symbols as text, less what a file format put around them."""

import re
import unicodedata

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.logs import excerpt
from streamvol_replay.report import Report

MAX_SYMBOLS = 1_000_000

# The apostrophe that keeps a spreadsheet from running a cell as a formula.
_TEXT_MARK = re.compile(r"^'(?=\s*[=+\-@#'])")


class SymbolCleaner:
    """Cleans each spelling once. `verbatim` keeps spaces and accents as a program wrote them."""

    def __init__(self, report: Report, *, is_csv: bool, verbatim: bool) -> None:
        self._report, self._is_csv, self._verbatim = report, is_csv, verbatim
        self._cleaned: dict[str, str | None] = {}
        self._unchanged = pl.Series(dtype=pl.String)
        """Spellings that are clean already, so that thousands of them need no Python in each frame."""
        self._by_capitals: dict[str, str] = {}

    def names(self) -> list[str]:
        """The symbols seen so far."""
        return sorted({name for name in self._cleaned.values() if name})

    def clean(self, cells: pl.Series) -> pl.Series:
        """The symbols in `cells`, with null where there is none."""
        cells = cells.cast(pl.String)
        is_uniform = len(cells) and cells[0] is not None and (cells == cells[0]).all()
        spellings = (cells[:1] if is_uniform else cells.drop_nulls()).unique(maintain_order=True)
        spellings = spellings.filter(~spellings.is_in(self._unchanged.implode()))
        changes = {text: name for text in spellings if (name := self._name(text)) != text}
        if len(changes) < len(spellings):
            self._unchanged = pl.concat([self._unchanged, spellings.filter(~spellings.is_in(list(changes)))])
        return cells.replace(changes) if changes else cells

    def _name(self, text: str) -> str | None:
        if text in self._cleaned:
            return self._cleaned[text]
        if len(self._cleaned) >= MAX_SYMBOLS:
            raise InputError(f"it has over {MAX_SYMBOLS:,} symbols; give the right --symbol-column")
        name = text if self._verbatim else unicodedata.normalize("NFC", text.strip())
        if self._is_csv:
            name = _TEXT_MARK.sub("", name)
        if (twin := self._by_capitals.setdefault(name.upper(), name)) != name:
            self._report.assume(f"{excerpt(twin)} and {excerpt(name)} were kept as two symbols")
        self._cleaned[text] = name if valid_symbol(name) else None
        return self._cleaned[text]
