"""Tell new trades from repeats and from history, and count the lost ones, by the trades' ids."""

import logging
from dataclasses import dataclass
from operator import attrgetter

from streamvol_connectors.exchanges.venue import NewestId, Trade
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.source import SourceHealth

REMEMBERED_IDS = 32_768
# A leap beyond any week's trading is a change in the numbering, not a loss.
_MOST_LOST = 10**8

_logger = logging.getLogger(__name__)


@dataclass(slots=True)
class _Mark:
    """How far one symbol has come."""

    trade_id: int
    time_ns: int
    accounted_id: int
    """Every id up to this one was either seen or counted in a gap."""
    live: bool


class RisingIds:
    """For ids that rise by one for each trade of a symbol."""

    def __init__(self, venue: str, health: SourceHealth) -> None:
        self._venue = venue
        self._log = RateLimitedLog(_logger)
        self._health = health
        self._marks: dict[str, _Mark] = {}

    def new_trades(self, trades: list[Trade]) -> list[Trade]:
        """The trades of one message that are news, oldest first, each with `lost` filled in."""
        return [trade for trade in sorted(trades, key=attrgetter("trade_id")) if self._is_new(trade)]

    def hear(self, newest: NewestId) -> None:
        """Count a gap if the venue knows of a trade that never came."""
        mark = self._marks.get(newest.symbol)
        if mark and mark.live and newest.trade_id > mark.accounted_id:
            mark.accounted_id = newest.trade_id
            self._health.gaps += 1

    def resume(self) -> None:
        """Nothing to do on a new connection: the ids will show what was missed."""

    def _is_new(self, trade: Trade) -> bool:
        trade_id = int(trade.trade_id)
        mark = self._marks.get(trade.symbol)
        # A repeat is never later than the newest trade. A low id at a later time means that the ids began
        # anew, and must not silence the symbol until they have caught up.
        if mark and trade_id <= mark.trade_id and trade.time_ns <= mark.time_ns:
            self._health.drops["duplicate"] += 1
            return False
        # Once a symbol is live, history holds the very trades that were missed during a break.
        live = not trade.history or (mark is not None and mark.live)
        accounted_id, time_ns = trade_id, trade.time_ns
        if mark:
            began_anew = trade_id <= mark.trade_id
            if mark.live and (began_anew or trade_id - trade.count > mark.accounted_id):
                self._health.gaps += 1
            if mark.live and 0 < (lost := trade_id - trade.count - mark.trade_id) <= _MOST_LOST:
                trade.lost = lost
                self._health.lost_ticks += lost
                message = "%s:%s: lost %d ticks before trade %d; this feed has lost %d in all"
                self._log.warning(
                    "lost", message, self._venue, trade.symbol, lost, trade_id, self._health.lost_ticks
                )
            if not began_anew:
                accounted_id, time_ns = max(trade_id, mark.accounted_id), max(time_ns, mark.time_ns)
        self._marks[trade.symbol] = _Mark(trade_id, time_ns, accounted_id, live)
        if not live:
            self._health.drops["history"] += 1
        return live


class OpaqueIds:
    """For ids in no order. It remembers at least the last `REMEMBERED_IDS`, and at most twice as many."""

    def __init__(self, health: SourceHealth) -> None:
        self._health = health
        self._recent: set[str] = set()
        self._older: set[str] = set()

    def new_trades(self, trades: list[Trade]) -> list[Trade]:
        """The trades of one message that are news, in the order given."""
        return [trade for trade in trades if self._is_new(f"{trade.symbol} {trade.trade_id}")]

    def hear(self, newest: NewestId) -> None:
        """Such an id says nothing of what is missing."""

    def resume(self) -> None:
        """Count a break as a gap, since nothing can show that it was not one."""
        self._health.gaps += 1

    def _is_new(self, key: str) -> bool:
        if key in self._recent or key in self._older:
            self._health.drops["duplicate"] += 1
            return False
        if len(self._recent) == REMEMBERED_IDS:
            self._older, self._recent = self._recent, set()
        self._recent.add(key)
        return True
