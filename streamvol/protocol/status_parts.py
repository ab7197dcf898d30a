"""A status that outgrows the broker's packets, in parts and back."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec

from streamvol.protocol.status import Status, SymbolReport, encode_status

_NUMBERING_BYTES = 40  # what `part` and `parts` may add


def split_status(status: Status, max_bytes: int, order: Iterable[str]) -> list[bytes]:
    """One payload if that fits. Else the parts have the symbols in `order`, and the first has `drops`."""
    if len(whole := encode_status(status)) <= max_bytes:
        return [whole]
    room = max_bytes - len(encode_status(replace(status, symbols={}))) - _NUMBERING_BYTES
    pages = list(_pages({symbol: status.symbols[symbol] for symbol in order}, room))
    return [
        encode_status(
            replace(status, symbols=page, drops={} if i else status.drops, part=i, parts=len(pages))
        )
        for i, page in enumerate(pages)
    ]


def _pages(symbols: dict[str, SymbolReport], room: int) -> Iterator[dict[str, SymbolReport]]:
    page: dict[str, SymbolReport] = {}
    used = 0
    for symbol, report in symbols.items():
        size = len(msgspec.json.encode({symbol: report}))
        # The first part must get through, even if no symbol does.
        if used + size > room:
            yield page
            page, used = {}, 0
        page[symbol] = report
        used += size
    yield page


class StatusJoiner:
    """Puts the parts together again. Those of a daemon that has died, or that had more, are passed over."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[int, Status]] = {}

    def add(self, status: Status) -> Status | None:
        """The whole status, if this message completes one."""
        if status.parts == 1:
            self._parts.pop(status.name, None)
            return status
        known = self._parts.setdefault(status.name, {})
        known[status.part] = status
        if len(known) < status.parts:
            return None
        parts = [known.get(i) for i in range(status.parts)]
        if not (first := parts[0]) or not all(part and part.time == first.time for part in parts):
            return None
        del self._parts[status.name]
        symbols = {symbol: report for part in parts if part for symbol, report in part.symbols.items()}
        return replace(first, symbols=symbols, parts=1)
