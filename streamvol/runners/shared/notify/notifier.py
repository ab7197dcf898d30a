"""Gather alerts into digests and send them, on a thread for each receiver, so that none holds up another."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from streamvol.core.events import Alert
from streamvol.runners.shared.notify.digest import Digest
from streamvol.runners.shared.notify.receivers import Receiver

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pacing:
    """A digest goes after a lull, or after `gather_seconds` without one, and so long after the one before."""

    lull_seconds: float = 3
    gather_seconds: float = 15
    retry_seconds: tuple[float, ...] = (2, 4, 8, 15, 30, 60, 60, 120)


class Notifier:
    """Only `close` ever waits. `origin` opens each title."""

    def __init__(self, receivers: Iterable[Receiver], origin: str, pacing: Pacing | None = None) -> None:
        self._origin, self._pacing = origin, pacing or Pacing()
        self._senders: list[_Sender] = []
        self._wanted: list[_Sender] = []
        """Those of `_senders` whose receivers are in the settings. The others are finishing."""
        self._position = 0
        self._past_counts: Counter[str] = Counter()
        self.reroute(receivers)

    @property
    def waiting(self) -> int:
        """The alerts that are neither delivered nor given up, counted once for each receiver."""
        return sum(sender.waiting for sender in self._senders)

    def counts(self) -> dict[str, int]:
        """Messages `sent`, tries that `failed`, and messages `abandoned` after the last try."""
        counts = sum((sender.counts.copy() for sender in self._senders), self._past_counts)
        return {outcome: counts[outcome] for outcome in ("sent", "failed", "abandoned")}

    def tell(self, alerts: Iterable[Alert], position: int | None = None) -> None:
        """A caller that stores alerts gives each its rising `position`, for `progress` and `resume`."""
        self._position = self._position if position is None else position
        for alert in alerts:
            for sender in self._wanted:
                if not sender.closing and (position is None or position > sender.position):
                    sender.add(alert, self._position)

    def progress(self) -> dict[str, int]:
        """By each receiver's key, the position up to which no alert waits for it."""
        return {sender.receiver.key: sender.finished_position for sender in self._wanted}

    def resume(self, progress: Mapping[str, int]) -> None:
        """Before any `tell`: pass over the alerts that each receiver has had already."""
        for sender in self._wanted:
            sender.position = sender.finished_position = progress[sender.receiver.key]

    def reroute(self, receivers: Iterable[Receiver]) -> None:
        """Use these from now on. One that goes gets a last try at what waits for it."""
        new = {receiver.url: receiver for receiver in receivers}
        for sender in list(self._senders):
            if not sender.thread.is_alive():
                self._past_counts += sender.counts
                self._senders.remove(sender)
            elif not sender.closing and sender.receiver.url in new:
                sender.receiver = new.pop(sender.receiver.url)
            else:
                sender.close()
        self._senders += [_Sender(each, self._origin, self._pacing, self._position) for each in new.values()]
        self._wanted = [sender for sender in self._senders if not sender.closing]

    def close(self, seconds: float = 5) -> None:
        """Give what waits one more try, for at most `seconds`."""
        for sender in self._senders:
            sender.close()
        deadline = time.monotonic() + seconds
        for sender in self._senders:
            sender.thread.join(max(deadline - time.monotonic(), 0))


class _Sender:
    """Holds two digests at most: the one that it is sending, and the next."""

    def __init__(self, receiver: Receiver, origin: str, pacing: Pacing, position: int) -> None:
        self.receiver, self._origin, self._pacing = receiver, origin, pacing
        self.counts: Counter[str] = Counter()
        self.closing = False
        self.waiting = 0
        self.position = self.finished_position = position
        self._digest = Digest()
        self._first_at = self._last_at = self._sent_at = -math.inf
        self._changed = threading.Condition()
        self.thread = threading.Thread(target=self._run, name="notifier", daemon=True)
        self.thread.start()

    def add(self, alert: Alert, position: int) -> None:
        with self._changed:
            self.position = position
            if alert.rule not in self.receiver.rules:
                self.finished_position = self.finished_position if self.waiting else position
                return
            self._last_at = time.monotonic()
            if not self._digest:
                self._first_at = self._last_at
                self._changed.notify()
            self._digest.add(alert)
            self.waiting += 1

    def close(self) -> None:
        with self._changed:
            self.closing = True
            self._changed.notify()

    def _run(self) -> None:
        while True:
            digest, position = self._gather()
            if not (digest and self._deliver(digest)):
                return
            with self._changed:
                self._sent_at = time.monotonic()
                self.waiting -= len(digest)
                self.finished_position = position if self.waiting else self.position

    def _gather(self) -> tuple[Digest, int]:
        pacing = self._pacing
        with self._changed:
            self._changed.wait_for(lambda: self._digest or self.closing)
            while not self.closing:
                full_at = min(self._last_at + pacing.lull_seconds, self._first_at + pacing.gather_seconds)
                send_at = max(full_at, self._sent_at + pacing.gather_seconds)
                if (left_seconds := send_at - time.monotonic()) <= 0:
                    break
                self._changed.wait(left_seconds)
            digest, self._digest = self._digest, Digest()
            return digest, self.position

    def _deliver(self, digest: Digest) -> bool:
        """Send `digest`, or give it up. False if a stop cut the tries short, so that it still waits."""
        own_pauses, apprise_pauses = self._pacing.retry_seconds, tuple[float, ...]()
        if self.receiver.has_many_targets:  # Only Apprise knows which of them have taken it.
            own_pauses, apprise_pauses = (), own_pauses
        for tries, pause_seconds in enumerate((0, *own_pauses)):
            with self._changed:
                last_try = self._changed.wait_for(lambda: self.closing, pause_seconds)
            if self._send(digest, apprise_pauses):
                self.counts["sent"] += 1
                return True
            self.counts["failed"] += 1
            if last_try:
                _log.warning("%s did not take %d alert(s) before the stop", self.receiver.label, self.waiting)
                self.waiting = 0
                return False
            if own_pauses and not tries:
                _log.warning("%s did not take a message: trying again", self.receiver.label)
        self.counts["abandoned"] += 1
        _log.error("%s cannot be reached: gave up on %d alert(s)", self.receiver.label, len(digest))
        return True

    def _send(self, digest: Digest, retry_seconds: tuple[float, ...]) -> bool:
        receiver = self.receiver
        try:
            title, body = digest.title(self._origin), digest.body(receiver.as_text)
            return receiver.send(title, body, warning=digest.raised > 0, retry_seconds=retry_seconds)
        except Exception as error:  # its text may quote the URL
            _log.error("%s failed with %s", receiver.label, type(error).__name__)
            return False
