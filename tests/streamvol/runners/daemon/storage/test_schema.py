"""Migrations, and blocks that name their fields."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from streamvol.runners.daemon.storage import schema
from streamvol.runners.daemon.storage.blocks import describe, read_block
from streamvol.runners.daemon.storage.database import FILE_NAME
from tests.support.state_fixture import FIXTURES


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone(), list(connection.iterdump())


def test_a_crash_at_any_statement_of_a_migration_leaves_the_old_version_whole(tmp_path):
    live, crashes = tmp_path / "live", []
    shutil.copytree(FIXTURES / "version-1", live)
    before = dump(live / FILE_NAME)

    def crash(_statement):
        crashes.append(tmp_path / str(len(crashes)))
        shutil.copytree(live, crashes[-1], ignore=shutil.ignore_patterns("*-shm"))

    with closing(sqlite3.connect(live / FILE_NAME, isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.set_trace_callback(crash)
        schema.migrate(connection)
    after = dump(live / FILE_NAME)
    assert len(crashes) > 5
    assert after[0] == (schema.FORMAT_VERSION,)
    for crashed in crashes:
        assert dump(crashed / FILE_NAME) == before
        with closing(sqlite3.connect(crashed / FILE_NAME)) as connection:
            schema.migrate(connection)
        assert dump(crashed / FILE_NAME) == after


def test_a_block_is_read_by_field_name_whatever_its_layout():
    stored = np.array([(0.25, 1.5, 7)], [("volatility", "<f4"), ("since_removed", "<f8"), ("seq", "<i8")])
    (row,) = read_block(describe(stored.dtype), stored.tobytes())
    assert (row["seq"], row["volatility"], row["block_ticks"]) == (7, 0.25, 0)
    assert row["usual_volatility"] == pytest.approx(np.nan, nan_ok=True)
