"""`--check`: meet every refusal of a start, without changing anything or connecting anywhere."""

import fcntl
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from streamvol.engine.engine import Engine
from streamvol.runners.daemon.preflight import Preflight, preflight
from streamvol.runners.daemon.storage import recovery
from streamvol.runners.daemon.storage.checkpoints import Counters
from streamvol.runners.daemon.storage.database import Database, has_database, is_locked
from streamvol.runners.daemon.storage.durable_books import DurableBooks
from streamvol.runners.daemon.storage.store import Store
from streamvol.runners.daemon.warm_start import warm_up
from streamvol.runners.shared.changed_settings import refuse_changes
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.addresses import Address, listening_fault, parse_address
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.lines.tcp import TcpSource
from streamvol_connectors.recorder import Recorder

_HEAD_BYTES = 4096
_IN_USE = "the port is in use"


def dry_run(settings: Settings) -> str | None:
    """Raises as the start would. If a daemon runs on the state folder, busy ports are taken to be its own.

    One refusal is only returned, as a warning: that of other estimator settings in a state of 0.1.0, whose
    check passed them, so that the scripts which upgrade from it go on.
    """
    warning = None
    checked, engine, retired = preflight(settings), Engine(settings.engine), set[str]()
    news = settings.read_news(logging.getLogger(__name__).warning)
    keeps_state = settings.durability != "off"
    is_running = keeps_state and is_locked(settings.state_path)
    if settings.record:
        _check_folder(settings.record, "record in")
        _check_recording(settings.record, is_running=is_running)
    if keeps_state:
        _check_folder(settings.state_path, "use the state folder")
    _check_listeners(settings, checked, is_running=is_running)
    if keeps_state and has_database(settings.state_path):
        with closing(Database(settings.state_path, "peek")) as database:
            if not os.access(database.path, os.W_OK):
                raise InputError(f"{database.path} is read-only; mend that, or give another --state-dir")
            store = Store(database)
            saved = recovery.restore(engine, Counters(), books := DurableBooks(store), store)
            books.are_wanted(settings.engine)  # which refuses too many
            traded = {s for entry, _ in recovery.entries(engine, store, saved) for s in entry.symbols()}
        try:
            if not settings.adopt_settings:
                refuse_changes(engine, settings.engine, traded)
        except StreamvolError as refusal:
            if saved.journal_settings:
                raise
            warning = f"the start will be refused: {refusal}"
        retired = saved.retired
    engine.configure(
        replace(settings.engine, news=news, listed=settings.engine.listed.union(checked.feed_symbols))
    )
    warm_up(engine, settings, retired)
    return warning


def _check_folder(folder: Path, purpose: str) -> None:
    """It must be a writable folder, or possible to make."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot {purpose} {folder}: {nearest} is a file; mend that, or choose another")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot {purpose} {folder}: {nearest} is read-only; mend that, or choose another")


def _check_recording(folder: Path, *, is_running: bool) -> None:
    """Try a recorder on the head of the newest file, and see whether another has the folder."""
    if not folder.is_dir():
        return
    with TemporaryDirectory() as trial:
        for newest in sorted(folder.glob("ticks-*.csv"))[-1:]:
            with newest.open("rb") as file:
                Path(trial, newest.name).write_bytes(file.read(_HEAD_BYTES))
        try:
            Recorder(trial).close()
        except StreamvolError as error:
            raise InputError(str(error).replace(trial, str(folder))) from error
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        if not is_running:
            raise InputError(f"another process is recording in {folder}; choose another") from None
    finally:
        os.close(descriptor)


def _check_listeners(settings: Settings, checked: Preflight, *, is_running: bool) -> None:
    seen: dict[Address, str] = {}
    with ExitStack() as sockets:
        for purpose, address in _listeners(settings, checked):
            if address.port and seen.setdefault(address, purpose) != purpose:
                raise InputError(f"{seen[address]} and {purpose} would both listen on {address}: change one")
            try:
                family = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0][0]
                sockets.enter_context(socket.create_server(address, family=family))
            except (OSError, UnicodeError) as error:
                if not (is_running and listening_fault(error) == _IN_USE):
                    fault = listening_fault(error)
                    raise InputError(
                        f"{purpose} cannot listen on {address}: {fault}; choose another"
                    ) from error


def _listeners(settings: Settings, checked: Preflight) -> Iterator[tuple[str, Address]]:
    if checked.embedded:
        yield "the embedded broker", Address(checked.broker.host, checked.broker.port)
    if settings.http:
        yield "HTTP", settings.http
    for number, (_, source) in enumerate(checked.feeds, 1):
        if isinstance(source, TcpSource) and (address := parse_address(source.name.removeprefix("tcp:"))):
            yield f"feed {number}", address
