"""What all of the embedded broker's connections may take together: descriptors and memory."""

import asyncio
import logging
import resource
from typing import Protocol

from streamvol_connectors.logs import RateLimitedLog

MAX_CONNECTIONS = 10_000
MAX_BACKLOG_BYTES = 64 << 20
"""For all the clients that are behind."""

_OWN_DESCRIPTORS = 128  # for the state, recordings and feeds
_FALLBACK_SECONDS = 2


class Member(Protocol):
    """A connection, as far as the bounds go."""

    @property
    def name(self) -> str: ...
    @property
    def backlog_bytes(self) -> int: ...
    def end(self) -> asyncio.Future[None]: ...
    def cut_off(self) -> None: ...


class Connections:
    """They get half of the descriptors that are left, since HTTP and a TCP feed need theirs."""

    def __init__(self) -> None:
        self.open: set[Member] = set()
        self.behind: set[Member] = set()
        self._not_logged_in: dict[Member, None] = {}
        self._version_warning: asyncio.TimerHandle | None = None
        self._log = RateLimitedLog(logging.getLogger(__name__))
        descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        share = MAX_CONNECTIONS if descriptors < 0 else (descriptors - _OWN_DESCRIPTORS) // 2
        self._most = min(share, MAX_CONNECTIONS)

    def add(self, connection: Member) -> None:
        """Beyond the bound, cut off the oldest that has not logged in, which may be this one."""
        self.open.add(connection)
        self._not_logged_in[connection] = None
        if len(self.open) > self._most:
            message = "embedded broker: no room for over %s connections: raise `ulimit -n`, or use mosquitto"
            self._log.warning("full", message, f"{self._most:,}")
            self._cut_off(next(iter(self._not_logged_in)))

    def discard(self, connection: Member) -> None:
        self.open.discard(connection)
        self.behind.discard(connection)
        self._not_logged_in.pop(connection, None)

    def note_login(self, connection: Member) -> None:
        self._not_logged_in.pop(connection, None)
        if self._version_warning:
            self._version_warning.cancel()
            self._version_warning = None

    def note_wrong_version(self) -> None:
        """Warn unless a login follows, since a client may try MQTT 5 first, as ours do."""
        if not self._version_warning:
            self._version_warning = asyncio.get_running_loop().call_later(_FALLBACK_SECONDS, self._warn)

    def bound_backlog(self) -> None:
        """Cut off those that are furthest behind, until the rest fit."""
        while sum(connection.backlog_bytes for connection in self.behind) > MAX_BACKLOG_BYTES:
            slowest = max(self.behind, key=lambda connection: connection.backlog_bytes)
            self._log.warning(
                "behind", "embedded broker: cut off %s, which has stopped reading", slowest.name
            )
            self._cut_off(slowest)

    def _cut_off(self, connection: Member) -> None:
        self.discard(connection)
        connection.cut_off()

    def _warn(self) -> None:
        self._version_warning = None
        self._log.warning("version", "embedded broker: refused a client of MQTT 5 or 3.1: set it to 3.1.1")
