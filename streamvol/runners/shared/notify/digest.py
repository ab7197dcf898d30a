"""Any number of alerts as one short message, in bounded memory."""

import heapq
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime

from streamvol.core.events import Alert

LISTED = 10
"""So many alerts get a line each. Of more, each rule shows its count and so many of its largest."""

_UNITS = {
    "volatility": "volatility {:.1%}",
    "volatility_ratio": "{:.1f} times the usual volatility",
    "jump": "a jump of {:.1f} bp",
    "fast_move": "a move of {:.1f} standard deviations",
    "loss_99": "a 99% loss of {:,.0f}",
    "stale": "silent for {:.0f} s",
    "release": "worth {:,.0f} minutes of usual trading",
}


class Digest:
    """The alerts that wait for one receiver."""

    def __init__(self) -> None:
        self._first: list[Alert] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._largest: dict[tuple[str, str], list[tuple[float, int, Alert]]] = {}

    def __len__(self) -> int:
        return self._counts.total()

    @property
    def raised(self) -> int:
        return sum(count for (state, _), count in self._counts.items() if state == "raised")

    def add(self, alert: Alert) -> None:
        if len(self._first) < LISTED:
            self._first.append(alert)
        self._counts[kind := (alert.state, alert.rule)] += 1
        largest = self._largest.setdefault(kind, [])
        size = abs(alert.value) if alert.value == alert.value else 0.0
        push = heapq.heappush if len(largest) < LISTED else heapq.heappushpop
        push(largest, (size, -self._counts[kind], alert))

    def title(self, origin: str) -> str:
        """It becomes a mail's header, so it holds nothing that came from a feed."""
        counts = {"raised": self.raised, "cleared": len(self) - self.raised}
        parts = (f"{count:,} alert{'s' * (count > 1)} {state}" for state, count in counts.items() if count)
        return f"{origin}: {', '.join(parts)}"

    def body(self, as_text: Callable[[str], str]) -> str:
        """`as_text` keeps a name from being read as markup."""
        if len(self) <= LISTED:
            return "\n".join(f"{as_text(a.rule)} {a.state} for {_line(a, as_text)}" for a in self._first)
        paragraphs = []
        for (state, rule), count in sorted(self._counts.items(), key=lambda item: item[0][0] != "raised"):
            lines = [_line(alert, as_text) for *_, alert in sorted(self._largest[state, rule], reverse=True)]
            rest = [f"and {count - LISTED:,} more"] if count > LISTED else []
            heading = f"{as_text(rule)} {state} {'once' if count == 1 else f'{count:,} times'}:"
            paragraphs.append("\n".join([heading, *lines, *rest]))
        return "\n\n".join(paragraphs)


def _line(alert: Alert, as_text: Callable[[str], str]) -> str:
    time = datetime.fromtimestamp(alert.time_ns // 10**9, UTC)
    line = f"{as_text(alert.symbol)} at {time:%Y-%m-%d %H:%M:%S} UTC"
    if alert.state != "raised":
        return line
    value, name = _UNITS[alert.when].format(alert.value), as_text(alert.release)
    if alert.when == "release":
        due = datetime.fromtimestamp(alert.release_time_ns // 10**9, UTC)
        return f"{line}: {name} at {due:%H:%M}, {value}"
    return f"{line}: {value}" + f" at {name}" * bool(alert.release)
