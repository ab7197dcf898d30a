"""The one interface of all that is derived from several symbols, and the set of such things in an engine."""

from collections.abc import Collection, Container, Iterator, Mapping
from typing import Protocol, Self

from streamvol.core.derived import MARKET, DerivedEvent, DerivedKey, DerivedKind
from streamvol.engine.books import LiveBooks
from streamvol.engine.ordering import Change
from streamvol.engine.outcome import Step
from streamvol.engine.pairs import Pair
from streamvol.engine.settings import EngineSettings


class Derived(Protocol):
    """Its state follows from its symbols' ticks alone, so runners store and publish any kind alike."""

    @classmethod
    def start(cls, key: DerivedKey, settings: EngineSettings) -> Self: ...

    @classmethod
    def restore(cls, saved: bytes) -> Self: ...

    def save(self) -> bytes: ...

    @property
    def key(self) -> DerivedKey: ...

    @property
    def symbols(self) -> Collection[str]: ...

    @property
    def latest(self) -> DerivedEvent | None:
        """None in warm-up. It stays the same object until there is something new to publish."""

    @property
    def drops(self) -> Mapping[str, int]:
        """The ticks that it left out, by reason."""

    def take(self, step: Step, slots: Mapping[str, int]) -> None:
        """`slots` has those of its symbols that have ticks in `step`, in the order of their first."""

    def follow(self, symbol: str, change: Change) -> None:
        """Hear that the stream of one of its symbols has changed."""


class Listener(Protocol):
    """For a runner that derives in another process, from what it hears of every symbol."""

    def take(self, step: Step) -> None: ...

    def follow(self, symbol: str, change: Change) -> None: ...


DERIVED_KINDS: dict[DerivedKind, type[Derived]] = {"pair": Pair, "market": LiveBooks}


class DerivedSet(Mapping[DerivedKey, Derived]):
    """Hands each member what concerns its symbols. Those in `skip` have had it already."""

    def __init__(self) -> None:
        self.listener: Listener | None = None
        self._members: dict[DerivedKey, Derived] = {}
        self._keys_of: dict[str, list[DerivedKey]] = {}

    def __getitem__(self, key: DerivedKey) -> Derived:
        return self._members[key]

    def __iter__(self) -> Iterator[DerivedKey]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def market(self) -> LiveBooks | None:
        return member if isinstance(member := self._members.get(MARKET), LiveBooks) else None

    def keys_of(self, symbol: str) -> list[DerivedKey]:
        return self._keys_of.get(symbol, []) + [MARKET] * (MARKET in self._members)

    def start_missing(self, settings: EngineSettings) -> list[DerivedKey]:
        """Start those that the settings ask for and that are not here, and return their keys."""
        missing = [key for key in dict.fromkeys(settings.derived) if key not in self._members]
        for key in missing:
            self._add(DERIVED_KINDS[key.kind].start(key, settings))
        return missing

    def restore(self, kind: DerivedKind, saved: bytes) -> DerivedKey:
        self._add(member := DERIVED_KINDS[kind].restore(saved))
        return member.key

    def remove(self, key: DerivedKey) -> None:
        for symbol in self._members.pop(key).symbols:
            self._keys_of[symbol].remove(key)

    def take(self, step: Step, skip: Container[object]) -> dict[DerivedKey, DerivedEvent]:
        """Returns the newest event of each member that has changed."""
        if self.listener:
            self.listener.take(step)
        slots_of: dict[DerivedKey, dict[str, int]] = {}
        if MARKET in self._members:
            slots_of[MARKET] = {}
        for slot in dict.fromkeys(step.slots.tolist() if self._keys_of else ()):
            for key in self._keys_of.get(symbol := step.symbols[slot], ()):
                slots_of.setdefault(key, {})[symbol] = slot
        news = {}
        for key, slots in slots_of.items():
            if key not in skip:
                member = self._members[key]
                before = member.latest
                member.take(step, slots)
                if (event := member.latest) and event is not before:
                    news[key] = event
        return news

    def follow(self, symbol: str, change: Change, skip: Container[object]) -> None:
        if self.listener:
            self.listener.follow(symbol, change)
        for key in self.keys_of(symbol):
            if key not in skip:
                self._members[key].follow(symbol, change)

    def _add(self, member: Derived) -> None:
        self._members[member.key] = member
        for symbol in member.symbols:
            self._keys_of.setdefault(symbol, []).append(member.key)
