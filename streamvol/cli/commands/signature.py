"""`streamvol signature`: the measured variance against the block length."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamvol.cli.estimator_flags import Calendar, EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError


def signature(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files; - is standard input.")],
    *,
    lengths: Annotated[str | None, Option(metavar="1,10,100", help="Block lengths, in ticks.")] = None,
    calendar: Calendar = None,
    trading_hours: Annotated[str | None, Option(help="Use only ticks in these hours: 09:30-16:00.")] = None,
    trading_tz: Annotated[str | None, Option(help="Time zone of the trading hours.")] = None,
    output: OutputFlags,
    plot: PlotFlags,
    files: FileFlags,
) -> None:
    """Measure the variance with blocks of many lengths, to choose or check one.

    A good length is where the pre-averaged variance levels off. Each symbol is measured by itself.
    """
    from streamvol.cli.per_symbol import for_each_symbol, load_market, stacked
    from streamvol.studies.signature import signature as measure

    try:
        wanted = None if lengths is None else [int(length) for length in lengths.split(",")]
    except ValueError:
        raise InputError(f"--lengths takes whole numbers, as in 1,10,100, not {lengths!r:.40}") from None
    output.check(paths)
    plot.check()
    settings = EstimatorFlags(calendar=calendar, trading_hours=trading_hours, trading_tz=trading_tz)
    ticks, _ = load_market(paths, files, settings)
    signatures = for_each_symbol(ticks, partial(measure, lengths=wanted, **settings.hours()))
    if plot.plot:
        from streamvol.plots.signature import plot_signatures

        plot_signatures(
            {symbol: (each.to_polars(), each.block_ticks) for symbol, each in signatures.items()}, plot.plot
        )
    output.write(stacked({symbol: result.to_polars() for symbol, result in signatures.items()}))
