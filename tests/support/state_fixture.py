"""Write a state database, and what it holds, for later releases to open.

Run `python -m tests.support.state_fixture` once for each new format version; never for one that is released.
It is as a crash leaves it: checkpoints, a journal, a symbol in the journal alone, undelivered events.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np

from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.daemon.storage import alert_history, history, minute_history
from streamvol.runners.daemon.storage.database import FILE_NAME
from streamvol.runners.daemon.storage.durable_books import Message
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.storage.minute_history import BookMinute
from streamvol.runners.daemon.storage.schema import FORMAT_VERSION
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import MixedBatch
from tests.support.daemon import START_NS, in_turn, market, part, pieces

FIXTURES = Path(__file__).parents[1] / "streamvol/runners/daemon/storage/fixtures"
SETTINGS = {
    "pairs": ["A,B/C"],
    "estimator": asdict(EstimatorSettings()),  # stored with the database, since defaults may change
    "history_step_seconds": 600,
    "alerts": [{"name": "big", "when": "jump", "above": 50}],
    "books": {"desk": {"positions": {"A": 2e6, "B/C": -1e6}}},
    "overrides": {"A": {"false_jumps_per_day": 0.05}},
}


def open_state(directory, **settings):
    durable = DurableEngine(load_settings(state_dir=directory, **settings))
    try:
        durable.recover()
    except BaseException:
        durable.close()
        raise
    return durable


def feed(durable, *messages, arrival_ns=START_NS):
    for message in messages:
        durable.commit([message], arrival_ns)
        durable.tidy()


def crash(durable, directory):
    """The files as they would be found if the process died now."""
    shutil.copytree(durable.store.database.path.parent, directory, ignore=shutil.ignore_patterns("*-shm"))
    durable.close()
    return directory


def run_sql(directory, statement, *values):
    with closing(sqlite3.connect(directory / FILE_NAME)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def stored_history(durable, symbol):
    """The estimates and the jumps of the symbol's newest run that are in the database."""
    instrument = durable.engine.instruments[symbol]
    where = history.span(symbol, instrument.run, None)
    with durable.store.database.reader() as connection:
        estimates = history.newest_estimates(connection, where, history.NO_ROWS, 10**9)
        return estimates, history.newest_jumps(connection, where, 10**9)


def known_fields(event):
    return {name: value for name, value in asdict(event).items() if value == value}


def contents(durable):
    engine, symbols = durable.engine, {}
    for symbol, instrument in engine.instruments.items():
        estimates, jumps = stored_history(durable, symbol)
        symbols[symbol] = {
            "ticks": instrument.ticks,
            "duplicates": instrument.drops()["duplicate"],
            "history": list(map(known_fields, estimates)),
            "jumps": list(map(asdict, jumps)),
        }
    stored = {
        "symbols": symbols,
        "drops": dict(durable.counters.drops),
        "undelivered": [asdict(jump) for _, jump in durable.store.undelivered()],
    }
    with durable.store.database.reader() as connection:
        stored["alerts"] = list(map(asdict, alert_history.newest(connection, None, 99)))
    stored["lost_ticks"] = sum(instrument.lost_ticks for instrument in engine.instruments.values())
    stored |= {"retired": sorted(durable.roster.retired), "bookmarks": durable.counters.bookmarks}
    if keeper := durable.books.keeper:
        with durable.store.database.reader() as connection:
            minutes = minute_history.newest(connection, "book", "desk", BookMinute, 2**62, 3)
        stored["books"] = {
            "positions": keeper.books.positions,
            "time_ns": keeper.books.time_ns,
            "learned": "uncorrelated" not in keeper.latest["desk"][0].unpriced.values(),
            "minutes": msgspec.to_builtins(minutes),
        }
    newest = {getattr(event, "symbol", "pair"): known_fields(event) for event in engine.newest()}
    return {"stored": stored, "recomputed": newest}


def main():
    folder = FIXTURES / f"version-{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FILE_NAME).unlink(missing_ok=True)
    messages = in_turn(pieces(market("A", 4_000), 100), pieces(market("B/C", 4_000, numbered=False), 100))
    with TemporaryDirectory() as name:
        durable = open_state(Path(name), symbols=["GONE"], **SETTINGS)
        durable.commit([*messages[:-2], part(market("A", 4_000), 5, 8)], START_NS, {"malformed": 2})
        durable.store.mark_delivered([1])
        durable.close()
        durable = open_state(Path(name), **SETTINGS)
        # Too few ticks to warm up on, so an estimate after them shows that the checkpoint was read.
        first, rest = pieces(market("NEW", 50, numbered=False), 25)
        mixed = MixedBatch(["NEW"], np.zeros(25, np.int64), first.time_ns, first.price)
        for message in [*messages[-2:], mixed, replace(rest, lost=3)]:
            durable.commit([message], START_NS + 10**9)
        durable.take_positions(Message("sent", {"A": 5.0}), 0)
        durable.commit([], START_NS + 2 * 10**9, bookmarks={"ticks/0": 7}, wake=True)
        with durable.store.database.reader() as connection:
            connection.execute("VACUUM INTO ?", (str(folder / FILE_NAME),))
        expected = {"settings": SETTINGS, **contents(durable)}
        (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
        durable.close()


if __name__ == "__main__":
    main()
