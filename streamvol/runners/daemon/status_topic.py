"""Retain the status on the broker, in as many parts as its packets call for."""

from collections.abc import Iterable

from streamvol.protocol.status import Status
from streamvol.protocol.status_parts import split_status
from streamvol_connectors.mqtt import Publisher

_PART_LEVEL_BYTES = 8


class StatusTopic:
    """The first part goes to `topic`, where the will replaces it, and the others to `topic/1` and so on."""

    def __init__(self, publisher: Publisher, topic: str) -> None:
        self._publisher = publisher
        self._topic = topic
        self._parts = 1
        self._max_bytes = 0

    @property
    def outdated(self) -> bool:
        """Whether the broker's limit has changed since the last status."""
        return self._max_bytes != self._publisher.max_payload_bytes(self._topic)

    def publish(self, status: Status, newest_first: Iterable[str]) -> None:
        """The first part has the symbols last heard, so it alone shows how far the intake has got."""
        self._max_bytes = self._publisher.max_payload_bytes(self._topic)
        payloads = split_status(status, self._max_bytes - _PART_LEVEL_BYTES, newest_first)
        cleared, self._parts = [b""] * (self._parts - len(payloads)), len(payloads)
        for part, payload in enumerate(payloads + cleared):
            self._publisher.retain(f"{self._topic}/{part}" if part else self._topic, payload)
