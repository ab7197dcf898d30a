"""Gather alerts into digests and send them, on a thread for each receiver, so that none holds up another."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from streamvol.core.events import Alert
from streamvol.runners.notify.digest import Digest
from streamvol.runners.notify.receivers import Receiver

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pace:
    """A digest goes after a lull, or after `gather_seconds` without one, and so long after the one before."""

    lull_seconds: float = 3
    gather_seconds: float = 15
    retry_seconds: tuple[float, ...] = (2, 4, 8, 15, 30, 60, 60, 120)


class Notifier:
    """Only `close` ever waits. `sender` opens each title."""

    def __init__(self, receivers: Iterable[Receiver], sender: str, pace: Pace | None = None) -> None:
        self._sender, self._pace = sender, pace or Pace()
        self._couriers: list[_Courier] = []
        self._past_counts: Counter[str] = Counter()
        self.reroute(receivers)

    @property
    def waiting(self) -> int:
        """The alerts that are neither delivered nor given up, counted once for each receiver."""
        return sum(courier.waiting for courier in self._couriers)

    def counts(self) -> dict[str, int]:
        """Messages `sent`, tries that `failed`, and messages `abandoned` after the last try."""
        counts = sum((courier.counts.copy() for courier in self._couriers), self._past_counts)
        return {outcome: counts[outcome] for outcome in ("sent", "failed", "abandoned")}

    def tell(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            for courier in self._couriers:
                if alert.rule in courier.receiver.rules and not courier.closing:
                    courier.add(alert)

    def reroute(self, receivers: Iterable[Receiver]) -> None:
        """Use these from now on. One that goes gets a last try at what waits for it."""
        new = {receiver.url: receiver for receiver in receivers}
        for courier in list(self._couriers):
            if not courier.thread.is_alive():
                self._past_counts += courier.counts
                self._couriers.remove(courier)
            elif not courier.closing and courier.receiver.url in new:
                courier.receiver = new.pop(courier.receiver.url)
            else:
                courier.close()
        self._couriers += [_Courier(receiver, self._sender, self._pace) for receiver in new.values()]

    def close(self, seconds: float = 5) -> None:
        """Give what waits one more try, for at most `seconds`."""
        self.reroute(())
        deadline = time.monotonic() + seconds
        for courier in self._couriers:
            courier.thread.join(max(deadline - time.monotonic(), 0))


class _Courier:
    """Holds two digests at most: the one that it is sending, and the next."""

    def __init__(self, receiver: Receiver, sender: str, pace: Pace) -> None:
        self.receiver, self._sender, self._pace = receiver, sender, pace
        self.counts: Counter[str] = Counter()
        self.closing = False
        self.waiting = 0
        self._digest = Digest()
        self._first_at = self._last_at = self._sent_at = -math.inf
        self._changed = threading.Condition()
        self.thread = threading.Thread(target=self._run, name="notifier", daemon=True)
        self.thread.start()

    def add(self, alert: Alert) -> None:
        with self._changed:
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
        while digest := self._gather():
            self._deliver(digest)
            with self._changed:
                self._sent_at = time.monotonic()
                self.waiting -= len(digest)

    def _gather(self) -> Digest:
        pace = self._pace
        with self._changed:
            self._changed.wait_for(lambda: self._digest or self.closing)
            while not self.closing:
                full_at = min(self._last_at + pace.lull_seconds, self._first_at + pace.gather_seconds)
                due_at = max(full_at, self._sent_at + pace.gather_seconds)
                if (left_seconds := due_at - time.monotonic()) <= 0:
                    break
                self._changed.wait(left_seconds)
            digest, self._digest = self._digest, Digest()
        return digest

    def _deliver(self, digest: Digest) -> None:
        for tries, pause_seconds in enumerate((0, *self._pace.retry_seconds)):
            with self._changed:
                last_try = self._changed.wait_for(lambda: self.closing, pause_seconds)
            if self._send(digest):
                self.counts["sent"] += 1
                return
            self.counts["failed"] += 1
            if last_try:
                break
            if not tries:
                _log.warning("%s did not take a message: trying again", self.receiver.label)
        self.counts["abandoned"] += 1
        _log.error("%s cannot be reached: gave up on %d alert(s)", self.receiver.label, len(digest))

    def _send(self, digest: Digest) -> bool:
        receiver = self.receiver
        try:
            body = digest.body(receiver.as_text)
            return receiver.send(digest.title(self._sender), body, warning=digest.raised > 0)
        except Exception as error:  # its text may quote the URL
            _log.error("%s failed with %s", receiver.label, type(error).__name__)
            return False
