"""Who gets which message, and when its publisher is answered. No I/O."""

import asyncio
import logging
import re
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt.embedded.exactly_once import Unreleased

MAX_UNACKNOWLEDGED = 10_000
"""How many messages the lossless client may owe an acknowledgement before their publishers wait."""
MAX_RETAINED_BYTES = 256 << 20

_MAX_KNOWN_TOPICS = 100_000
_OVERHEAD_BYTES = 200  # what a retained message costs to hold, besides its topic and payload
_TOPIC = re.compile(rb"[^$+#\0][^+#\0]*")
_FILTER = re.compile(rb"(?!\$share/)((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")

_log = RateLimitedLog(logging.getLogger(__name__))


class LosslessClient(NamedTuple):
    """The client that must miss nothing. No message is accepted until it has `subscribed`."""

    client_id: str
    subscribed: asyncio.Event


class Client(Protocol):
    """A connection that has logged in."""

    behind: bool

    def deliver(self, topic: bytes, payload: bytes, qos: int, retained: bool = False) -> None: ...
    def deliver_later(self, topic: bytes, qos: int) -> None: ...
    def release(self, answer: bytearray) -> None: ...
    def resume(self) -> None: ...
    def cut_off(self) -> None: ...
    def flush(self) -> None: ...


@dataclass(slots=True, eq=False)
class Session:
    """A client id's filters, each with its QoS. Only the lossless client's outlasts its connections."""

    client: Client | None = None
    filters: dict[bytes, int] = field(default_factory=dict)
    wildcards: dict[bytes, re.Pattern[bytes]] = field(default_factory=dict)

    def qos_for(self, topic: bytes) -> int:
        """The highest among the filters that match; -1 if none does."""
        matches = (self.filters[name] for name, pattern in self.wildcards.items() if pattern.fullmatch(topic))
        return max([self.filters.get(topic, -1), *matches])


class Router:
    """Passes each message on at once, so that no queue is shared and no publisher can starve another."""

    def __init__(self, lossless: LosslessClient | None) -> None:
        self.unflushed: set[Client] = set()
        self.unreleased = Unreleased()
        self._lossless = Session()
        self._sessions = {lossless.client_id.encode(): self._lossless} if lossless else {}
        self._subscribed = lossless.subscribed if lossless else None
        self._routes: dict[bytes, dict[Session, int]] = {}
        self.retained: dict[bytes, tuple[bytes, int]] = {}
        """Each topic's payload and QoS."""
        self._retained_bytes = 0
        self._owed: deque[tuple[Client, bytearray]] = deque()
        self._acknowledged = 0
        self._held_back: dict[Client, None] = {}

    async def open(self) -> None:
        """Let in the messages that came before the lossless client."""
        if self._subscribed:
            await self._subscribed.wait()
        self.wake()

    def join(self, client_id: bytes, client: Client, *, clean: bool) -> tuple[Session, bool]:
        """Throw off any client of that id. Returns the session, and whether it was there before."""
        session = self._sessions.get(client_id)
        if session and session.client:
            session.client.cut_off()
        if resumed := session is self._lossless or bool(session and not clean):
            self.wake()
        session = self._sessions[client_id] = session if session and resumed else Session()
        session.client = client
        self._routes.clear()
        return session, resumed and not clean

    def leave(self, client_id: bytes, client: Client) -> None:
        session = self._sessions[client_id]
        session.client = None
        self._held_back.pop(client, None)
        if session is not self._lossless:
            del self._sessions[client_id]
            self._routes.clear()
        elif self._owed:
            self.unreleased.forget_after(self._acknowledged)
        while session is self._lossless and self._owed:
            self._owed.popleft()[0].cut_off()  # so that it sends its messages again

    def subscribe(self, session: Session, name: bytes, qos: int) -> bool:
        """False if `name` is no filter."""
        if not (name and _FILTER.fullmatch(name)):
            return False
        session.filters[name] = qos
        if not _TOPIC.fullmatch(name):
            levels = b"/".join(b"[^/]*" if level == b"+" else re.escape(level) for level in name.split(b"/"))
            pattern = levels.replace(rb"/\#", b"(/.*)?").replace(rb"\#", b".*")
            session.wildcards[name] = re.compile(pattern, re.DOTALL)
        self._routes.clear()
        return True

    def unsubscribe(self, session: Session, name: bytes) -> None:
        if session.filters.pop(name, None) is not None:
            session.wildcards.pop(name, None)
            self._routes.clear()
            self.wake()

    def send_retained(self, session: Session, name: bytes) -> None:
        """Give the session's client what is stored under one of its filters."""
        assert session.client
        pattern = session.wildcards.get(name)
        # The lossless client's acknowledgements are counted against its publishers' messages.
        qos = 0 if session is self._lossless else session.filters[name]
        for topic in filter(pattern.fullmatch, self.retained) if pattern else self.retained.keys() & {name}:
            session.client.deliver_later(topic, qos)

    @property
    def kept(self) -> int:
        """How many messages the lossless client has acknowledged, or owes that."""
        return self._acknowledged + len(self._owed)

    def is_lossless(self, client: Client) -> bool:
        return client is self._lossless.client

    def admits(self, publisher: Client, topic: bytes, after: int = 0) -> bool:
        """Whether a message may pass now. If not, its publisher is told later to `resume`.

        It waits until the lossless client has acknowledged the first `after` of those `kept`.
        """
        reader = self._lossless.client
        if after > self._acknowledged or (self._subscribed and not self._subscribed.is_set()):
            is_admitted = False
        else:
            has_room = reader is not None and not reader.behind and len(self._owed) < MAX_UNACKNOWLEDGED
            is_admitted = has_room or publisher is reader or self._lossless not in self._route(topic)
        if not is_admitted:
            self._held_back[publisher] = None
        return is_admitted

    def publish(
        self, publisher: Client, topic: bytes, payload: bytes, answer: bytearray, *, retain: bool
    ) -> bool:
        """Pass a message on; `answer` is empty at QoS 0. True if it is kept for `publisher.release`."""
        is_kept, is_retained = False, retain and self._retain(topic, payload, int(bool(answer)))
        for session, wanted_qos in self._route(topic).items():
            reader, is_lossless, qos = session.client, session is self._lossless, wanted_qos if answer else 0
            if reader and (qos or is_lossless or not reader.behind):
                reader.deliver(topic, payload, qos)
                is_kept |= is_lossless and qos > 0
            elif reader and is_retained:
                reader.deliver_later(topic, 0)
        if is_kept:
            self._owed.append((publisher, answer))
        return is_kept

    def acknowledged(self, session: Session) -> None:
        """Pass on the lossless client's acknowledgements, which come in order."""
        if session is self._lossless and self._owed:
            publisher, answer = self._owed.popleft()
            self._acknowledged += 1
            publisher.release(answer)
            self.wake()

    def wake(self) -> None:
        """Let those who were held back try again, in the next turn of the loop and one after another."""
        if self._held_back:
            waiting, self._held_back = self._held_back, {}
            for publisher in waiting:
                asyncio.get_running_loop().call_soon(publisher.resume)

    def flush(self) -> None:
        while self.unflushed:
            self.unflushed.pop().flush()

    def _route(self, topic: bytes) -> dict[Session, int]:
        if (route := self._routes.get(topic)) is None:
            check_topic(topic)
            if len(self._routes) >= _MAX_KNOWN_TOPICS:
                self._routes.clear()
            route = {s: qos for s in self._sessions.values() if (qos := s.qos_for(topic)) >= 0}
            if len(topic) <= 1_024:
                self._routes[topic] = route
        return route

    def _retain(self, topic: bytes, payload: bytes, qos: int) -> bool:
        """Returns whether `payload` is now stored. An empty one only clears the topic."""
        if old := self.retained.pop(topic, None):
            self._retained_bytes -= len(topic) + len(old[0]) + _OVERHEAD_BYTES
        total_bytes = self._retained_bytes + len(topic) + len(payload) + _OVERHEAD_BYTES
        if payload and total_bytes > MAX_RETAINED_BYTES:
            _log.warning("retained", "embedded broker: no room to retain more messages; use mosquitto")
        elif payload:
            self.retained[topic], self._retained_bytes = (payload, qos), total_bytes
        return topic in self.retained


def check_topic(topic: bytes) -> None:
    """Raise `ValueError` unless a client may publish there."""
    topic.decode()
    if not _TOPIC.fullmatch(topic):
        raise ValueError("a topic is empty, starts with $ or holds a wildcard")
