"""Where the daemon publishes."""

from dataclasses import dataclass

from streamvol.core.events import Covolatility
from streamvol.protocol.encoding import TYPE_NAMES, Event
from streamvol_connectors.mqtt.topics import check_prefix, topic_of

EVENTS_PREFIX = "streamvol"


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

    def covolatility(self, symbol_a: str, symbol_b: str) -> str:
        return topic_of(f"{self.prefix}/covolatility", symbol_a, symbol_b)

    def status(self, name: str) -> str:
        return topic_of(f"{self.prefix}/status", name)

    def of(self, event: Event) -> str:
        if isinstance(event, Covolatility):
            return self.covolatility(event.symbol_a, event.symbol_b)
        return topic_of(f"{self.prefix}/{TYPE_NAMES[type(event)]}s", event.symbol)
