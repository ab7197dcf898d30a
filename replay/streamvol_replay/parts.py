"""The parts of an archive or a workbook: which hold ticks, and which names speak for each."""

from collections.abc import Callable

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.archives import Member
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.table import NotATableError, NoTicksError, Table
from streamvol_replay.formats.workbooks import names_an_instrument
from streamvol_replay.layout.file_names import dates_in, symbol_in
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report


def names_of(member: Member, path: str, options: ReadOptions, *, is_alone: bool) -> list[str]:
    """The paths that may hold a member's date and symbol, the most telling first. A pipe has no `path`."""
    names = [path] if path else []
    if member.entry:
        return [member.entry.filename, *names]
    if member.sheet and names_an_instrument(member.sheet):
        return [*names, member.sheet] if is_alone and not options.sheet else [member.sheet, *names]
    return [*(f"{day}.csv" for day in dates_in(member.sheet)), *names]


def sheets_with_ticks(
    sheets: list[Member],
    path: str,
    options: ReadOptions,
    report: Report,
    probe: Callable[[Table, list[str]], object],
) -> list[Member]:
    """Less covers and notes, which `probe` refuses. `--symbol` picks a sheet that is named for it."""
    if len(sheets) == 1:
        return sheets
    if picked := [each for each in sheets if symbol_in(each.sheet) == (options.symbol or "")]:
        return picked
    found, refusals = [], []
    for sheet in sheets:
        try:
            with open_table(sheet, None) as table:
                probe(table, names_of(sheet, path, options, is_alone=False))
            found.append(sheet)
        except (NotATableError, NoTicksError) as error:
            refusals.append(f"sheet {excerpt(sheet.sheet)}: {error}")
        except InputError as error:
            raise type(error)(
                f"sheet {excerpt(sheet.sheet)}: {error}; or pick another with --sheet"
            ) from None
    if not found:
        raise NotATableError(f"none of {sheet_names(sheets)} holds ticks; {refusals[0]}")
    if refusals:
        others = sheet_names([sheet for sheet in sheets if sheet not in found])
        report.assume(f"sheets without ticks were left out: {others}; --sheet overrules")
    return found


def sheet_names(sheets: list[Member]) -> str:
    """For a message."""
    return excerpt(", ".join(sheet.sheet for sheet in sheets))
