"""All that the HTTP side may know of a running daemon. Call everything on the daemon's event loop."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import msgspec

from streamvol.core.book_events import CommonJump
from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import ESTIMATE_ROW, Alert, Covolatility, Estimate, Forecast, Jump, estimate_of
from streamvol.core.horizons import Horizon
from streamvol.engine.book_keeper import BookKeeper
from streamvol.engine.instrument import State
from streamvol.engine.releases import Expected
from streamvol.protocol.encoding import Event
from streamvol.runners.daemon.storage.minute_history import BookMinute
from streamvol_connectors.source import SourceHealth


class SymbolStatus(msgspec.Struct, frozen=True, gc=False):
    """One symbol, now. Thousands are made each second, so they give the garbage collector nothing to do."""

    symbol: str
    state: State
    warm_up: float
    """Progress towards the first estimate, from 0 to 1."""
    ticks: int
    drops: Mapping[str, int]
    gaps: int
    lag_seconds: float | None
    """Wall-clock time at the newest tick's arrival, less the tick's own time."""
    estimate_row: bytes | None
    """The newest estimate, as an `ESTIMATE_ROW`."""
    jump: Jump | None
    restarts: int = 0
    """How often the stream began again, as when a day is replayed twice."""
    notice: str | None = None
    """A sentence, if the symbol needs attention."""
    lost_ticks: int = 0
    ever_lost_ticks: int = 0
    """The sum of the rises in `lost_ticks`, which falls when a tick turns up late."""
    tick_seq: int | None = None
    """Of the newest tick to arrive, whatever became of it."""
    jump_suspected: bool = False
    clock_offset_ns: int = 0
    """Our clock less that of the ticks, if they are a replay."""

    @property
    def estimate(self) -> Estimate | None:
        return estimate_of(self.symbol, ESTIMATE_ROW.unpack(self.estimate_row)) if self.estimate_row else None


class Survey(NamedTuple):
    """What `symbols` and `drops` would give."""

    statuses: Sequence[SymbolStatus]
    drops: Mapping[str, int]


class BooksNow(NamedTuple):
    keeper: BookKeeper | None = None
    are_stale: bool = False
    """No minute has closed for too long, so the newest risk is an old one."""
    are_private: bool = True


class DerivedStatus(Protocol):
    @property
    def latest(self) -> DerivedEvent | None:
        """None while it warms up."""

    @property
    def drops(self) -> Mapping[str, int]:
        """The ticks that it left out, by reason. Its symbols may have used them."""


class DaemonView(Protocol):
    """A read-only view of the daemon."""

    @property
    def name(self) -> str: ...

    def unready(self) -> Sequence[str]:
        """Why the daemon cannot take ticks and publish now; empty when it can."""

    async def survey(self) -> Survey:
        """Look at every symbol while ticks keep moving. `symbols` and `drops` hold them up meanwhile."""

    def symbols(self) -> Sequence[SymbolStatus]: ...

    def symbol(self, symbol: str) -> SymbolStatus | None: ...

    def retired(self) -> Collection[str]:
        """The dead symbols that made room for others. They have no status, but their history can be read."""

    def forecasts(self, symbol: str, horizons: Sequence[Horizon] = ()) -> Sequence[Forecast]:
        """One for each horizon, by default of `forecast_horizons`, from the newest tick; none in warm-up."""

    def releases(self, symbol: str, since_ns: int | None, until_ns: int) -> Iterable[Expected]:
        """Those of the calendar in that span, by default from the symbol's newest tick; none in warm-up."""

    def raised(self, symbol: str | None = None) -> Sequence[Alert]:
        """The alerts that are raised now, for one symbol or for all."""

    def notifications(self) -> Mapping[str, int]:
        """Messages `sent` and `abandoned`, and tries that `failed`, since the start."""

    def derived(self) -> Mapping[DerivedKey, DerivedStatus]:
        """All that the settings derive from several symbols."""

    def books(self) -> BooksNow: ...

    async def book_minutes(self, book: str, *, until_ns: int, limit: int) -> Sequence[BookMinute]:
        """The newest `limit` up to the minute of `until_ns`, oldest first."""

    async def pair_minutes(self, legs: Sequence[str], *, until_ns: int, limit: int) -> Sequence[Covolatility]:
        """Likewise."""

    async def common_jumps(self, *, until_ns: int | None, limit: int) -> Sequence[CommonJump]:
        """The newest `limit` up to `until_ns`, oldest first."""

    def sources(self) -> Mapping[str, SourceHealth]: ...

    def drops(self) -> Mapping[str, int]:
        """Every drop by reason: those of sources, of symbols, and of the daemon's own limits."""

    def queue_depths(self) -> Mapping[str, int]: ...

    async def estimates(
        self,
        symbol: str,
        *,
        since_ns: int | None,
        until_ns: int | None = None,
        limit: int,
        run: int | None = None,
    ) -> Sequence[Estimate]:
        """The newest `limit` stored estimates in that span, oldest first. History may be thinned."""

    async def overview(
        self, symbol: str, *, since_ns: int | None, until_ns: int | None, points: int, run: int | None = None
    ) -> Sequence[Estimate]:
        """At most `points` stored estimates, spread evenly over that span from its first to its newest."""

    async def jumps(
        self,
        symbol: str,
        *,
        since_ns: int | None,
        until_ns: int | None = None,
        limit: int,
        run: int | None = None,
    ) -> Sequence[Jump]:
        """The newest `limit` stored jumps in that span, oldest first."""

    async def runs(self, symbol: str) -> Sequence[int]:
        """The values of `run` for which there is history, oldest first. The last is the default."""

    async def alerts(
        self, symbol: str | None = None, *, until_ns: int | None = None, limit: int
    ) -> Sequence[Alert]:
        """The newest `limit` stored alerts up to `until_ns`, of one symbol or of all, oldest first."""

    def listen(self, hear: Callable[[Event], None]) -> AbstractContextManager[None]:
        """Call `hear` with every jump and alert, and the newest of each other event. It must not block."""
