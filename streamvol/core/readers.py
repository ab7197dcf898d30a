"""The file readers, where the top package can load them from."""

from streamvol_replay.bars.reading import read_bars
from streamvol_replay.news.reading import read_news
from streamvol_replay.reading import read_ticks

__all__ = ["read_bars", "read_news", "read_ticks"]
