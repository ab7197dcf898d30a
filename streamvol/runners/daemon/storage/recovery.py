"""Rebuild the engine from the store, and hold it against today's settings."""

import json
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field

import msgspec

from streamvol.engine.engine import Engine, Outcome, Pair
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.pairs.live import SpotCovolatility
from streamvol.runners.daemon.storage.journal import Entry, decode_entry, unpack
from streamvol.runners.daemon.storage.store import Checkpoint, Store
from streamvol.runners.settings import Settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import RECEIPTS_NEEDED

# What has a checkpoint: a symbol, a pair, or (None) the daemon's own `Counters`.
Unit = str | Pair | None

_decode_counters = msgspec.msgpack.Decoder(tuple[dict[str, int], list[int]]).decode


@dataclass
class Counters:
    """What the daemon stores besides the engine."""

    drops: Counter[str] = field(default_factory=Counter)
    """Those that belong to no symbol."""
    receipts: deque[int] = field(default_factory=lambda: deque(maxlen=RECEIPTS_NEEDED))
    """Of the newest MQTT messages, by which the source knows those that the broker sends again."""

    def add(self, drops: Mapping[str, int], receipts: list[int]) -> None:
        self.receipts += receipts
        if drops:
            self.drops.update(drops)


def checkpoint(engine: Engine, counters: Counters, unit: Unit, position: int) -> Checkpoint:
    if unit is None:
        body = msgspec.msgpack.encode((dict(counters.drops), list(counters.receipts)))
        return Checkpoint("daemon", "", position, body)
    if isinstance(unit, str):
        return Checkpoint("symbol", unit, position, engine.save(unit))
    return Checkpoint("pair", json.dumps(unit), position, engine.pairs[unit].save())


@dataclass
class Saved:
    """The units whose checkpoints include the journal's entry `position`."""

    positions: dict[Unit, int] = field(default_factory=dict)
    position: int = 0

    def __contains__(self, unit: object) -> bool:
        return self.positions.get(unit, 0) >= self.position  # type: ignore[call-overload,no-any-return]


def restore(engine: Engine, counters: Counters, store: Store) -> Saved:
    """Load every checkpoint into an empty engine."""
    saved, pairs = Saved(), {}
    with _readable(store), closing(store.checkpoints()) as checkpoints:
        for kind, _, position, body in checkpoints:
            unit: Unit = None
            if kind == "symbol":
                unit = engine.restore(body).symbol
            elif kind == "pair":
                pair = SpotCovolatility.restore(body)
                pairs[unit := (pair.symbol_a, pair.symbol_b)] = pair
            else:
                counters.add(*_decode_counters(body))
            saved.positions[unit] = position
    engine.set_pairs(pairs)
    return saved


def replay(
    engine: Engine, counters: Counters, store: Store, saved: Saved
) -> Iterator[tuple[Entry, int, Outcome]]:
    """Apply the journal to the units that lack it, yielding each entry with its size in bytes."""
    with _readable(store), closing(store.journal()) as journal:
        for saved.position, body in journal:
            entry = decode_entry(body)
            if None not in saved:
                counters.add(entry.drops, entry.receipts)
            for symbol, settings in entry.settings.items():
                if symbol not in engine.instruments:
                    engine.start(symbol, SpotVolatility(symbol, **settings))
            batches = (unpack(message) for message in entry.messages if message[0] not in saved)
            yield entry, len(body), engine.take(batches, entry.arrival_ns, skip=saved)


def changed_symbols(engine: Engine, settings: Settings) -> list[str]:
    """The symbols whose estimator settings are no longer those stored. Raises unless they may be adopted."""
    changed = [
        s
        for s, instrument in engine.instruments.items()
        if instrument.estimator.settings != engine.settings.estimator_for(s)
    ]
    if changed and not settings.adopt_settings:
        symbol = changed[0]
        old, new = (
            asdict(engine.instruments[symbol].estimator.settings),
            asdict(engine.settings.estimator_for(symbol)),
        )
        changes = ", ".join(
            f"{name} from {old[name]} to {new[name]}" for name in old if old[name] != new[name]
        )
        others = f" and {len(changed) - 1:,} more" if len(changed) > 1 else ""
        raise StreamvolError(
            f"the estimator settings of {symbol}{others} changed since the state in {settings.state_path} "
            f"was saved ({changes}): put them back, or start once with --adopt-settings, which keeps "
            "history, jumps and numbering and warms those symbols up afresh"
        )
    return changed


@contextmanager
def _readable(store: Store) -> Iterator[None]:
    """What passes its checksum and still cannot be read was written by other code."""
    try:
        yield
    except (ValueError, KeyError, TypeError, msgspec.DecodeError) as error:
        raise StreamvolError(
            f"this release cannot read the state in {store.database.path} ({error}), and left it as it is: "
            "run the release that wrote it, or give another --state-dir"
        ) from error
