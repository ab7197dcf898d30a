"""The symbols that a feed will not serve, and the one rule for when that ends the feed."""

import logging
import re
from collections.abc import Iterable, Mapping

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.source import SourceHealth

_logger = logging.getLogger(__name__)


class Refusals:
    """A refused symbol is reported, and the others go on.

    Only a feed that has never worked, and all of whose symbols are refused, is a mistake to stop for.
    `instruments` gives our name for each of the feed's own symbols.
    """

    def __init__(self, feed: str, instruments: Mapping[str, str], example: str, health: SourceHealth) -> None:
        self._feed = feed
        self._instruments = instruments
        self._remedy = f"check the symbols, which it writes like {example}"
        self._refused = health.refused_symbols
        self.has_worked = False

    def add(self, symbol: str, words: str, remedy: str = "") -> None:
        """Report that `symbol` is refused, in the feed's `words`. Raises `InputError` to end the feed."""
        if (instrument := self._instruments[symbol]) in self._refused:
            return
        self._refused.add(instrument)
        words, remedy = excerpt(words, 300), remedy or self._remedy
        if not self.has_worked and len(self._refused) == len(self._instruments):
            raise InputError(f"{self._feed} refused the subscription: {words}; {remedy}")
        _logger.error("%s refused %s: %s; going on without it; %s", self._feed, symbol, words, remedy)

    def clear(self, symbol: str) -> None:
        """Hear that `symbol` is served."""
        self.has_worked = True
        if (instrument := self._instruments[symbol]) in self._refused:
            self._refused.remove(instrument)
            _logger.info("%s serves %s again", self._feed, symbol)


def named_in(words: str, symbols: Iterable[str]) -> list[str]:
    """The symbols that an error names: as they are, or like `btcusdt@trade`."""
    words = words[:10_000]
    return [
        symbol
        for symbol in symbols
        if symbol.lower() in words.lower()
        and re.search(
            rf"(?<![\w/-])(?:{re.escape(symbol)}(?![\w/-]|\.\w)|{re.escape(symbol.lower())}@)", words
        )
    ]
