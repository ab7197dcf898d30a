"""Where the daemon publishes."""

from dataclasses import dataclass

from streamvol.core.events import Covolatility, Estimate, Jump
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

    def covolatility(self, symbol_a: str, symbol_b: str) -> str:
        return topic_of(f"{self.prefix}/covolatility", symbol_a, symbol_b)

    def status(self, name: str) -> str:
        return topic_of(f"{self.prefix}/status", name)

    def of(self, event: Estimate | Jump | Covolatility) -> str:
        if isinstance(event, Covolatility):
            return self.covolatility(event.symbol_a, event.symbol_b)
        return self.jumps(event.symbol) if isinstance(event, Jump) else self.estimates(event.symbol)
