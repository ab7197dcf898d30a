"""Ticks in and events out over MQTT: `MqttSource`, `Publisher` and `publish_ticks`, at a `Broker`."""

from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.deliveries import BarDelivery, Delivery, MixedDelivery, PositionsDelivery
from streamvol_connectors.mqtt.name_claim import NameClaim
from streamvol_connectors.mqtt.publisher import Publisher
from streamvol_connectors.mqtt.receipts import Receipts
from streamvol_connectors.mqtt.source import MqttSource
from streamvol_connectors.mqtt.tick_publisher import TICKS_PER_MESSAGE, publish_ticks

__all__ = [
    "TICKS_PER_MESSAGE",
    "BarDelivery",
    "Broker",
    "Delivery",
    "MixedDelivery",
    "MqttSource",
    "NameClaim",
    "PositionsDelivery",
    "Publisher",
    "Receipts",
    "publish_ticks",
]
