"""The arguments that `subscribe` and `watch` share."""

from collections.abc import Iterable, Mapping

from streamvol_connectors.errors import InputError
from streamvol_connectors.kafka.cluster import Cluster, is_kafka
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.topics import check_symbol

DEFAULT_URL = "mqtt://127.0.0.1:1883"


def broker_at(url: str, kafka_options: Mapping[str, object] | None) -> Broker | Cluster:
    if is_kafka(url):
        return Cluster.from_url(url, kafka_options)
    if kafka_options:
        raise InputError("kafka_options need a URL such as kafka://HOST:PORT")
    return Broker.from_url(url)


def checked_symbols(symbols: Iterable[str] | None) -> frozenset[str]:
    checked = frozenset(map(check_symbol, [symbols] if isinstance(symbols, str) else symbols or ()))
    if any(symbol.lower().startswith(("mqtt://", "mqtts://", "kafka://")) for symbol in checked):
        raise InputError("a broker's URL was given as a symbol: give it as --broker URL, or first in Python")
    return checked
