"""Open a command's files of ticks or bars, in the markets that its flags describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.news_flags import NewsFlags

if TYPE_CHECKING:
    from streamvol.engine.settings import EngineSettings
    from streamvol.research.history import Files


@dataclass(frozen=True)
class MarketFlags(NewsFlags, EstimatorFlags):
    calendar: Annotated[
        str | None, Option(metavar="XNYS", help="An exchange, or one for each pattern: XNYS,EUR*=FX.")
    ] = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in super().given().items() if name not in self.as_settings()}

    def calendars(self) -> str | dict[str, str | None] | None:
        """As `Market` takes them. A name without a pattern is for all other symbols."""
        if self.calendar is None or "=" not in self.calendar:
            return self.calendar
        entries = (entry.rpartition("=") for entry in self.calendar.split(","))
        return {pattern.strip() or "*": name.strip() or None for pattern, _, name in entries}


def open_market(
    paths: Sequence[Path], files: FileFlags, flags: MarketFlags
) -> tuple["Files", "EngineSettings"]:
    from streamvol.engine.market import market_settings
    from streamvol.research.history import Files

    keywords = {"tz": None, **flags.given(), "calendar": flags.calendars()}
    market_tz = market_settings(**keywords).common_zone() or flags.trading_tz
    history = Files(paths, files.options(market_tz))
    if flags.calendar is None:
        keywords["tz"] = flags.trading_tz or files.tz
    return history, history.settings(**keywords, news=flags.read_news(market_tz))


def say_how_read(history: "Files") -> None:
    """What the files held, and what was assumed or skipped, once they have been read."""
    from streamvol.cli.progress import by_reason, say

    for note in history.merged.warnings:
        say(note)
    skipped = history.merged.skipped
    say(f"the input was read as {history.holds}; skipped rows: {by_reason(skipped) if skipped else 'none'}")
