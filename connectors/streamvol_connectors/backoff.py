"""How long to wait before connecting again."""

import random


class Backoff:
    """Delays that double up to `longest_seconds`.

    Each is drawn from the upper half of its range, so that clients cut off together do not return together.
    """

    def __init__(self, first_seconds: float = 0.5, longest_seconds: float = 30.0) -> None:
        self._first_seconds = first_seconds
        self._longest_seconds = longest_seconds
        self._ceiling_seconds = first_seconds

    def next_delay(self) -> float:
        """The seconds to wait after one more failure."""
        ceiling = min(self._ceiling_seconds, self._longest_seconds)
        self._ceiling_seconds = 2 * ceiling
        return random.uniform(ceiling / 2, ceiling)

    def reset(self) -> None:
        """Start from the shortest delay again. Call it once a connection has proved sound."""
        self._ceiling_seconds = self._first_seconds
