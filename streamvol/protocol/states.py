"""Whether a symbol's numbers can be used: its state, and the heartbeat of whoever publishes it."""

from typing import Literal

import msgspec

HEARTBEAT_SECONDS = 1.0

PublishedState = Literal["warming_up", "live", "jump_suspected", "stale", "closed"]

NULL = msgspec.Raw(b"null")


class Heartbeat(msgspec.Struct, frozen=True, tag="heartbeat"):
    """A daemon, or the worker of one partition, is at work. `started_ns` tells it from its predecessors."""

    publisher: str
    started_ns: int
    time_ns: int
    schema: Literal[1] = 1


class SymbolState(msgspec.Struct, frozen=True, tag="state"):
    """It holds for as long as heartbeats come with its `publisher` and `started_ns`.

    Without `has_estimate`, whatever the broker retains of the symbol is an earlier estimator's.
    `clock_offset_ns` is the publisher's clock less that of the ticks in a replay, and otherwise 0.
    `last_jump` is a jump or null. Only workers fill in `estimate`, and the array of `forecasts`.
    """

    symbol: str
    state: PublishedState
    publisher: str
    started_ns: int
    has_estimate: bool
    clock_offset_ns: int
    last_jump: msgspec.Raw
    estimate: msgspec.Raw
    forecasts: msgspec.Raw
    schema: Literal[1] = 1


encode_state = msgspec.json.Encoder().encode
decode_state = msgspec.json.Decoder[Heartbeat | SymbolState](Heartbeat | SymbolState).decode
