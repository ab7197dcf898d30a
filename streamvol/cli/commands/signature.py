"""`streamvol signature`: the measured variance against the block length."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError


def signature(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files; - is standard input.")],
    *,
    lengths: Annotated[str | None, Option(metavar="1,10,100", help="Block lengths, in ticks.")] = None,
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
    measure_one = partial(measure, lengths=wanted, trading_hours=trading_hours, tz=trading_tz or "UTC")
    ticks, _ = load_market(paths, files, EstimatorFlags(trading_hours=trading_hours, trading_tz=trading_tz))
    signatures = for_each_symbol(ticks, measure_one)
    if plot.plot:
        from streamvol.plots.signature import plot_signatures

        plot_signatures(
            {symbol: (each.to_frame(), each.block_ticks) for symbol, each in signatures.items()}, plot.plot
        )
    output.write(stacked({symbol: result.to_frame() for symbol, result in signatures.items()}))
