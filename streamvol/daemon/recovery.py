"""Rebuild the engine from the store, and hold it against today's settings."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field

import msgspec

from streamvol.daemon.engine import Engine, Outcome, Unit
from streamvol.daemon.journal import Entry, decode_entry
from streamvol.daemon.settings import Settings
from streamvol.daemon.store import Checkpoint, Store
from streamvol.daemon.track import Track
from streamvol.pairs.live import SpotCovolatility
from streamvol_connectors.errors import StreamvolError

_decode_counters = msgspec.msgpack.Decoder(tuple[dict[str, int], list[int]]).decode


def checkpoint(engine: Engine, unit: Unit, position: int) -> Checkpoint:
    if unit is None:
        body = msgspec.msgpack.encode((dict(engine.drops), list(engine.receipts)))
        return Checkpoint("daemon", "", position, body)
    if isinstance(unit, str):
        return Checkpoint("symbol", unit, position, engine.tracks[unit].save())
    return Checkpoint("pair", json.dumps(unit), position, engine.pairs[unit].save())


@dataclass
class Saved:
    """The units whose checkpoints include the journal's entry `position`."""

    positions: dict[Unit, int] = field(default_factory=dict)
    position: int = 0

    def __contains__(self, unit: object) -> bool:
        return self.positions.get(unit, 0) >= self.position  # type: ignore[call-overload,no-any-return]


def restore(engine: Engine, store: Store) -> Saved:
    """Load every checkpoint into an empty engine."""
    saved, pairs = Saved(), {}
    with _readable(store), closing(store.checkpoints()) as checkpoints:
        for kind, name, position, body in checkpoints:
            unit: Unit = None
            if kind == "symbol":
                engine.tracks[unit := name] = Track.restore(body, engine.step_ns)
            elif kind == "pair":
                pair = SpotCovolatility.restore(body)
                pairs[unit := (pair.symbol_a, pair.symbol_b)] = pair
            else:
                drops, receipts = _decode_counters(body)
                engine.drops = Counter(drops)
                engine.receipts += receipts
            saved.positions[unit] = position
    engine.set_pairs(pairs)
    return saved


def replay(engine: Engine, store: Store, saved: Saved) -> Iterator[tuple[Entry, int, Outcome]]:
    """Apply the journal, yielding each entry with its size in bytes; `saved.position` is its position."""
    with _readable(store), closing(store.journal()) as journal:
        for saved.position, body in journal:
            entry = decode_entry(body)
            yield entry, len(body), engine.replay(entry, saved)


def changed_symbols(engine: Engine, settings: Settings) -> list[str]:
    """The symbols whose estimator settings are no longer those stored. Raises unless they may be adopted."""
    changed = [
        s for s, track in engine.tracks.items() if track.estimator.settings != settings.estimator_for(s)
    ]
    if changed and not settings.adopt_settings:
        symbol = changed[0]
        old, new = asdict(engine.tracks[symbol].estimator.settings), asdict(settings.estimator_for(symbol))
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
