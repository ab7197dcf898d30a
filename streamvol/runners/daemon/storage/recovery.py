"""Rebuild the engine from the store."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import msgspec

from streamvol.engine import saved as symbol_format
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Outcome
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.runners.daemon.storage.checkpoints import Counters, Unit
from streamvol.runners.daemon.storage.durable_books import DurableBooks
from streamvol.runners.daemon.storage.journal import Entry, decode_entry, decode_settings
from streamvol.runners.daemon.storage.store import Store
from streamvol_connectors.errors import StreamvolError


@dataclass
class Restored:
    """What the checkpoints hold. A unit is `in` this if the journal's entry `position` is not for it."""

    positions: dict[Unit, int] = field(default_factory=dict)
    position: int = 0
    refused: set[str] = field(default_factory=set)
    """The symbols that this entry passed over."""
    journal_settings: bytes = b""
    retired: set[str] = field(default_factory=set)
    forgotten: list[str] = field(default_factory=list)

    def __contains__(self, unit: object) -> bool:
        position: int = self.positions.get(unit, 0)  # type: ignore[call-overload]
        return position >= self.position or unit in self.refused


def restore(engine: Engine, counters: Counters, books: DurableBooks, store: Store) -> Restored:
    """Load every checkpoint into an empty engine, and give it the settings that the journal had."""
    saved, of_books, open_spans = Restored(), b"", {}
    engine.configure(EngineSettings(engine.settings.estimator, engine.settings.overrides))
    with _readable(store), closing(store.checkpoints()) as checkpoints:
        for kind, name, position, body in checkpoints:
            match kind:
                case "terms":
                    saved.journal_settings = body
                    engine.configure(decode_settings(body).for_replay())
                case "daemon":
                    counters.restore(body)
                    saved.positions[None] = position
                case "symbol":
                    saved.positions[engine.restore(body).symbol] = position
                case "retired":
                    saved.retired.add(name)
                    saved.positions[name] = position
                case "forgotten":
                    saved.forgotten.append(name)
                    saved.positions[name] = position
                case "books":
                    of_books = body
                case "span":
                    open_spans[name] = body
                case "notified":
                    pass
                case _:
                    saved.positions[engine.derived.restore(kind, body)] = position
        if of_books:
            books.restore(of_books, open_spans, engine.settings)
    return saved


def entries(engine: Engine, store: Store, saved: Restored) -> Iterator[tuple[Entry, int]]:
    """Each entry with its size in bytes, once the symbols that begin with it have been started."""
    with _readable(store), closing(store.journal()) as journal:
        for saved.position, body in journal:
            entry = decode_entry(body)
            saved.refused = set(entry.refused)
            for symbol in entry.symbols():
                if symbol not in engine.instruments and symbol not in saved:
                    settings = entry.settings.get(symbol)
                    engine.start(symbol, SpotVolatility(symbol, **settings) if settings else None)
            yield entry, len(body)


def replay(engine: Engine, counters: Counters, entry: Entry, saved: Restored) -> Outcome:
    """Apply an entry to the units that lack it."""
    if None not in saved:
        counters.add(entry)
    return engine.take(entry.batches(), entry.arrival_ns, skip=saved, wake=entry.wake)


def follow_published(engine: Engine, connection: sqlite3.Connection, symbol: str, jumps: int | None) -> None:
    """Number on from what was published, which a replay after an upgrade or a repair may not find again.

    `jumps` is the number of the first jump that the replay found, if any.
    """
    instrument = engine.instruments[symbol]
    published_jumps, published_alerts = (count_stored(connection, t, symbol) for t in ("jumps", "alerts"))
    replayed_jumps = instrument.jump.seq + 1 if instrument.jump else 0
    if replayed_jumps != published_jumps or instrument.alerts < published_alerts:
        state = symbol_format.decode(engine.save(symbol))
        state.counts["jumps"] = max(published_jumps, state.counts["jumps"] if jumps is None else jumps)
        state.alerts = max(state.alerts, published_alerts)
        if state.jump and state.jump.seq >= state.counts["jumps"]:
            state.jump = None
        engine.restore(symbol_format.encode(state))


def count_stored(connection: sqlite3.Connection, table: str, symbol: str) -> int:
    """The number after the highest in that table."""
    query = f"SELECT coalesce(max(seq) + 1, 0) FROM {table} WHERE symbol = ?"
    return int(connection.execute(query, (symbol,)).fetchone()[0])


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
