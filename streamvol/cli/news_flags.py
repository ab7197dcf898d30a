"""The flags that name a calendar of releases."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    from streamvol.core.news import News


@dataclass(frozen=True)
class NewsFlags:
    news: Annotated[
        Path | None, Option(metavar="FILE", help="A calendar of releases, with their times and names.")
    ] = None
    news_tz: Annotated[str | None, Option(metavar="ZONE", help="Of its times, if they name none.")] = None

    def as_settings(self) -> dict[str, Any]:
        return {"news": self.news, "news_tz": self.news_tz}

    def read_news(self, market_tz: str | None) -> "News | None":
        """Says what the reader assumed or left out."""
        from streamvol.cli.progress import say
        from streamvol.core.news import News

        if self.news is None:
            if self.news_tz:
                raise InputError("--news-tz is the zone of a calendar of releases; give --news FILE")
            return None
        return News.read(self.news, self.news_tz, market_tz, say)
