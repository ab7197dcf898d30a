"""`watch`: each symbol's newest numbers and their state, kept current by a thread."""

import asyncio
import logging
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Self

from streamvol.core.public import public
from streamvol.protocol.arguments import DEFAULT_URL, broker_at, checked_symbols
from streamvol.protocol.followers import Follower, KafkaFollower, MqttFollower
from streamvol.protocol.newest import Reading
from streamvol.protocol.topics import EVENTS_PREFIX
from streamvol_connectors.errors import InputError
from streamvol_connectors.kafka.cluster import Cluster

_log = logging.getLogger(__name__)


def watch(
    url: str = DEFAULT_URL,
    symbols: Iterable[str] | None = None,
    *,
    prefix: str = EVENTS_PREFIX,
    kafka_options: Mapping[str, object] | None = None,
) -> "Board":
    """The newest estimate, forecasts and jump of some symbols, or of all, and whether they can be used.

        with sv.watch("mqtt://127.0.0.1:1883", ["BTCUSDT"]) as board:  # or `async with`
            now = board["BTCUSDT"]
            if now.usable:
                print(now.estimate.volatility)

    Entering connects, or raises `StreamvolError`. After that every loss is ridden out, and shows as the
    state `offline`. The arguments and credentials are those of `subscribe`.

    On Kafka, entering waits up to 3 s for the first numbers, which a worker sends for 200 symbols a second. A
    partition that has changed hands is `offline` until its next tick.
    """
    broker, chosen = broker_at(url, kafka_options), checked_symbols(symbols)
    if isinstance(broker, Cluster):
        return Board(KafkaFollower(broker, chosen, prefix))
    return Board(MqttFollower(broker, chosen, prefix))


@public
class Board:
    """What `watch` returns. `board[symbol]` is a `Reading`, and never waits; iterating gives the symbols.

    Any thread may read it. It has a thread of its own, so a busy event loop of yours does not hold it up.
    """

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._thread = threading.Thread(target=self._run, name="streamvol watch", daemon=True)
        self._opened: Future[None] = Future()
        self._closing: Future[None] = Future()
        self._is_following = False

    def __getitem__(self, symbol: str) -> Reading:
        follower = self._follower
        if self._thread.ident is None:
            raise InputError("the board is not open: write `with sv.watch(...) as board:`")
        if follower.symbols and symbol not in follower.symbols:
            raise KeyError(f"{symbol!r} is not among the symbols given to watch")
        return follower.newest.read(symbol, connected=follower.connected and self._is_following)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._follower.symbols or self._follower.newest.liveness.states.copy()))

    def __enter__(self) -> Self:
        self._start()
        try:
            self._opened.result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(InvalidStateError):  # closed before
            self._closing.set_result(None)
        self._thread.join()

    async def __aenter__(self) -> Self:
        self._start()
        try:
            await asyncio.shield(asyncio.wrap_future(self._opened))
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.to_thread(self.__exit__)

    def _start(self) -> None:
        if self._thread.ident is not None:
            raise InputError("a board can be opened only once: call sv.watch again")
        self._thread.start()

    def _run(self) -> None:
        asyncio.run(self._follow_until_closed())

    async def _follow_until_closed(self) -> None:
        following = asyncio.create_task(self._follow())
        await asyncio.wrap_future(self._closing)
        following.cancel()
        await asyncio.wait([following])
        await self._follower.close()

    async def _follow(self) -> None:
        try:
            await self._follower.open()
            self._is_following = True
            self._opened.set_result(None)
            while True:
                await self._follower.take_more()
        except Exception as error:
            if self._opened.done():
                _log.error("stopped watching, so every symbol is offline: %s", error)
            else:
                self._opened.set_exception(error)
        finally:
            self._is_following = False
