"""`streamvol estimate`: the spot volatility of past ticks or bars."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from streamvol.cli.asve_flags import AsveFlags
from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol.core.durations import format_duration, parse_duration, parse_step, year_note
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol.estimators.hindsight.fit import Fit

_SCREEN_ROWS = 50
# With shorter blocks, the paper's default loses over 5% of the variance to discretisation alone.
_SHORTEST_SOUND_BLOCK = 8
_ROUND_SECONDS = (1, 5, 15, 60, 300, 900, 1_800, 3_600, 4 * 3_600, 86_400)


def estimate(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick or bar files; - is standard input.")],
    *,
    show: Annotated[str, Option(help="The rows to write: ticks, jumps or days.")] = "ticks",
    every: Annotated[
        str | None, Option(metavar="5m", help="Write only the last tick of each such interval; 0 writes all.")
    ] = None,
    grid: Annotated[
        str | None,
        Option(metavar="10s", help="Estimate from the price on this clock grid, not from each tick."),
    ] = None,
    keep_jumps: Annotated[bool, Option("--keep-jumps", help="Leave jumps in the variance.")] = False,
    output: OutputFlags,
    plot: PlotFlags,
    settings: EstimatorFlags,
    files: FileFlags,
    asve: AsveFlags,
) -> None:
    """Estimate the spot volatility of past ticks or bars, in hindsight.

    Each symbol is estimated by itself. A file or --format gets a row for every tick or bar; the plain table
    is cut down to a screenful. A summary goes to standard error.
    """
    from streamvol.cli.per_symbol import for_each_symbol, load_market, note, stacked
    from streamvol.estimators.hindsight import summaries
    from streamvol.estimators.hindsight.estimate import FEWEST_TICKS
    from streamvol.estimators.hindsight.estimate import estimate as estimate_series
    from streamvol.estimators.hindsight.time_schemes import sample_on_grid

    if show not in ("ticks", "jumps", "days"):
        raise InputError(f"--show must be ticks, jumps or days, not {show!r}")
    every_seconds = None if every is None else parse_duration(every, "--every")
    if every_seconds is not None and (show != "ticks" or not 0 <= every_seconds <= 1e9):
        raise InputError("--every takes a positive length of time, and goes with --show ticks")
    grid_seconds = None if grid is None else parse_step(grid, "--grid")
    output.check(paths)
    plot.check()

    def fit_one(time: Any, price: Any) -> "Fit":
        if grid_seconds is not None and price is None:
            raise InputError("these are bars, which are on a grid already; leave out --grid")
        if grid_seconds is not None:
            time, price = sample_on_grid(time, price, grid_seconds, **settings.hours())
            if len(time) < FEWEST_TICKS:
                raise InputError(
                    f"--grid {grid} leaves {len(time)} prices, of {FEWEST_TICKS} needed; shorten it"
                )
        return estimate_series(time, price, remove_jumps=not keep_jumps, **keywords, **asve.given())

    ticks, market_tz = load_market(paths, files, settings, or_bars=True)
    keywords = settings.given() if settings.hours() else settings.given() | {"tz": market_tz}
    fits = for_each_symbol(ticks, fit_one)
    frames: dict[str, Iterable[pl.DataFrame]] = {}
    for symbol, fit in fits.items():
        note(symbol, _summary(fit))
        seconds = every_seconds
        if show == "ticks" and seconds is None and output.output is None and output.table_format is None:
            seconds = _screenful_seconds(fit)
            note(
                symbol,
                f"showing a {fit.unit} every {format_duration(seconds)}; --every 0 or --output gives all",
            )
        if show == "ticks":
            frames[symbol] = summaries.rows_of(fit, seconds)
        elif show == "jumps":
            frames[symbol] = [summaries.jump_frame(fit)]
        else:
            own = ticks[symbol][0] if fit.unit == "bar" else fit.to_polars().select("time", "price")
            frames[symbol] = [_days(own, keywords, remove_jumps=not keep_jumps, **asve.given())]
    if plot.plot:
        from streamvol.estimators.hindsight.fit import plot_fits

        plot_fits(fits, plot.plot, tz=plot.zone(market_tz))
    output.write_parts(stacked({symbol: part}) for symbol, parts in frames.items() for part in parts)


def _days(prices: "pl.DataFrame", settings: dict[str, Any], **fit_choices: Any) -> "pl.DataFrame":
    """The table of `streamvol daily`, from the same prices and by the same method."""
    from streamvol.research.daily import daily_table
    from streamvol.research.history import open_history

    history, market = open_history(prices, **{"tz": None, "calendar": None, **settings})
    return daily_table(history, market, **fit_choices).drop("symbol")


def _summary(fit: "Fit") -> str:
    dropped = "".join(f", {count:,} dropped as {reason}" for reason, count in fit.drops.items())
    blocks = f"blocks of {fit.block_ticks} ticks, " * (fit.unit == "tick")
    summary = (
        f"{len(fit):,} {fit.unit}s{dropped}; integrated variance {fit.integrated_variance:.4g}, "
        f"jumps {len(fit.jumps)}, noise {fit.noise_sd * 1e4:.3g} bp, {blocks}"
        f"{year_note(fit.seconds_per_year)}"
    )
    if negative := int((fit.variance_per_tick < 0).sum()):
        summary += f"; the variance is negative at {negative:,} ticks, where the volatility is given as 0"
    if fit.settings.method == "asve" and fit.block_ticks < _SHORTEST_SOUND_BLOCK:
        summary += "; blocks this short bias ASVE, so check them with streamvol signature"
    return summary


def _screenful_seconds(fit: "Fit") -> int:
    """The shortest round interval that leaves a screenful of rows, or else a day."""
    import numpy as np

    fitting = (
        s for s in _ROUND_SECONDS if np.count_nonzero(np.diff(fit.time_ns // (s * 10**9))) < _SCREEN_ROWS
    )
    return next(fitting, _ROUND_SECONDS[-1])
