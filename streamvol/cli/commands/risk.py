"""`streamvol risk`: a book's risk through time, and a backtest of it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from streamvol.cli.file_flags import FileFlags
from streamvol.cli.market_files import MarketFlags, open_market, say_how_read
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl


def risk(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Files of ticks, or of bars.")],
    *,
    positions: Annotated[
        Path,
        Option(metavar="FILE", help='Money by symbol: CSV with symbol and amount, or JSON: {"IBM": 2e6}.'),
    ],
    horizon: Annotated[str, Option(help="How far ahead the risk looks, and how often: 1s to 5d.")] = "5m",
    show: Annotated[
        Literal["times", "backtest", "shares", "jumps"],
        Option(help="The risk at each time, its backtest, each position's share, or the common jumps."),
    ] = "times",
    output: OutputFlags,
    picture: PlotFlags,
    settings: MarketFlags,
    files: FileFlags,
) -> None:
    """Give a book's risk through time, and test it against what the book then made or lost.

    A row at time t knows the ticks up to t and the bars that have ended by t, and nothing later.

    The positions stay the same money throughout, and the periods do not overlap. `profit` is null if nothing
    traded, at a named roll, or while the risk was not known. The backtest gives how often each limit was
    exceeded and expected to be, with the p-values of Kupiec's test of that count, of Christoffersen's test
    for runs, and of both together.
    """
    from streamvol.core.horizons import as_horizon
    from streamvol.research.book_history import book_history
    from streamvol.research.position_files import read_positions

    if isinstance(horizon_s := as_horizon(horizon), str):
        raise InputError("--horizon takes a length of time, such as 30m, since the periods must not overlap")
    output.check([*paths, positions])
    picture.check()
    held = read_positions(positions)
    history, market = open_market(paths, files, settings)
    book = book_history(history, market, held, horizon_s)
    if not book.times["profit"].count():
        raise InputError(
            f"no period of {horizon} has a known risk and a profit; give more data or a shorter --horizon, "
            "and check that the symbols' times overlap"
        )
    tests = book.backtest()
    say_how_read(history)
    _say_verdict(tests)
    output.write({"times": book.times, "backtest": tests, "shares": book.shares, "jumps": book.jumps()}[show])
    if picture.plot:
        from streamvol.plots.book import plot_book

        plot_book(book.times, book.shares, tests, horizon_s, picture.plot, picture.zone(market.common_zone()))


def _say_verdict(tests: "pl.DataFrame") -> None:
    from streamvol.cli.progress import say

    for limit, periods, expected, exceeded, kupiec_p, _, christoffersen_p in tests.rows():
        both = "" if christoffersen_p is None else f", Christoffersen p = {christoffersen_p:.2g}"
        counts = f"{exceeded:,} of {periods:,} periods, where {expected:,.1f} are expected"
        say(f"{limit} was exceeded in {counts}: Kupiec p = {kupiec_p:.2g}{both}")
