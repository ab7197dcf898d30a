"""Excel and OpenDocument workbooks. Each sheet becomes delimited text, whose rules find its table."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt

if TYPE_CHECKING:
    from fastexcel import ExcelReader

OLE_MAGIC = b"\xd0\xcf\x11\xe0"
WORKBOOK_ENTRIES = {"[Content_Types].xml", "META-INF/manifest.xml"}

_NO_INSTRUMENT = re.compile(
    r"(sheet|tabelle|feuille|feuil|hoja|planilha|foglio|blad|лист|工作表|シート|page|part|day|table|data"
    r"|ticks?|trades?|quotes?|prices?|am|pm|morning|afternoon|evening|night|cont(inued)?"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may"
    r"|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?|[\W\d_])*",
    re.IGNORECASE,
)


def names_an_instrument(sheet: str) -> bool:
    """Whether a sheet's name is more than a default, a date or a part of the day."""
    return not _NO_INSTRUMENT.fullmatch(sheet) or bool(re.fullmatch(r"(?!19|20)\d{4}|\d{5,6}", sheet))


@contextmanager
def sheets_as_text(content: bytes, chosen: str | None, most_bytes: int | None) -> Iterator[dict[str, Path]]:
    """A temporary file for each sheet that is not empty, or for the one `chosen` by name or number.

    The library fills the whole rectangle up to the farthest cell, and aborts if memory runs out. So unless
    the rectangle is known to be small, it runs in a process of its own, which may take `most_bytes`.
    """
    with tempfile.TemporaryDirectory(prefix="streamvol-") as folder:
        if most_bytes is None:
            files = _write_sheets(content, chosen, folder)
        else:
            files = _write_sheets_apart(content, chosen, folder, most_bytes)
        if not files:
            raise InputError("the sheet is empty" if chosen else "the workbook is empty")
        yield {name: Path(path) for name, path in files.items()}


def _write_sheets(content: bytes, chosen: str | None, folder: str) -> dict[str, str]:
    import fastexcel

    files = {}
    try:
        workbook = fastexcel.read_excel(content)
        for place, name in enumerate(_names(workbook.sheet_names, chosen)):
            if not (cells := _cells(workbook, name)).is_empty():
                files[name] = f"{folder}/{place}"
                cells.write_csv(files[name], include_header=False, separator="\t")
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        raise InputError(
            "this is a damaged or encrypted workbook, or another Office document; save the sheet as CSV"
        ) from error
    return files


def _write_sheets_apart(content: bytes, chosen: str | None, folder: str, most_bytes: int) -> dict[str, str]:
    command = [sys.executable, "-P", "-m", __name__, json.dumps([chosen, folder, most_bytes])]
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "POLARS_MAX_THREADS": "1"}
    done = subprocess.run(command, input=content, capture_output=True, env=os.environ | settings)
    if done.returncode:
        raise InputError(
            f"the workbook takes over {most_bytes // 2**20:,} MB to load, as with a stray cell far from the "
            "table, or it is damaged; delete that cell, or save the sheet as xlsx or CSV"
        )
    files: dict[str, str] | str = json.loads(done.stdout)
    if isinstance(files, str):
        raise InputError(files)
    return files


def _serve(chosen: str | None, folder: str, most_bytes: int) -> None:
    """In the other process: print the files, or why there are none."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError):  # A lower limit stands.
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    try:
        json.dump(_write_sheets(sys.stdin.buffer.read(), chosen, folder), sys.stdout)
    except InputError as error:
        json.dump(str(error), sys.stdout)


def _names(names: list[str], chosen: str | None) -> list[str]:
    if chosen is None:
        return names
    found = [name for name in names if name.casefold() == chosen.casefold()]
    if found := found or [name for place, name in enumerate(names, 1) if str(place) == chosen]:
        return found
    raise InputError(f"--sheet {chosen}: there is no such sheet; it has {excerpt(', '.join(names))}")


def _cells(workbook: "ExcelReader", name: str) -> pl.DataFrame:
    """Every cell as text. Excel has times of day on the eve of its epoch."""
    text = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
    if text.is_empty():
        return text
    # The library's text stops at nine decimals, which is too few for a small price or a serial day.
    numbers = workbook.load_sheet(name, header_row=None, dtypes="float").to_polars()
    return text.select(
        pl.when(words.str.contains(r"^-?\d+\.\d{7,}$|^0\.?0*$") & exact.is_not_null() & (exact != 0))
        .then(exact.cast(pl.String))
        .otherwise(words.str.replace(r"^1899-12-3[01] ", "").str.replace_all(r"\s+", " "))
        .alias(words.name)
        for words, exact in zip(text, numbers, strict=True)
    )


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
