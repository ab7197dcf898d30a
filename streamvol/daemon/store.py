"""The journal, the checkpoints and the outbox of jumps. Each method is one transaction."""

import sqlite3
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple
from zlib import crc32

import msgspec

from streamvol.daemon import history
from streamvol.daemon.database import Database
from streamvol.daemon.settings import Durability
from streamvol.records import Jump

_decode_jump = msgspec.msgpack.Decoder(Jump).decode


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
            query = "SELECT kind, name, position, checksum, body FROM checkpoints ORDER BY name"
            for kind, name, position, checksum, body in connection.execute(query):
                yield Checkpoint(kind, name, position, self._verified(checksum, body, f"state of {name!r}"))

    def journal(self) -> Generator[tuple[int, bytes], None, None]:
        with self.database.explained(), self.database.reader() as connection:
            query = "SELECT position, checksum, body FROM journal ORDER BY position"
            previous = None
            for position, checksum, body in connection.execute(query):
                if previous not in (None, position - 1):
                    raise self.database.damaged(f"journal entry {position - 1} is missing")
                yield position, self._verified(checksum, body, f"journal entry {position}")
                previous = position

    def undelivered(self, after_id: int = 0, limit: int = -1) -> list[tuple[int, Jump]]:
        """The oldest jumps that the broker has not confirmed, each with its id in the outbox."""
        with self._transaction() as connection:
            query = "SELECT id, checksum, body FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = connection.execute(query, (after_id, limit)).fetchall()
        return [(i, _decode_jump(self._verified(checksum, body, "outbox"))) for i, checksum, body in rows]

    def count_undelivered(self) -> int:
        with self._transaction() as connection:
            return int(connection.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def append(self, position: int, entry: bytes, jumps: Sequence[tuple[int, Jump]]) -> None:
        """Store ticks together with the jumps that they caused."""
        with self._transaction() as connection:
            connection.execute("INSERT INTO journal VALUES (?, ?, ?)", (position, crc32(entry), entry))
            for run, jump in jumps:
                body = msgspec.msgpack.encode(jump)
                connection.execute("INSERT INTO outbox (checksum, body) VALUES (?, ?)", (crc32(body), body))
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
                "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)",
                ((kind, name, position, crc32(body), body) for kind, name, position, body in checkpoints),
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

    def _verified(self, checksum: int, body: object, what: str) -> bytes:
        if not isinstance(body, bytes) or crc32(body) != checksum:
            raise self.database.damaged(f"wrong checksum in the {what}")
        return body
