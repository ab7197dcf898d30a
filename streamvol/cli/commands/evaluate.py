"""`streamvol evaluate`: how the live estimator does on the user's own ticks or bars."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.news_flags import NewsFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import check_choice

if TYPE_CHECKING:
    import polars as pl


def evaluate(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick or bar files; - is standard input.")],
    *,
    horizons: Annotated[
        str, Option(help="How far ahead the forecasts look: whole minutes, or close.")
    ] = "5m,15m,30m,1h",
    show: Annotated[str, Option(help="The rows to write: horizons or days.")] = "horizons",
    news: NewsFlags,
    output: OutputFlags,
    plot: PlotFlags,
    settings: EstimatorFlags,
    files: FileFlags,
) -> None:
    """Score the live estimates, forecasts and jump flags on your own ticks or bars.

    Gives the forecasts' loss beside those of the best EWMA and a seasonal HAR, how often their ranges held,
    also across opens and at releases, the total variance beside the realised, how often the band held, and
    the flags a day. Each symbol is scored by itself. The verdict in words goes to standard error.
    """
    from streamvol.cli.per_symbol import for_each_symbol, load_market, note, stacked
    from streamvol.studies import evaluation

    check_choice("--show", show, ("horizons", "days"))
    horizons_s = evaluation.checked_horizons(horizons.split(","))
    output.check(paths)
    plot.check()
    ticks, market_tz = load_market(paths, files, settings, or_bars=True)
    # The daily profile follows the market's clock, which is the files' unless the flags give hours.
    keywords = settings.given() if settings.hours() else settings.given() | {"tz": market_tz}
    keywords["news"] = news.read_news(market_tz)
    results = for_each_symbol(
        ticks, partial(evaluation.evaluate, horizons_s=horizons_s, **keywords), named=True
    )
    for symbol, result in results.items():
        for line in result.summary().splitlines():
            note(symbol, line)
    if plot.plot:
        evaluation.plot_evaluations(results, plot.plot)
    frame = stacked(
        {symbol: each.days if show == "days" else each.to_polars() for symbol, each in results.items()}
    )
    if show == "horizons" and output.output is None and output.table_format is None:
        frame = _narrowed(frame)
    output.write(frame)


def _narrowed(frame: "pl.DataFrame") -> "pl.DataFrame":
    """What fits a terminal."""
    import polars as pl

    figures = pl.col(
        "loss_ratio", "har_loss_ratio", "held_95", "held_99", "total_ratio", "jumps_per_day"
    ).round(3)
    return frame.select("symbol", "horizon_s", "forecasts", figures, "verdict")
