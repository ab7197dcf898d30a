"""`streamvol daily`: each session's variance from close to close."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from streamvol.cli.file_flags import FileFlags
from streamvol.cli.market_files import MarketFlags, open_market, say_how_read
from streamvol.cli.output_flags import OutputFlags


def daily(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Files of ticks, or of bars.")],
    *,
    output: OutputFlags,
    settings: MarketFlags,
    files: FileFlags,
) -> None:
    """Give each session's variance: the continuous part, the jumps, the night and their total.

    The column volatility is the total, annualised by sessions, to set beside an implied volatility.
    """
    from streamvol.research.daily import daily_table

    output.check(paths)
    history, market = open_market(paths, files, settings)
    table = daily_table(history, market)
    say_how_read(history)
    output.write(table)
