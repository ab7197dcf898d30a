"""Where the daemon publishes."""

from collections.abc import Collection
from dataclasses import dataclass

from streamvol.core.book_events import CommonJump
from streamvol.core.derived import DerivedEvent, DerivedKey, DerivedKind
from streamvol.core.events import Alert
from streamvol.protocol.encoding import TYPE_NAMES, Event
from streamvol_connectors.mqtt.topics import check_prefix, topic_of

EVENTS_PREFIX = "streamvol"
DERIVED_BRANCHES: dict[DerivedKind, str] = {"pair": "covolatility"}


@dataclass(frozen=True, slots=True)
class Topics:
    """The topics below `prefix`. Symbols and names are percent-encoded."""

    prefix: str = EVENTS_PREFIX

    def __post_init__(self) -> None:
        object.__setattr__(self, "prefix", check_prefix(self.prefix))

    def estimates(self, symbol: str) -> str:
        return topic_of(f"{self.prefix}/estimates", symbol)

    def jumps(self, symbol: str) -> str:
        return topic_of(f"{self.prefix}/jumps", symbol)

    def forecasts(self, symbol: str) -> str:
        return topic_of(f"{self.prefix}/forecasts", symbol)

    def alerts(self, symbol: str) -> str:
        return topic_of(f"{self.prefix}/alerts", symbol)

    def risk(self, book: str) -> str:
        return topic_of(f"{self.prefix}/risk", book)

    def book_alerts(self, book: str) -> str:
        return f"{self.risk(book)}/alerts"

    @property
    def common_jumps(self) -> str:
        """Below `risk`, for one rule to guard: their members show what is held."""
        return f"{self.prefix}/risk/market/jumps"

    def derived(self, key: DerivedKey) -> str:
        return topic_of(f"{self.prefix}/{DERIVED_BRANCHES[key.kind]}", *key.names)

    def status(self, name: str) -> str:
        return topic_of(f"{self.prefix}/status", name)

    def state(self, symbol: str) -> str:
        return topic_of(f"{self.prefix}/states", symbol)

    def heartbeat(self, name: str) -> str:
        return topic_of(f"{self.prefix}/heartbeats", name)

    def branch(self, topic: str) -> str:
        """The level after the prefix, such as `estimates`. Below `risk`, the events have their own."""
        branch, _, rest = topic.removeprefix(f"{self.prefix}/").partition("/")
        if branch == "risk" and "/" in rest:
            return "common_jumps" if topic == self.common_jumps else "alerts"
        return branch

    def book_filters(self, *, risk: bool, common_jumps: bool) -> list[tuple[str, int]]:
        """Each with its QoS."""
        of_books = [(f"{self.prefix}/risk/+/alerts", 1), (f"{self.prefix}/risk/+", 0)]
        return [(self.common_jumps, 1)] * common_jumps + of_books * risk

    def filters(self, branch: str, symbols: Collection[str]) -> list[str]:
        """For these symbols, or for all if there are none."""
        return [topic_of(f"{self.prefix}/{branch}", s) for s in symbols] or [f"{self.prefix}/{branch}/+"]

    def liveness_filters(self, symbols: Collection[str]) -> list[str]:
        """In this order, a daemon's will comes before its last heartbeat."""
        return [f"{self.prefix}/status/#", *self.filters("states", symbols), f"{self.prefix}/heartbeats/+"]

    def of(self, event: Event | CommonJump) -> str:
        if isinstance(event, CommonJump):
            return self.common_jumps
        if isinstance(event, Alert) and event.when == "loss_99":
            return self.book_alerts(event.symbol.removeprefix("book:"))
        if isinstance(event, DerivedEvent):
            return self.derived(DerivedKey.of(event))
        return topic_of(f"{self.prefix}/{TYPE_NAMES[type(event)]}s", event.symbol)
