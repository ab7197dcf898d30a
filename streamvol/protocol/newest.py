"""The newest numbers of each symbol, as a trading program reads them. No I/O."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from streamvol.core.events import Estimate, Forecast, Jump
from streamvol.core.public import public
from streamvol.protocol.liveness import Liveness, State
from streamvol.protocol.schemas import decode_event, decode_forecasts
from streamvol.protocol.states import NULL, SymbolState


@public
@dataclass(frozen=True, slots=True)
class Reading:
    """One symbol at one moment. Its numbers stay for you to look at when they are no longer `usable`."""

    symbol: str
    state: State
    """`warming_up`, `live`, `jump_suspected`, `stale`, `closed` or `offline`."""
    estimate: Estimate | None = None
    """The newest, or None."""
    forecasts: tuple[Forecast, ...] = ()
    """One for each of the publisher's horizons, the shortest first."""
    last_jump: Jump | None = None
    """The newest, or None."""
    age_s: float = math.inf
    """Seconds since the estimate's tick, or since it was replayed. It is no test of health: use `state`."""
    replay: bool = False
    """Whether the ticks came with stamps more than five minutes from the publisher's clock."""

    @property
    def usable(self) -> bool:
        """Whether the state is `live`. There is then an estimate."""
        return self.state == "live"


class _Received(NamedTuple):
    estimate: Estimate
    time_ns: int
    is_news: bool
    """False if it may have waited for us, as a retained one has."""


class Newest:
    """One thread may tell it the news while others read. The methods that decode raise `ValueError`."""

    def __init__(self) -> None:
        self.liveness = Liveness()
        self._estimates: dict[str, _Received] = {}
        self._forecasts: dict[str, tuple[Forecast, ...]] = {}
        self._jumps: dict[str, Jump | None] = {}

    def hear_estimate(self, payload: bytes, *, is_news: bool, in_order: bool = True) -> None:
        """Unless they come `in_order`, only a higher `seq` replaces an estimate."""
        estimate = decode_event(Estimate, payload)
        held = self._estimates.get(estimate.symbol)
        if not held or (estimate != held.estimate if in_order else estimate.seq > held.estimate.seq):
            self._estimates[estimate.symbol] = _Received(estimate, time.time_ns(), is_news)

    def hear_forecasts(self, payload: bytes) -> None:
        if forecasts := decode_forecasts(payload):
            self._forecasts[forecasts[0].symbol] = tuple(forecasts)

    def hear_state(self, state: SymbolState) -> None:
        if not self.liveness.accepts(state):
            return
        symbol, held = state.symbol, self.liveness.states.get(state.symbol)
        jump = None if state.last_jump == NULL else decode_event(Jump, bytes(state.last_jump))
        if state.estimate != NULL:
            is_successor = not held or held.started_ns != state.started_ns  # whose `seq` may be lower
            self.hear_estimate(bytes(state.estimate), is_news=False, in_order=is_successor)
            self.hear_forecasts(bytes(state.forecasts))
        self._jumps[symbol] = jump
        self.liveness.states[symbol] = state  # last, so that no reader finds it ahead of its numbers

    def forget(self, branch: str, symbol: str) -> None:
        """The message of `estimates`, `forecasts` or `states` has been withdrawn."""
        if branch == "estimates":
            self._estimates.pop(symbol, None)
        elif branch == "forecasts":
            self._forecasts.pop(symbol, None)
        elif branch == "states":
            self.liveness.states.pop(symbol, None)
            self._jumps.pop(symbol, None)

    def read(self, symbol: str, *, connected: bool) -> Reading:
        held = self.liveness.states.get(symbol)
        state = self.liveness.state(held) if connected else "offline"
        received, offset_ns = self._estimates.get(symbol), held.clock_offset_ns if held else 0
        if state in ("live", "jump_suspected") and not received:
            state = "warming_up"  # The estimate is still on its way.
        if state == "warming_up" or not received or (held and not held.has_estimate):
            return Reading(symbol, state, replay=bool(offset_ns))
        made_ns = received.time_ns
        if not (offset_ns and received.is_news):
            made_ns = min(made_ns, received.estimate.time_ns + offset_ns)
        numbers = received.estimate, self._forecasts.get(symbol, ()), self._jumps.get(symbol)
        return Reading(symbol, state, *numbers, max(time.time_ns() - made_ns, 0) / 1e9, bool(offset_ns))
