"""How all layers name a thing that is derived from several symbols, such as a pair."""

from typing import Literal, NamedTuple

from streamvol.core.events import Covolatility

DerivedKind = Literal["pair", "market"]
"""These words are a stored format."""
DerivedEvent = Covolatility


class DerivedKey(NamedTuple):
    kind: DerivedKind
    names: tuple[str, ...]
    """What tells it from others of its kind, and ends its topic: a pair's two symbols."""

    @classmethod
    def of(cls, event: DerivedEvent) -> "DerivedKey":
        return cls("pair", (event.symbol_a, event.symbol_b))


MARKET = DerivedKey("market", ())
"""The correlations of all symbols, with the books. An engine has one at most, and it hears every symbol."""
