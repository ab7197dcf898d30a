"""`streamvol inspect`: what the reader makes of a file."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from streamvol.cli.file_flags import FileFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol_replay.bars.reading import BarFile
    from streamvol_replay.reading import TickFile

_SYMBOLS_SHOWN = 20
_LENGTHS_SHOWN = 5


def inspect(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick or bar files; - is standard input.")],
    files: FileFlags,
    as_json: Annotated[bool, Option("--json", help="One JSON object a line, for each file.")] = False,
) -> None:
    """Show how files are read: ticks or bars, format, columns, times, symbols and skipped rows."""
    from streamvol.core.tables import printable
    from streamvol_replay.bars.reading import open_file

    options, refused = files.options(), False
    for place, path in enumerate(paths):
        try:
            facts = _facts(open_file(path, options))
        except InputError as error:
            print("streamvol:", printable(str(error)), file=sys.stderr)
            refused = True
            continue
        lines = [json.dumps(facts)] if as_json else [""] * bool(place) + _lines(facts)
        print("\n".join(map(printable, lines)), flush=True)
    if refused:
        raise Exit(2)


def _facts(file: "TickFile | BarFile") -> dict[str, Any]:
    from streamvol_replay.reading import OutOfOrderError, TickFile

    of_bars = {}
    if isinstance(file, TickFile):
        try:
            symbols = _symbols(file.chunks(assume_ordered=True), "ticks", "time", "time", "price")
        except OutOfOrderError:
            symbols = _symbols(file.chunks(), "ticks", "time", "time", "price")
    else:
        symbols = _symbols(file.chunks(), "bars", "start", "end", "close")
        lengths = {f"{ns / 1e9:g}": count for ns, count in file.facts.lengths_ns.most_common()}
        of_bars = {"stamped": " and ".join(sorted(file.facts.stamped)), "lengths_s": lengths}
    report = file.report
    described = ("format", "layout", "kind", "columns", "time_unit", "time_zone", "order", "rows")
    return {
        "file": file.name,
        "holds": file.holds,
        **{name: getattr(report, name) for name in described},
        file.holds: report.ticks,
        **of_bars,
        "first_time": min(symbol["first_time"] for symbol in symbols.values()),
        "last_time": max(symbol["last_time"] for symbol in symbols.values()),
        "symbols": symbols,
        "skipped": dict(report.skipped.most_common()),
        "assumptions": report.assumptions,
        "warnings": report.warnings,
    }


def _symbols(
    chunks: Iterable["pl.DataFrame"], holds: str, start: str, end: str, price: str
) -> dict[str, dict[str, Any]]:
    """Each symbol's count, and its first and last row, from the columns that the last three name."""
    import polars as pl

    from streamvol_connectors.times import format_rfc3339

    symbols: dict[str, dict[str, Any]] = {}
    for chunk in chunks:
        ends = chunk.group_by("symbol").agg(
            pl.len(),
            start=pl.first(start).to_physical(),
            first=pl.first(price),
            end=pl.last(end).to_physical(),
            last=pl.last(price),
        )
        for symbol, count, start_ns, first, end_ns, last in ends.rows():
            new = {holds: 0, "first_time": format_rfc3339(start_ns), "first_price": first}
            facts = symbols.setdefault(symbol, new)
            facts.update({holds: facts[holds] + count}, last_time=format_rfc3339(end_ns), last_price=last)
    return dict(sorted(symbols.items()))


def _lines(facts: dict[str, Any]) -> list[str]:
    holds = facts["holds"]
    symbols = [
        f"{name}: {each[holds]:,} {holds}, price {each['first_price']:.10g} to {each['last_price']:.10g}"
        for name, each in facts["symbols"].items()
    ]
    if len(symbols) > _SYMBOLS_SHOWN:
        symbols[_SYMBOLS_SHOWN:] = [f"and {len(symbols) - _SYMBOLS_SHOWN:,} more; --json lists them all"]
    lengths = list(facts.get("lengths_s", {}).items())
    sections = {
        "format": [facts["format"]],
        "layout": [f"{facts['layout']} ({facts['kind']})"],
        "columns": [f"{role} = {name}" for role, name in facts["columns"].items()],
        "time unit": [facts["time_unit"]],
        "time zone": [facts["time_zone"]],
        "span": [f"{facts['first_time']} to {facts['last_time']}"],
        "rows": [f"{facts['rows']:,}, {facts['order']}"],
        holds: [f"{facts[holds]:,}"],
        "length": [f"{count:,} of {seconds} s" for seconds, count in lengths[:_LENGTHS_SHOWN]],
        "stamped": [f"at the {facts['stamped']}"] if "stamped" in facts else [],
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
