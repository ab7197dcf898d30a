"""The journal, the checkpoints and the outbox of jumps. Each method is one transaction."""

import sqlite3
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

import msgspec

from streamvol.core.events import Jump
from streamvol.runners.daemon.storage import history
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.daemon.storage.schema import DamageError, seal, unseal
from streamvol.runners.settings import Durability


class Checkpoint(NamedTuple):
    """The state of a symbol, of a pair or of the daemon's counters after the journal's entry `position`."""

    kind: Literal["symbol", "pair", "daemon"]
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
        with self.database.explained(), self.database.reader() as connection:
            query = "SELECT kind, name, position, body FROM checkpoints ORDER BY name"
            for kind, name, position, body in connection.execute(query):
                yield Checkpoint(kind, name, position, unseal(body, f"state of {name!r}"))

    def journal(self) -> Generator[tuple[int, bytes], None, None]:
        with self.database.explained(), self.database.reader() as connection:
            query = "SELECT position, body FROM journal ORDER BY position"
            previous = None
            for position, body in connection.execute(query):
                if previous not in (None, position - 1):
                    raise DamageError(f"journal entry {position - 1} is missing")
                yield position, unseal(body, f"journal entry {position}")
                previous = position

    def undelivered(self, after_id: int = 0, limit: int = -1) -> list[tuple[int, Jump]]:
        """The oldest jumps that the broker has not confirmed, each with its id in the outbox."""
        with self._transaction() as connection:
            query = "SELECT id, body FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = connection.execute(query, (after_id, limit)).fetchall()
            return [(jump_id, history.decode_jump(unseal(body, "outbox"))) for jump_id, body in rows]

    def count_undelivered(self) -> int:
        with self._transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def append(self, position: int, entry: bytes, jumps: Sequence[tuple[int, Jump]]) -> None:
        """Store ticks together with the jumps that they caused."""
        with self._transaction() as connection:
            connection.execute("INSERT INTO journal VALUES (?, ?)", (position, seal(entry)))
            for run, jump in jumps:
                connection.execute(
                    "INSERT INTO outbox (body) VALUES (?)", (seal(msgspec.msgpack.encode(jump)),)
                )
                history.add_jump(connection, run, jump)

    def mark_delivered(self, ids: Iterable[int]) -> None:
        with self._transaction() as connection:
            connection.executemany("DELETE FROM outbox WHERE id = ?", zip(ids))

    def save(
        self, checkpoints: Iterable[Checkpoint], additions: Iterable[history.Addition], needed_position: int
    ) -> None:
        """Store checkpoints with their history, and forget the journal before `needed_position`."""
        with self._transaction() as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)",
                ((kind, name, position, seal(body)) for kind, name, position, body in checkpoints),
            )
            for addition in additions:
                history.add_estimates(connection, addition)
            connection.execute("DELETE FROM journal WHERE position < ?", (needed_position,))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        assert self._writer
        with self.database.explained(), self._writer as connection:
            connection.execute("BEGIN")
            yield connection
