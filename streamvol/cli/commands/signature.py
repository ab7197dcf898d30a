"""`streamvol signature`: the measured variance against the block length."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamvol.cli.estimator_flags import note_hours_zone
from streamvol.cli.file_flags import FileFlags, load_ticks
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
    from streamvol.analysis.signature import signature as measure
    from streamvol.cli.per_symbol import for_each_symbol, stacked, zone_of

    try:
        wanted = None if lengths is None else [int(length) for length in lengths.split(",")]
    except ValueError:
        raise InputError(f"--lengths takes whole numbers, as in 1,10,100, not {lengths!r:.40}") from None
    output.check(paths)
    plot.check()
    measure_one = partial(measure, lengths=wanted, trading_hours=trading_hours, tz=trading_tz or "UTC")
    ticks = load_ticks(paths, files)
    note_hours_zone(trading_hours, trading_tz, files.tz or zone_of(ticks))
    signatures = for_each_symbol(ticks, measure_one)
    if plot.plot:
        from streamvol.plots.signature import plot_signatures

        plot_signatures(signatures, plot.plot)
    output.write(stacked({symbol: result.to_frame() for symbol, result in signatures.items()}))
