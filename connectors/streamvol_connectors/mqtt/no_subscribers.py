"""Find out whether a broker says when a message had no subscriber. MQTT 5 lets it, but does not make it."""

import asyncio
import secrets
from contextlib import suppress

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Session
from streamvol_connectors.mqtt.link import connect

NO_SUBSCRIBERS = 0x10

_ANSWER_SECONDS = 5


async def reports_no_subscribers(broker: Broker) -> bool:
    """Send an empty message to a topic that no wildcard matches. False if the broker refuses it, too.

    It has a connection of its own, since some brokers hang up on a topic that is not allowed.
    """
    reasons, name = asyncio.Queue[int](), f"streamvol-{secrets.token_hex(6)}"
    session = Session(client_id=name, on_confirmed=lambda _, reason: reasons.put_nowait(reason.value))
    with suppress(StreamvolError, TimeoutError):
        connection = await connect(broker, session, version_5=True)
        try:
            connection.send(f"${name}", b"")
            return await asyncio.wait_for(reasons.get(), _ANSWER_SECONDS) == NO_SUBSCRIBERS
        finally:
            await connection.close()
    return False
