"""Which symbols the journal is ahead of, and when each is saved.

Saving a symbol costs as much as journalling thousands of ticks, and only shortens the next recovery. So the
journal's growth pays for the checkpoints. The longest unsaved go first, which spreads them evenly.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse, takewhile
from typing import Generic, NamedTuple, TypeVar

Unit = TypeVar("Unit")


class _Place(NamedTuple):
    """An entry's position, and how many bytes were journalled before it."""

    position: int
    start_bytes: int


class CheckpointSchedule(Generic[Unit]):
    """Iterates over the units, such as symbols, that have changed since they were saved."""

    def __init__(self, slack_bytes: int = 0) -> None:
        """No checkpoint is due for a unit until `slack_bytes` of journal follow its oldest unsaved entry."""
        self.position = 0
        """That of the journal's newest entry."""
        self._slack_bytes = slack_bytes
        self._oldest_unsaved: OrderedDict[Unit, _Place] = OrderedDict()
        self._written_bytes = self._credited_bytes = self._credit_bytes = 0

    def __iter__(self) -> Iterator[Unit]:
        return iter(self._oldest_unsaved)

    @property
    def needed_position(self) -> int:
        """A recovery needs the journal from this entry on."""
        return self._first_needed().position

    @property
    def journal_bytes(self) -> int:
        """How much a recovery would replay."""
        return self._written_bytes - self._first_needed().start_bytes

    def advance(self, position: int, size_bytes: int = 0, units: Iterable[Unit] = ()) -> None:
        """Note an entry that changed `units`."""
        place, unsaved = _Place(position, self._written_bytes), self._oldest_unsaved
        for unit in filterfalse(unsaved.__contains__, units):
            unsaved[unit] = place
        self.position = max(self.position, position)
        self._written_bytes += size_bytes

    def mark_saved(self, unit: Unit) -> None:
        self._oldest_unsaved.pop(unit, None)

    def unsaved_since(self, position: int) -> list[Unit]:
        """The units that need the entry at `position`, or an earlier one."""
        return list(takewhile(lambda unit: self._oldest_unsaved[unit].position <= position, self))

    def spend(self, save: Callable[[Unit], int], journal_bytes_per_byte: int) -> None:
        """Call `save` on each unit that is due and paid for. It returns the bytes that it wrote."""
        self._credit_bytes += (self._written_bytes - self._credited_bytes) // journal_bytes_per_byte
        self._credited_bytes = self._written_bytes
        if self.journal_bytes <= self._slack_bytes:
            self._credit_bytes = min(self._credit_bytes, 0)  # or a calm spell would pay for one long pause
        for unit, place in self._oldest_unsaved.items():
            if self._credit_bytes <= 0 or self._written_bytes - place.start_bytes <= self._slack_bytes:
                break
            self._credit_bytes -= save(unit)

    def _first_needed(self) -> _Place:
        return next(iter(self._oldest_unsaved.values()), _Place(self.position + 1, self._written_bytes))
