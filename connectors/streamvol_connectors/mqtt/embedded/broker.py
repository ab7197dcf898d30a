"""A broker inside this process, for when there is none to name."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamvol_connectors.addresses import Address, is_loopback, listening_fault
from streamvol_connectors.errors import InputError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.embedded.bounds import Connections, Member
from streamvol_connectors.mqtt.embedded.client_connection import ClientConnection
from streamvol_connectors.mqtt.embedded.router import LosslessClient, Router

__all__ = ["LosslessClient", "check_listener", "embedded_broker"]

_CLOSING_SECONDS = 2
_OWN_ADDRESS = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}


def check_listener(host: str, username: str | None, password: str | None) -> None:
    """Raise `InputError` unless the embedded broker may listen on `host` with this login."""
    login = "STREAMVOL_BROKER_USERNAME and STREAMVOL_BROKER_PASSWORD"
    if bool(username) != bool(password):
        raise InputError(
            f"the embedded broker needs both a user name and a password, or neither: set {login}"
        )
    if not password and not is_loopback(host):
        raise InputError(
            f"the embedded broker will not listen on {host or 'all addresses'} without credentials: "
            f"set {login}, or use 127.0.0.1"
        )


@asynccontextmanager
async def embedded_broker(
    host: str = "127.0.0.1",
    port: int = 1883,
    *,
    username: str | None = None,
    password: str | None = None,
    lossless: LosslessClient | None = None,
) -> AsyncIterator[Broker]:
    """Run an MQTT 3.1.1 broker, and yield its address with the login. Port 0 picks a free port.

    It stores nothing for a client that is away. Those who publish to the `lossless` client are
    acknowledged only when it acknowledges, and are made to wait when it falls behind. No other client
    can slow anyone down.
    """
    check_listener(host, username, password)
    router, connections = Router(lossless), Connections()
    login = (username, password) if username and password else None
    try:
        listener = await asyncio.get_running_loop().create_server(
            lambda: ClientConnection(router, login, connections), host, port
        )
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(
            f"the embedded broker cannot listen on {Address(host, port)}: {listening_fault(error)}; "
            "choose another address with --listen, or name a running broker with --broker"
        ) from None
    opening = asyncio.create_task(router.open())
    try:
        bound_host, bound_port, *_ = listener.sockets[0].getsockname()
        address = _OWN_ADDRESS.get(bound_host, bound_host)
        yield Broker(address, bound_port, username=username or None, password=password or None)
    finally:
        listener.close()
        opening.cancel()
        await _close_all(connections.open)


async def _close_all(connections: set[Member]) -> None:
    """Let every client have what was published, if it reads soon."""
    if ends := [connection.end() for connection in connections]:
        try:
            await asyncio.wait(ends, timeout=_CLOSING_SECONDS)
        finally:
            for connection in list(connections):
                connection.cut_off()
