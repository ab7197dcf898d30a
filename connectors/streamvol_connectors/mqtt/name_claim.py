"""Making sure that no other running client has our name, without disturbing one that has."""

import asyncio
from contextlib import suppress
from typing import Self

from streamvol_connectors.backoff import Backoff
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.link import connect

CONTEST_SECONDS = 1.5
"""How long a holder has to take its claim back."""

_LOSSES = 2  # one may be the network's doing
_RETAKE_SECONDS = 0.02


class NameClaim:
    """An idle connection under `client_id`. A broker admits one for each id, and throws off the older.

    The holder takes it back at once, while a claimant gives up when it is thrown off. A dead holder takes
    nothing back, and if the broker knew of none, nobody need wait. This needs no rights on any topic.

    `async with` raises `StreamvolError` if the name is taken. Later, call `secure` before every
    reconnection: another may have taken the name while we were away.
    """

    def __init__(self, broker: Broker, client_id: str, name: str) -> None:
        self._broker = broker
        self._name = name
        # Only a session that may outlast its connection is reported to the next one.
        self._session = Session(client_id=client_id, keep_seconds=1)
        self._connection: Connection | None = None
        self._defence: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._version_5 = True
        self._unchallenged: Connection | None = None

    async def __aenter__(self) -> Self:
        try:
            await self.secure()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stop_defending()
        if self._connection:
            await self._connection.close(forget_session=True)

    async def secure(self) -> None:
        """Return once the name is ours. Raises `StreamvolError` if it is not, or the broker is away."""
        async with self._turn:
            await self._stop_defending()
            for _ in range(_LOSSES):
                if await self._is_kept(await self._take()):
                    self._defence = asyncio.create_task(self._defend(), name="mqtt name claim")
                    return
        raise StreamvolError(
            f"another daemon named {self._name!r} is running on the broker at {self._broker}, and the two "
            "would split the ticks: stop it, or give this one its own name (--name)"
        )

    async def _take(self) -> Connection:
        if not (self._connection and self._connection.alive):
            self._connection = await connect(self._broker, self._session, version_5=self._version_5)
            self._version_5 = self._connection.version_5
        return self._connection

    async def _is_kept(self, connection: Connection) -> bool:
        if connection.resumed and connection is not self._unchallenged:
            with suppress(TimeoutError):
                await asyncio.wait_for(connection.ended(), CONTEST_SECONDS)
        self._unchallenged = connection
        # After a stall of ours the time may be up with the bad news still unread.
        with suppress(StreamvolError):
            await connection.round_trip()
        return connection.alive

    async def _defend(self) -> None:
        backoff = Backoff(first_seconds=0.1, longest_seconds=CONTEST_SECONDS / 3)
        while True:
            try:
                await (await self._take()).ended()
                backoff.reset()
                await asyncio.sleep(_RETAKE_SECONDS)
            except StreamvolError:
                await asyncio.sleep(backoff.next_delay())

    async def _stop_defending(self) -> None:
        if defence := self._defence:
            self._defence = None
            defence.cancel()
            await asyncio.wait([defence])
