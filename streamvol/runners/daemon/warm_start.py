"""Let new symbols learn from past files, so that they know the time of day before their first live tick."""

import glob
import logging
import time
from collections.abc import Container
from pathlib import Path

from streamvol.engine.engine import Engine
from streamvol.runners.setting_types import WarmStart
from streamvol.runners.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol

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
    import polars as pl

    from streamvol_replay.merge import merge_files
    from streamvol_replay.options import ReadOptions

    first_zone = engine.settings.common_zone() or "UTC"

    def is_wanted(symbol: str) -> bool:
        has_room = symbol in engine.instruments or len(engine.instruments) < settings.max_symbols
        is_taken = symbol in listed or (has_room and not settings.symbols)
        return is_taken and valid_symbol(symbol) and symbol not in known and symbol not in retired

    learned: dict[str, None] = {}
    for entry, paths, zone in (readings := [(*each, first_zone) for each in find_files(settings).items()]):
        try:
            files = merge_files(paths, ReadOptions(symbol=entry.symbol, tz=entry.tz, market_tz=zone))
            for chunk in files.chunks():
                # A stamp in the future would make every live tick late.
                past = chunk.with_columns(pl.col("time").to_physical()).filter(pl.col("time") <= now_ns)
                for (name,), ticks in past.group_by("symbol", maintain_order=True):
                    if not is_wanted(symbol := f"{entry.prefix}{name}"):
                        continue
                    # Times that name no zone are on each symbol's own clock, so each zone gets a reading.
                    if (own := engine.settings.estimator_for(symbol).zone.key) != zone and not entry.tz:
                        if (entry, paths, own) not in readings:
                            readings.append((entry, paths, own))
                        continue
                    if symbol not in engine.instruments:
                        engine.start(symbol, now_ns=now_ns)
                    engine.warm_up_from(symbol, ticks["time"].to_numpy(), ticks["price"].to_numpy())
                    learned[symbol] = None
        except InputError as error:
            raise InputError(f"warm_start, whose tables take `tz` and `symbol`: {error}") from error
        for warning in files.warnings:
            _log.warning("warm_start: %s", warning)
    _log.info("warm_start: %s new symbol(s) learned from the files", f"{len(learned):,}")
    return list(learned)
