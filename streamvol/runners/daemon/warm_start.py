"""Let new symbols learn from past files, so that they know the time of day before their first live tick."""

import glob
import logging
import time
from collections.abc import Container, Iterator
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING

from streamvol.core.bars import as_bars
from streamvol.core.inputs import Floats, Times
from streamvol.engine.engine import Engine
from streamvol.engine.table import Rows
from streamvol.runners.shared.setting_types import WarmStart
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol

if TYPE_CHECKING:
    from streamvol_replay.options import ReadOptions

History = tuple[Times, Floats, Rows | None]
"""Times and prices, and any bars whose ends and closes they are."""

_log = logging.getLogger(__name__)


def find_files(settings: Settings) -> dict[WarmStart, list[Path]]:
    """The files, gathered by how they are read: those of one symbol must be merged in time."""
    found: dict[WarmStart, list[Path]] = {}
    for entry in settings.warm_start:
        paths = [entry.files] if entry.files.exists() else list(map(Path, glob.glob(str(entry.files))))  # noqa: PTH207
        if not (files := [path for path in paths if path.is_file()]):
            raise InputError(f"warm_start: no file matches {entry.files}; name files, such as 'ticks/*.csv'")
        found.setdefault(entry.model_copy(update={"files": Path()}), []).extend(files)
    return found


def warm_up(engine: Engine, settings: Settings, retired: Container[str]) -> list[str]:
    """Returns the symbols that learned, to be saved. Those that have had any tick are left alone."""
    known = {
        s for s, each in engine.instruments.items() if each.arrival_ns or each.ticks or each.estimator.ticks
    }
    listed, now_ns = engine.settings.listed, time.time_ns()
    if not settings.warm_start or (settings.symbols and listed <= known):
        return []
    from streamvol_replay.options import ReadOptions

    first_zone = engine.settings.common_zone() or "UTC"

    def is_wanted(symbol: str) -> bool:
        has_room = symbol in engine.instruments or len(engine.instruments) < settings.max_symbols
        is_taken = symbol in listed or (has_room and not settings.symbols)
        return is_taken and valid_symbol(symbol) and symbol not in known and symbol not in retired

    learned: dict[str, None] = {}
    for entry, paths, zone in (readings := [(*each, first_zone) for each in find_files(settings).items()]):
        options = ReadOptions(symbol=entry.symbol, tz=entry.tz, stamped=entry.stamped, market_tz=zone)
        for name, past in _histories(paths, options, now_ns):
            if not is_wanted(symbol := f"{entry.prefix}{name}"):
                continue
            # Times that name no zone are on each symbol's own clock, so each zone gets a reading.
            if (own := engine.settings.estimator_for(symbol).zone.key) != zone and not entry.tz:
                if (entry, paths, own) not in readings:
                    readings.append((entry, paths, own))
                continue
            if symbol not in engine.instruments:
                engine.start(symbol, now_ns=now_ns)
            engine.warm_up_from(symbol, *past)
            learned[symbol] = None
    _log.info("warm_start: %s new symbol(s) learned from the files", f"{len(learned):,}")
    return list(learned)


def _histories(paths: list[Path], options: "ReadOptions", now_ns: int) -> Iterator[tuple[str, History]]:
    """Each symbol's bars and then its ticks, a part at a time."""
    from streamvol_replay.bars.merge import MergedBars
    from streamvol_replay.opening import bars_then_ticks

    try:
        for files in bars_then_ticks(paths, options):
            are_bars = isinstance(files, MergedBars)
            _log.info("warm_start: reading %s", "bars" if are_bars else "ticks")
            stamp, price = ("end", "close") if are_bars else ("time", "price")
            for chunk in files.chunks():
                # A stamp in the future would make every live tick late.
                past = chunk.filter(chunk[stamp].to_physical() <= now_ns)
                for (name,), rows in past.group_by("symbol", maintain_order=True):
                    time_ns, bars = (
                        rows[stamp].to_physical().to_numpy(),
                        as_bars(rows, UTC) if are_bars else None,
                    )
                    yield str(name), (time_ns, rows[price].to_numpy(), bars)
            for warning in files.warnings:
                _log.warning("warm_start: %s", warning)
    except InputError as error:
        raise InputError(f"warm_start, whose tables take `tz`, `symbol` and `stamped`: {error}") from error
