"""`streamvol covolatility`: how instruments move together."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamvol.cli.asve_flags import AsveFlags
from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol.core.durations import parse_step
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol.cli.per_symbol import Columns

_SCREEN_ROWS = 50


def covolatility(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files of two or more instruments.")],
    *,
    symbols: Annotated[
        str | None, Option(metavar="A,B", help="The instruments to use, in order: beta is of A on B.")
    ] = None,
    every: Annotated[
        str | None,
        Option(metavar="5m", help="The spacing of the rows; usually a minute."),
    ] = None,
    output: OutputFlags,
    plot: PlotFlags,
    settings: EstimatorFlags,
    files: FileFlags,
    asve: AsveFlags,
) -> None:
    """Estimate the spot covariance, correlation and beta of past ticks.

    Writes a row for each pair and time; the plain table is cut down to a screenful. Instruments are taken in
    the order of the files, and within a file alphabetically. A summary goes to standard error.
    """
    from streamvol.cli.per_symbol import load_market, note
    from streamvol.estimators.pairs.hindsight import covolatility as estimate_pairs

    every_seconds = None if every is None else parse_step(every, "--every")
    output.check(paths)
    plot.check()

    ticks, market_tz = load_market(paths, files, settings)
    instruments = _chosen(ticks, symbols)
    result = estimate_pairs(instruments, every_seconds=every_seconds, **settings.given(), **asve.given())
    frame = result.to_polars()
    for (a, b), rows in frame.group_by("symbol_a", "symbol_b", maintain_order=True):
        note(f"{a} on {b}", _summary(rows))
    if plot.plot:
        result.plot(plot.plot, tz=plot.zone(market_tz))
    if every is None and output.output is None and output.table_format is None:
        frame = _screenful(frame)
    output.write(frame)


def _chosen(instruments: "dict[str, Columns]", symbols: str | None) -> "dict[str, Columns]":
    from streamvol.core.tables import printable

    held = printable(", ".join(list(instruments)[:10])) + (", ..." if len(instruments) > 10 else "")
    if len(instruments) < 2:
        raise InputError(
            f"covolatility needs two or more instruments, and the files hold only {held}; give a file for "
            "each, named after it, and leave out --symbol"
        )
    wanted = [name.strip() for name in symbols.split(",")] if symbols else list(instruments)
    for symbol in wanted:
        if symbol not in instruments:
            raise InputError(f"--symbols names {symbol!r}, but the files hold {held}")
    return {symbol: instruments[symbol] for symbol in wanted}


def _summary(rows: "pl.DataFrame") -> str:
    rows = rows.drop_nulls("correlation")
    if rows.is_empty():
        return "no correlation, since a variance is never positive"
    correlation, beta = rows["correlation"].to_numpy(), rows["beta"].to_numpy()
    return (
        f"correlation {correlation.mean():.2f} on average, from {correlation.min():.2f} to "
        f"{correlation.max():.2f}; beta {beta.mean():.3g} on average"
    )


def _screenful(frame: "pl.DataFrame") -> "pl.DataFrame":
    """Each pair's rows, thinned by a round factor if that is enough."""
    import polars as pl

    times = frame["time"].n_unique()
    least = math.ceil(times / _SCREEN_ROWS)
    stride = next((n for n in (1, 2, 5, 10, 15, 30, 60) if n >= least), least)
    if stride > 1:
        print(f"showing one row in {stride}; --every or --output gives all", file=sys.stderr)
    return frame.filter(pl.int_range(pl.len()) % times % stride == 0)
