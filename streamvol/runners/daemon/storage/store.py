"""The journal, the checkpoints, and the outbox of jumps and alerts. Each method is one transaction."""

import sqlite3
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

import msgspec

from streamvol.core.book_events import CommonJump
from streamvol.core.derived import DerivedKind
from streamvol.core.events import Alert, Jump, SettledJump
from streamvol.protocol.encoding import TYPE_NAMES
from streamvol.runners.daemon.storage import alert_history, history, minute_history
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.daemon.storage.schema import DamageError, seal, unseal
from streamvol.runners.shared.setting_fields import Durability

Kind = Literal["symbol", "daemon", "terms", "retired", "forgotten", "notified", "books", "span", DerivedKind]
Posted = Jump | Alert | CommonJump

_DECODERS: dict[str, Callable[[bytes], Posted]] = {
    "jump": history.decode_jump,
    "settled_jump": msgspec.msgpack.Decoder(SettledJump).decode,
    "alert": alert_history.decode,
    "common_jump": minute_history.decode_common_jump,
}


class Checkpoint(NamedTuple):
    """The state of a symbol, of something derived or of the counters after the journal's entry `position`.

    Beside them are the journal's settings (`terms`), `retired` symbols, which stay on the disk, symbols
    `forgotten` since the daemon last ran, and for each receiver the id of the last alert `notified`.
    The `books` have one, and then each symbol has one of its open `span`.
    """

    kind: Kind
    name: str
    position: int
    body: bytes


class Store:
    """Reads from the start, and writes once `begin_writing` is called."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._writer: sqlite3.Connection | None = None

    def begin_writing(self, durability: Durability) -> None:
        self._writer = self.database.writer(durability)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def checkpoints(self) -> Generator[Checkpoint, None, None]:
        """The journal's settings come first. A retired symbol comes without its body."""
        query = (
            "SELECT kind, name, position, CASE WHEN kind != 'retired' THEN body END FROM checkpoints "
            "WHERE (kind = 'terms') = ? ORDER BY name"
        )
        with self.database.explained(), self.database.reader() as connection:
            for terms in (True, False):
                for kind, name, position, sealed in connection.execute(query, (terms,)):
                    body = b"" if kind == "retired" else unseal(sealed, f"state of {name or kind!r}")
                    yield Checkpoint(kind, name, position, body)

    def retired(self, symbol: str) -> bytes:
        with self.transaction() as connection:
            query = "SELECT body FROM checkpoints WHERE kind = 'retired' AND name = ?"
            return unseal(connection.execute(query, (symbol,)).fetchone()[0], f"state of {symbol!r}")

    def journal(self) -> Generator[tuple[int, bytes], None, None]:
        with self.database.explained(), self.database.reader() as connection:
            query = "SELECT position, body FROM journal ORDER BY position"
            previous = None
            for position, body in connection.execute(query):
                if previous not in (None, position - 1):
                    raise DamageError(f"journal entry {position - 1} is missing")
                yield position, unseal(body, f"journal entry {position}")
                previous = position

    def undelivered(self, after_id: int = 0, limit: int = -1) -> list[tuple[int, Posted]]:
        """The oldest events that the broker has not confirmed, each with its id in the outbox."""
        with self.transaction() as connection:
            query = "SELECT id, kind, body FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = connection.execute(query, (after_id, limit)).fetchall()
            return [(key, _DECODERS[kind](unseal(body, "outbox"))) for key, kind, body in rows]

    def count_undelivered(self) -> int:
        with self.transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def mark_delivered(self, ids: Iterable[int]) -> None:
        with self.transaction() as connection:
            connection.executemany("DELETE FROM outbox WHERE id = ?", zip(ids))

    def save(
        self,
        checkpoints: Iterable[Checkpoint],
        new_estimates: Iterable[history.NewEstimates],
        needed_position: int,
        dropped: Iterable[tuple[Kind, str]] = (),
        alerts: Iterable[Alert] = (),
    ) -> None:
        """Store checkpoints with their history, and forget the journal before `needed_position`."""
        with self.transaction() as connection:
            connection.executemany("DELETE FROM checkpoints WHERE kind = ? AND name = ?", dropped)
            put_checkpoints(connection, checkpoints)
            for new in new_estimates:
                history.add_estimates(connection, new)
            post_alerts(connection, alerts)
            connection.execute("DELETE FROM journal WHERE position < ?", (needed_position,))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        assert self._writer
        with self.database.explained(), self._writer as connection:
            connection.execute("BEGIN")
            yield connection


def append(
    connection: sqlite3.Connection,
    position: int,
    entry: bytes,
    jumps: Sequence[tuple[int, Jump]],
    alerts: Sequence[Alert],
) -> None:
    """Store ticks together with the jumps and alerts that they caused. A settled jump replaces its flag."""
    connection.execute("INSERT INTO journal VALUES (?, ?)", (position, seal(entry)))
    for run, jump in jumps:
        history.add_jump(connection, run, jump, post(connection, TYPE_NAMES[type(jump)], jump))
    post_alerts(connection, alerts)


def put_checkpoints(connection: sqlite3.Connection, checkpoints: Iterable[Checkpoint]) -> None:
    connection.executemany(
        "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)",
        ((kind, name, position, seal(body)) for kind, name, position, body in checkpoints),
    )


def post_alerts(connection: sqlite3.Connection, alerts: Iterable[Alert]) -> None:
    for alert in alerts:
        alert_history.add(connection, alert, post(connection, "alert", alert))


def last_position(connection: sqlite3.Connection) -> int:
    """A checkpoint at this position has had all of the journal."""
    query = (
        "SELECT max(position) FROM "
        "(SELECT position FROM journal UNION ALL SELECT position FROM checkpoints WHERE kind != 'notified')"
    )
    return connection.execute(query).fetchone()[0] or 0


def post(connection: sqlite3.Connection, kind: str, event: Posted) -> bytes:
    """Put an event in the outbox, and return it as stored."""
    sealed = seal(msgspec.msgpack.encode(event))
    connection.execute("INSERT INTO outbox (kind, body) VALUES (?, ?)", (kind, sealed))
    return sealed
