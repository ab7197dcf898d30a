"""The books of a daemon's settings in a replay: their events, as lines of JSON."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.drafts import atomic, reporting_write_errors
from streamvol.core.events import Alert
from streamvol.engine.book_keeper import BookNews, start_keeper
from streamvol.engine.outcome import Step
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.protocol.encoding import encode_event

BookEvent = Risk | Alert | CommonJump


@contextmanager
def book_file(path: Path, settings: EngineSettings) -> Iterator[Callable[[Step], list[BookEvent]]]:
    """Yield a function that takes each step, and returns what it wrote. The file appears at the end."""
    cutter, keeper = SpanCutter(settings), start_keeper(settings)
    with reporting_write_errors(path), atomic(path) as draft, draft.open("wb") as file:

        def take(step: Step) -> list[BookEvent]:
            keeper.take(keeper.wanted(cutter.cut(step)))
            news, keeper.news = keeper.news, BookNews()
            events: list[BookEvent] = [risk for risks in news.risks for risk in risks]
            events = sorted([*events, *news.alerts, *news.common_jumps], key=_known_ns)
            file.writelines(encode_event(event) + b"\n" for event in events)
            return events

        yield take


def _known_ns(event: BookEvent) -> int:
    """A common jump is settled when its minute is over, after that minute's risk and before the next."""
    return event.detected_time_ns - 1 if isinstance(event, CommonJump) else event.time_ns
