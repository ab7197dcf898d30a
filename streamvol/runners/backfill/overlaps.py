"""Files that cover the same time in one symbol: copies count once, venues merge, and versions are refused."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times
from streamvol.runners.backfill.output_folder import OutputFolder
from streamvol.runners.backfill.packs import Part, read_bars, read_piece
from streamvol.runners.backfill.schedule import Day
from streamvol_connectors.errors import InputError

_SHARED_BY_VERSIONS = 0.9
# Two venues' prices differ by less than this log return plus three usual steps. A few ticks prove less.
_VENUE_GAP, _GAP_ON_FEW_TICKS, _FEW_TICKS = 1e-3, 0.4, 10


class DayTicks(NamedTuple):
    """A day's ticks in the order in which they are estimated."""

    time_ns: Times
    price: Floats
    lost: NDArray[np.int64]
    """How many ticks a recording lacks before each; empty if it lacks none."""
    drops: Counter[str]
    bars: NDArray[np.void] | None
    """On a day of bars: those whose ends and closes the times and prices are."""


def merged_ticks(day: Day) -> DayTicks:
    """The ticks of all the day's files, with those that one file repeats from another taken once."""
    time_ns, price = _read(day.parts)
    bars = np.concatenate(list(map(_bars, day.parts))) if day.are_bars else None
    pieces = [piece for part in day.parts for piece in part.pieces]
    lost = np.zeros(len(price) * any(piece.lost for piece in pieces), np.int64)
    if len(lost):
        lost[np.cumsum([0, *(piece.ticks for piece in pieces[:-1])])] = [piece.lost for piece in pieces]
    if day.recorded or len(day.parts) == 1:
        return DayTicks(time_ns, price, lost, Counter(), bars)
    is_repeat = {part: np.zeros(part.ticks, bool) for part in day.parts}
    for overlap in _overlaps(day):
        if overlap.is_one_feed:
            is_repeat[overlap.parts[1]] |= overlap.repeats
    ending: dict[int, list[Part]] = defaultdict(list)
    for part in sorted(day.parts, key=lambda part: (part.first_ns, part.last_ns)):
        for earlier in ending[part.first_ns]:
            repeats = _repeats_at_seam(earlier, part)
            is_repeat[part][: len(repeats)] |= repeats
        ending[part.last_ns].append(part)
    kept = np.flatnonzero(~np.concatenate(list(is_repeat.values())))
    order = kept[np.argsort(time_ns[kept], kind="stable")]
    drops = +Counter(duplicate=len(price) - len(order))
    return DayTicks(time_ns[order], price[order], lost, drops, None if bars is None else bars[order])


def check_overlaps(folder: OutputFolder, days: Iterable[Day], warn: Callable[[str], None]) -> None:
    """Raise `InputError` if two files tell different stories of one time."""
    notes: dict[str, str] = {}
    for day in days:
        if len(kinds := {part.are_bars: part.source for part in day.parts}) > 1:
            raise InputError(
                f"{kinds[True]} holds bars of {day.symbol} on {day.date}, and {kinds[False]} holds ticks; "
                "take one out of the input, and run again with --forget and its name"
            )
        for overlap in _overlaps(day):
            first, second = (part.source for part in overlap.parts)
            accepted = folder.accepted_overlap(first, second)
            # Earlier releases kept no such record.
            is_accepted = accepted.exists() or not any(part.release for part in overlap.parts)
            if conflict := overlap.conflict(is_accepted=is_accepted):
                raise InputError(
                    f"{first} and {second} both hold {day.symbol} on {day.date}, and {conflict}; "
                    "take the wrong one out of the input, and run again with --forget and its name"
                )
            if overlap.has_own_ticks(0) or overlap.has_own_ticks(1):
                accepted.parent.mkdir(exist_ok=True)
                accepted.touch()
            if not overlap.is_one_feed:
                note = f"{first} and {second} overlap in {day.symbol} with different ticks; all are used"
                notes.setdefault(day.symbol, note)
    for note in notes.values():
        warn(note)


@dataclass(frozen=True)
class _Overlap:
    """Two files' ticks of one symbol and day, compared within the time that both cover."""

    parts: tuple[Part, Part]
    repeats: NDArray[np.bool_]
    """Which ticks of the second are in the first."""
    counts: tuple[int, int]
    shared: int
    price_ratio: float | None
    """Of the second to the first, if they are further apart than two venues can be."""

    @classmethod
    def of(cls, first: Part, second: Part) -> "_Overlap":
        both = _read([first]), _read([second])
        # Either file may hold only some of the ticks of its first and last time.
        start_ns, end_ns = max(first.first_ns, second.first_ns), min(first.last_ns, second.last_ns)
        inside = [(start_ns < time_ns) & (time_ns < end_ns) for time_ns, _ in both]
        counts = int(inside[0].sum()), int(inside[1].sum())
        repeats, ratio = _repeats(*both), None
        if min(counts):
            sparse = int(counts[1] <= counts[0])
            gap = _price_gap(
                both[sparse][0][inside[sparse]], both[sparse][1][inside[sparse]], *both[1 - sparse]
            )
            ratio = float(np.exp(gap if sparse else -gap)) if gap else None
        return cls((first, second), repeats, counts, int(repeats[inside[1]].sum()), ratio)

    def has_own_ticks(self, side: int) -> bool:
        return self.counts[side] > self.shared

    @property
    def is_one_feed(self) -> bool:
        return not (self.has_own_ticks(0) and self.has_own_ticks(1))

    def conflict(self, *, is_accepted: bool) -> str | None:
        """Why the two cannot both be used. `is_accepted` if they have been, so that either may be deleted."""
        if not self.is_one_feed and self.price_ratio:
            return f"the second's prices are {self.price_ratio:.4g} times the first's"
        if not self.is_one_feed and self.shared >= _SHARED_BY_VERSIONS * max(self.counts):
            return "they are two versions of the same ticks"
        if is_accepted or all(2 * n < part.ticks for n, part in zip(self.counts, self.parts, strict=True)):
            return None
        for side, part in enumerate(self.parts):
            if self.has_own_ticks(side) and not Path(part.source).exists():
                return f"the {('first', 'second')[side]} is gone, so it may have been withdrawn"
        return None


def _overlaps(day: Day) -> Iterator[_Overlap]:
    """Recordings have none: their ticks are taken as they arrived, late ones too."""
    open_parts: list[Part] = []
    for part in () if day.recorded else sorted(day.parts, key=lambda part: part.first_ns):
        open_parts = [other for other in open_parts if other.last_ns > part.first_ns]
        yield from (_Overlap.of(other, part) for other in open_parts)
        open_parts.append(part)


def _read(parts: Sequence[Part]) -> tuple[Times, Floats]:
    batches = [(read_piece(part.pack, piece), part.factor) for part in parts for piece in part.pieces]
    time_ns = np.concatenate([batch.time_ns for batch, _ in batches])
    return time_ns, np.concatenate([batch.price * factor for batch, factor in batches])


def _bars(part: Part) -> NDArray[np.void]:
    bars = np.concatenate([read_bars(part.pack, piece) for piece in part.pieces])
    for name in ("open", "high", "low", "close"):
        bars[name] *= part.factor
    return bars


def _repeats(first: tuple[Times, Floats], second: tuple[Times, Floats]) -> NDArray[np.bool_]:
    """Which ticks of `second` have a twin in `first`. Each tick of `first` is the twin of one at most."""
    time_ns, price = np.r_[first[0], second[0]], np.r_[first[1], second[1]]
    order = np.lexsort((price, time_ns))
    starts = np.flatnonzero(np.r_[True, (np.diff(time_ns[order]) != 0) | (np.diff(price[order]) != 0)])
    in_first = np.add.reduceat(order < len(first[0]), starts, dtype=np.int64)
    is_twin = np.empty(len(order), bool)
    is_twin[order] = np.arange(len(order)) < (starts + 2 * in_first).repeat(
        np.diff(starts, append=len(order))
    )
    return is_twin[len(first[0]) :]


def _repeats_at_seam(earlier: Part, later: Part) -> NDArray[np.bool_]:
    """Which of the first ticks of `later` are among the last of `earlier`, with which it shares an instant.

    Pages that were fetched by time do. Only ids can show it, since a file may be cut between equal trades.
    """
    seam_ns = later.first_ns
    old = np.array(
        [n for piece in earlier.pieces if piece.last_ns == seam_ns for n in piece.last_ids], np.int64
    )
    new = np.array(
        [n for piece in later.pieces if piece.first_ns == seam_ns for n in piece.first_ids], np.int64
    )
    if not (len(old) and len(new)):
        return np.zeros(0, bool)
    old_price, new_price = _read([earlier])[1][-len(old) :], _read([later])[1][: len(new)]
    return _repeats((old, old_price), (new, new_price)) & (new > 0)


def _price_gap(time_ns: Times, price: Floats, other_ns: Times, other_price: Floats) -> float:
    """The median log ratio of `price` to the other's price at that time, or 0 if two venues could have it."""
    gap = float(np.median(np.log(price / other_price[other_ns.searchsorted(time_ns, "right") - 1])))
    usual_step = np.abs(np.diff(np.log(other_price))).mean()
    most = _VENUE_GAP + 3 * usual_step if len(price) >= _FEW_TICKS else _GAP_ON_FEW_TICKS
    return gap if abs(gap) > most else 0.0
