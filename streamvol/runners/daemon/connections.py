"""The daemon's connections to its broker, which it starts if that is the embedded one."""

import asyncio
from contextlib import AsyncExitStack
from typing import NamedTuple

from streamvol.protocol.status import Status, encode_status
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.preflight import Preflight
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.mqtt import Broker, MqttSource, NameClaim, Publisher
from streamvol_connectors.mqtt.embedded.broker import LosslessClient, embedded_broker


class Connections(NamedTuple):
    broker: Broker
    publisher: Publisher
    ticks: MqttSource


async def connect(stack: AsyncExitStack, settings: Settings, checked: Preflight) -> Connections:
    """They stay open until `stack` closes."""
    broker, client_id, subscribed = checked.broker, f"streamvol-{settings.name}", asyncio.Event()
    if checked.embedded:
        login = {"username": broker.username, "password": broker.password}
        server = embedded_broker(
            broker.host, broker.port, **login, lossless=LosslessClient(client_id, subscribed)
        )
        broker = await stack.enter_async_context(server)
    claim = NameClaim(broker, f"{client_id}.name", settings.name)
    await stack.enter_async_context(claim)
    will = Topics(settings.prefix).status(settings.name), encode_status(Status(settings.name, "offline"))
    # A fixed id makes the broker publish a dead predecessor's will before our status, not after it.
    publisher = Publisher(
        broker, client_id=f"{client_id}.out", will=will, in_order=True, may_reconnect=claim.secure
    )
    ticks = MqttSource(
        broker,
        client_id=client_id,
        prefix=settings.tick_prefix,
        bar_prefix=settings.bar_prefix,
        positions_prefix=settings.positions_prefix,
        symbols=settings.symbols,
        may_reconnect=claim.secure,
    )
    try:
        await stack.enter_async_context(publisher)
        await stack.enter_async_context(ticks)
    finally:
        subscribed.set()
    return Connections(broker, publisher, ticks)
