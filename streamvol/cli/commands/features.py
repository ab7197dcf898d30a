"""`streamvol features`: what was known of each symbol at the user's times."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamvol.cli.file_flags import FileFlags
from streamvol.cli.market_files import MarketFlags, open_market, say_how_read
from streamvol.cli.output_flags import OutputFlags
from streamvol.core.durations import parse_step
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol.research.known import Features


def features(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Files of ticks, or of bars.")],
    *,
    at: Annotated[
        Path | None,
        Option(metavar="FILE", help="CSV or Parquet with symbol and time; other columns are kept."),
    ] = None,
    every: Annotated[
        str | None, Option(metavar="5min", help="Or a row at the end of each such interval that has a price.")
    ] = None,
    horizons: Annotated[str, Option(help="How far ahead the forecasts look: 1s to 5d, or close.")] = "5m,30m",
    scheduler: Annotated[
        str | None, Option(metavar="URL", help="Split the symbols over a Dask cluster: tcp://HOST:8786.")
    ] = None,
    output: OutputFlags,
    settings: MarketFlags,
    files: FileFlags,
) -> None:
    """Give the volatility, the last jump and the forecasts that were known at each of your times.

    A row at time t knows the ticks up to t and the bars that have ended by t, and nothing later.

    The prices stream through, so memory does not grow with their length; the table of --at is held whole. Its
    times are epochs, or text that begins with the year. The intervals of --every count from midnight UTC.
    """
    if (at is None) == (every is None):
        raise InputError("give either --at FILE, with your own times, or --every 5min")
    step_ns = round(parse_step(every, "--every") * 1e9) if every else 0
    output.check([*paths, *filter(None, [at])])
    if scheduler and not output.file:
        raise InputError("--scheduler needs --output, in a folder that the workers share")

    from streamvol.cli.progress import say
    from streamvol.core.horizons import parse_horizons
    from streamvol.core.tables import write_parts
    from streamvol.research.features import beside
    from streamvol.research.known import Features
    from streamvol.research.split import SplitFeatures
    from streamvol.research.time_files import read_time_file
    from streamvol.runners.backfill.workers import dask_workers

    ahead = parse_horizons([horizons], "--horizons")
    written, rows = read_time_file(at, files.tz) if at else (None, None)
    history, market = open_market(paths, files, settings)
    with ExitStack() as stack:
        known = Features(market, ahead)
        if scheduler and output.file:
            submit = stack.enter_context(dask_workers(scheduler, say))
            known = SplitFeatures(market, ahead, submit, output.file.resolve().parent)
        if written is None:
            parts = known.every(history, step_ns)
        else:
            table = beside(rows, known, history, market, settings.trading_tz)
            parts = iter([written.hstack(table.select(known.columns))])
        write_parts(_counted(parts, known), output.file, output.table_format)
    say_how_read(history)


def _counted(parts: Iterator["pl.DataFrame"], known: "Features") -> Iterator["pl.DataFrame"]:
    """Say what became of the rows, since a wrong symbol, zone or calendar gives nothing but nulls."""
    from streamvol.cli.progress import by_reason, say
    from streamvol.core.tables import counted

    rows = nulls = 0
    for part in parts:
        rows, nulls = rows + part.height, nulls + part["volatility"].null_count()
        yield part
    drops = known.drops()
    if not drops:
        raise InputError(
            "no symbol of --at is in the files; streamvol inspect lists theirs, and --symbol names a file's"
        )
    say(f"{counted(rows, 'row')} of {counted(len(drops), 'symbol')}; {nulls:,} have no estimate")
    for symbol, counts in sorted(drops.items()):
        if counts:
            say(f"{symbol}: dropped {by_reason(counts)}")
