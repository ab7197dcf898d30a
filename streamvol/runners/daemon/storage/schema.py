"""The tables of state.db, as the steps from one format version to the next. A released step never changes."""

import sqlite3
from zlib import crc32

APPLICATION_ID = int.from_bytes(b"svol")


class DamageError(Exception):
    """Something in the database is not as it was written. `Database.explained` tells the user."""


def seal(body: bytes) -> bytes:
    """Add a CRC-32, since SQLite checks the shape of its pages but not what is in them."""
    return body + crc32(body).to_bytes(4)


def unseal(sealed: object, what: str) -> bytes:
    if not isinstance(sealed, bytes) or crc32(body := sealed[:-4]).to_bytes(4) != sealed[-4:]:
        raise DamageError(f"wrong checksum in the {what}")
    return body


_VERSION_1_FIELDS = (
    b"seq:i8 tick:i8 time_ns:i8 price:f8 variance_per_tick:f8 ticks_per_second:f8 variance_per_second:f8 "
    b"volatility:f8 volatility_low:f8 volatility_high:f8 noise_sd:f8 block_ticks:i8"
)

# Each blob is sealed. In a block of estimates, time_ns and seq are those of the last row.
_STEPS = (
    f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE journal (position INTEGER PRIMARY KEY, body BLOB);
CREATE TABLE checkpoints (kind TEXT, name TEXT, position INTEGER, body BLOB, PRIMARY KEY (kind, name));
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB);
CREATE TABLE estimates (
    symbol TEXT, run INTEGER, time_ns INTEGER, seq INTEGER, body BLOB, PRIMARY KEY (symbol, run, time_ns, seq)
);
CREATE TABLE jumps (
    symbol TEXT, run INTEGER, time_ns INTEGER, seq INTEGER, body BLOB, PRIMARY KEY (symbol, run, time_ns, seq)
);
""",
    # Defaults describe the old rows, so none is rewritten, however large the file.
    f"""
ALTER TABLE estimates ADD COLUMN fields BLOB DEFAULT x'{seal(_VERSION_1_FIELDS).hex()}';
ALTER TABLE outbox ADD COLUMN kind TEXT DEFAULT 'jump';
CREATE TABLE alerts (id INTEGER PRIMARY KEY AUTOINCREMENT, symbol TEXT, seq INTEGER, body BLOB);
CREATE INDEX alerts_of_symbol ON alerts (symbol, seq);
CREATE TABLE earlier_runs (symbol TEXT, run INTEGER, ended_ns INTEGER, PRIMARY KEY (symbol, run));
""",
    """
CREATE TABLE book_journal (id INTEGER PRIMARY KEY, body BLOB);
CREATE TABLE minutes (kind TEXT, name TEXT, minute INTEGER, body BLOB, PRIMARY KEY (kind, name, minute));
CREATE TABLE common_jumps (id INTEGER PRIMARY KEY, time_ns INTEGER, body BLOB);
""",
)

FORMAT_VERSION = len(_STEPS)


def migrate(connection: sqlite3.Connection, target: int = FORMAT_VERSION) -> None:
    """Take all missing steps in one transaction: a crash leaves the old version or the new, whole."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if steps := "".join(_STEPS[version:target]):
        connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {target}; COMMIT;")
