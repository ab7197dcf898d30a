"""`streamvol inspect`: what the reader makes of a file."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from streamvol.cli.file_flags import FileFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    from streamvol_replay.reading import TickFile

_SYMBOLS_SHOWN = 20


def inspect(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files; - is standard input.")],
    files: FileFlags,
    as_json: Annotated[bool, Option("--json", help="One JSON object a line, for each file.")] = False,
) -> None:
    """Show how tick files are read: format, columns, times, symbols and skipped rows."""
    from streamvol.core.tables import printable
    from streamvol_replay.reading import TickFile

    options, refused = files.options(), False
    for place, path in enumerate(paths):
        try:
            facts = _facts(TickFile(path, options))
        except InputError as error:
            print("streamvol:", printable(str(error)), file=sys.stderr)
            refused = True
            continue
        lines = [json.dumps(facts)] if as_json else [""] * bool(place) + _lines(facts)
        print("\n".join(map(printable, lines)), flush=True)
    if refused:
        raise Exit(2)


def _facts(file: "TickFile") -> dict[str, Any]:
    from streamvol_replay.reading import OutOfOrderError

    try:
        symbols = _symbols(file, assume_ordered=True)
    except OutOfOrderError:
        symbols = _symbols(file, assume_ordered=False)
    report = file.report
    described = ("format", "layout", "kind", "columns", "time_unit", "time_zone", "order", "rows", "ticks")
    return {
        "file": file.name,
        **{name: getattr(report, name) for name in described},
        "first_time": min(symbol["first_time"] for symbol in symbols.values()),
        "last_time": max(symbol["last_time"] for symbol in symbols.values()),
        "symbols": symbols,
        "skipped": dict(report.skipped.most_common()),
        "assumptions": report.assumptions,
        "warnings": report.warnings,
    }


def _symbols(file: "TickFile", *, assume_ordered: bool) -> dict[str, dict[str, Any]]:
    """Each symbol's count, and its first and last tick."""
    import polars as pl

    from streamvol_connectors.times import format_rfc3339

    time, price = pl.col("time").to_physical(), pl.col("price")
    symbols: dict[str, dict[str, Any]] = {}
    for chunk in file.chunks(assume_ordered=assume_ordered):
        ends = chunk.group_by("symbol").agg(
            pl.len(), start=time.first(), first=price.first(), end=time.last(), last=price.last()
        )
        for symbol, ticks, start_ns, first, end_ns, last in ends.rows():
            new = {"ticks": 0, "first_time": format_rfc3339(start_ns), "first_price": first}
            facts = symbols.setdefault(symbol, new)
            facts.update(ticks=facts["ticks"] + ticks, last_time=format_rfc3339(end_ns), last_price=last)
    return dict(sorted(symbols.items()))


def _lines(facts: dict[str, Any]) -> list[str]:
    symbols = [
        f"{name}: {each['ticks']:,} ticks, price {each['first_price']:.10g} to {each['last_price']:.10g}"
        for name, each in facts["symbols"].items()
    ]
    if len(symbols) > _SYMBOLS_SHOWN:
        symbols[_SYMBOLS_SHOWN:] = [f"and {len(symbols) - _SYMBOLS_SHOWN:,} more; --json lists them all"]
    sections = {
        "format": [facts["format"]],
        "layout": [f"{facts['layout']} ({facts['kind']})"],
        "columns": [f"{role} = {name}" for role, name in facts["columns"].items()],
        "time unit": [facts["time_unit"]],
        "time zone": [facts["time_zone"]],
        "span": [f"{facts['first_time']} to {facts['last_time']}"],
        "rows": [f"{facts['rows']:,}, {facts['order']}"],
        "ticks": [f"{facts['ticks']:,}"],
        "symbols": symbols,
        "skipped": [f"{count:,} {reason}" for reason, count in facts["skipped"].items()] or ["none"],
        "assumed": facts["assumptions"],
        "warning": facts["warnings"],
    }
    return [facts["file"]] + [
        f"  {'' if place else title:<10} {line}"
        for title, lines in sections.items()
        for place, line in enumerate(lines)
    ]
