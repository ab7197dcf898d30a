"""Where workers write, and how a reader tells their repeats from news."""

from collections import OrderedDict
from collections.abc import Iterable

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump, SettledJump
from streamvol.protocol.encoding import TYPE_NAMES
from streamvol_connectors.kafka.cluster import check_name

ORIGIN_HEADER = "origin"
"""Names the state from which an event came. With a new one, `seq` starts again."""
OFFSET_HEADER = "offset"
"""Of the record of ticks that led to a forecast, which has no `seq`."""
SEQ_HEADER = "seq"
"""Counts the arrays of risks, of all books together."""
STREAMS_REMEMBERED = 1_000_000

WorkerEvent = Estimate | Jump | SettledJump | Forecast | Alert | Covolatility | Risk | CommonJump


def event_topic(prefix: str, kind: type[WorkerEvent]) -> str:
    """Such as `streamvol.jumps`."""
    return check_name(f"{prefix}.{TYPE_NAMES[kind]}{'' if kind is Covolatility else 's'}")


def book_topics(prefix: str) -> dict[type[WorkerEvent], str]:
    """All tell what is held, so they begin alike, for one rule to guard."""
    endings: dict[type[WorkerEvent], str] = {Risk: "", Alert: ".alerts", CommonJump: ".jumps"}
    return {kind: check_name(f"{prefix}.risk{ending}") for kind, ending in endings.items()}


def key_of(event: WorkerEvent) -> str:
    """The events of one key and kind stay in order."""
    if isinstance(event, Covolatility):
        return f"{event.symbol_a},{event.symbol_b}"
    if isinstance(event, CommonJump):
        return "market"
    return event.book if isinstance(event, Risk) else event.symbol


def spans_topic(group: str) -> str:
    """Where a group's workers report to the one that makes its books and pairs."""
    return check_name(f"{group}.spans")


def states_topic(prefix: str) -> str:
    """Of symbols' states and of heartbeats. The key is the publisher, so each one's stay in order."""
    return check_name(f"{prefix}.states")


class Repeats:
    """A worker that takes over goes back a little, and one that wakes from a stall writes old events.

    Each writes a symbol's events in order and without gaps, so the newest number is all there is to keep,
    and the latest time: a new release replays the journal with its own estimator, and may use a number again.
    """

    def __init__(self) -> None:
        self._newest: OrderedDict[object, tuple[tuple[int, int], int]] = OrderedDict()

    def is_repeat(self, event: WorkerEvent, headers: Iterable[tuple[str, bytes | None]]) -> bool:
        """Of an array of forecasts or risks, ask about the first."""
        header = dict(headers)
        if isinstance(event, Forecast | Risk):
            number = header.get(SEQ_HEADER if isinstance(event, Risk) else OFFSET_HEADER)
            place = int(number or 0), event.time_ns
        else:
            place = event.seq, 0
        horizon_s = event.horizon_s if isinstance(event, Risk) else None  # A large book's come one by one.
        stream = type(event), key_of(event), horizon_s, header.get(ORIGIN_HEADER)
        highest, latest_ns = self._newest.get(stream, ((-1, 0), event.time_ns))
        if place <= highest and event.time_ns <= latest_ns:
            return True
        self._newest[stream] = max(place, highest), max(event.time_ns, latest_ns)
        self._newest.move_to_end(stream)
        if len(self._newest) > STREAMS_REMEMBERED:
            self._newest.popitem(last=False)
        return False
