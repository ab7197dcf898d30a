"""The largest packet that a broker takes. No I/O."""

PROTOCOL_BYTES = 268_435_455

_SMALLEST_GUESS_BYTES = 4_096
_STRIKES = 2


class SizeLimit:
    """An MQTT 5 broker states it. One of 3.1.1 only hangs up, so there the limit is found by halving."""

    def __init__(self) -> None:
        self.stated_bytes = self.guessed_bytes = PROTOCOL_BYTES
        self.unproven_bytes = 0
        """The largest packet that was sent but is not known to be read, if it is larger than any that is."""
        self._proven_bytes = _SMALLEST_GUESS_BYTES
        self._strikes = 0

    @property
    def packet_bytes(self) -> int:
        return min(self.stated_bytes, self.guessed_bytes)

    def sent(self, size: int) -> None:
        if size > self._proven_bytes:
            self.unproven_bytes = max(self.unproven_bytes, size)

    def read(self, size: int) -> None:
        """Note that the broker has read a packet of that size."""
        if size > self._proven_bytes:
            self._proven_bytes, self._strikes = size, 0
        if size >= self.unproven_bytes:
            self.unproven_bytes = 0

    def reconnected(self, stated_bytes: int) -> bool:
        """Note a new connection. True if the way in which the earlier ones ended has lowered the guess."""
        size, self.unproven_bytes, self.stated_bytes = self.unproven_bytes, 0, stated_bytes
        # The broker may have come back with a lower limit.
        proven_bytes, self._proven_bytes = self._proven_bytes, _SMALLEST_GUESS_BYTES
        self._strikes = self._strikes + 1 if size and stated_bytes == PROTOCOL_BYTES else 0
        if self._strikes < _STRIKES:
            return False
        self.guessed_bytes, self._strikes = max(size // 2, proven_bytes), 0
        return True
