"""Logging that a flood of bad messages cannot turn into a flood of lines."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from streamvol_connectors.redaction import redact


class RateLimitedLog:
    """Logs one warning for each key in `interval_seconds`, and says how many it left out.

    Keys are kept for ever, so they must come from a fixed set, such as the reasons for a drop.
    """

    def __init__(
        self,
        logger: logging.Logger,
        interval_seconds: float = 60.0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._logger = logger
        self._interval_seconds = interval_seconds
        self._clock = clock
        self._quiet_until: dict[str, float] = {}
        self._left_out: dict[str, int] = {}

    def warning(self, key: str, message: str, *arguments: object) -> None:
        """Like `Logger.warning`, unless `key` was logged a short while ago."""
        now = self._clock()
        if now < self._quiet_until.get(key, -math.inf):
            self._left_out[key] = self._left_out.get(key, 0) + 1
            return
        self._quiet_until[key] = now + self._interval_seconds
        if left_out := self._left_out.pop(key, 0):
            message += f" (and {left_out:,} more like it since the last report)"
        self._logger.warning(message, *arguments)


def excerpt(text: str | bytes, length: int = 120) -> str:
    """The start of a feed's text, quoted, escaped and redacted, so that it is safe in a line of the log."""
    start = text[: 2 * length]  # A secret is known by what follows it too.
    shown = repr(redact(start if isinstance(start, str) else start.decode(errors="replace"))[:length])
    return shown + "..." if len(text) > length else shown


def some_of(names: Sequence[str], most: int = 20) -> str:
    """A list that fits in a line of the log."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
