"""Features on many workers, each of which takes some of the symbols."""

import pickle
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamvol.core.horizons import Horizon
from streamvol.core.inputs import Floats, Times
from streamvol.core.symbols import places_of
from streamvol.engine.frames import Prices
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints
from streamvol.research.known import Drops, Features
from streamvol_connectors.errors import StreamvolError

_GROUPS = 64


class SplitFeatures(Features):
    """Gives the same rows. The prices wait in a folder within `shared`, which every worker must see."""

    def __init__(
        self,
        settings: EngineSettings,
        horizons: Sequence[Horizon],
        submit: Callable[[Callable[[], Any]], Future[Any]],
        shared: Path,
    ) -> None:
        super().__init__(settings, horizons)
        self._new, self._submit, self._shared = partial(Features, settings, horizons), submit, shared
        self._drops: Drops = {}

    def at(self, history: Iterable[Prices], symbols: list[str], symbol_index: Ints, time_ns: Times) -> Floats:
        values = np.full((len(self.columns), len(time_ns)), np.nan)
        rows = places_of(_groups_of(symbols)[symbol_index], _GROUPS)
        with self._split(history) as paths:
            tasks = {
                group: partial(_at, self._new, path, symbols, symbol_index[rows[group]], time_ns[rows[group]])
                for group, path in paths.items()
            }
            for group, own in zip(tasks, self._run(tasks.values()), strict=True):
                values[:, rows[group]] = own
        return values

    def every(self, history: Iterable[Prices], step_ns: int) -> Iterator[pl.DataFrame]:
        with self._split(history) as paths:
            tables = self._run(partial(_every, self._new, path, step_ns) for path in paths.values())
            yield pl.concat(tables).sort("time", "symbol")

    def drops(self) -> Drops:
        return self._drops

    def _run(self, tasks: Iterable[Callable[[], tuple[Any, Drops]]]) -> Iterator[Any]:
        for future in list(map(self._submit, tasks)):
            result, drops = future.result()
            self._drops |= drops
            yield result

    @contextmanager
    def _split(self, history: Iterable[Prices]) -> Iterator[dict[int, Path]]:
        with tempfile.TemporaryDirectory(prefix=".streamvol-", dir=self._shared) as folder:
            paths: dict[int, Path] = {}
            for chunk in history:
                for group, places in enumerate(
                    places_of(_groups_of(chunk.symbols)[chunk.symbol_index], _GROUPS)
                ):
                    if len(places):
                        with paths.setdefault(group, Path(folder, str(group))).open("ab") as file:
                            pickle.dump(chunk.part(places), file)
            yield paths


def _groups_of(symbols: list[str]) -> Ints:
    return np.array([zlib.crc32(symbol.encode()) % _GROUPS for symbol in symbols], np.int64)


def _chunks_in(path: Path) -> Iterator[Prices]:
    """The folder is this run's own, and private to its user."""
    if not path.exists():
        raise StreamvolError(f"a worker cannot see {path.parent}; put --output in a folder that all share")
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def _at(new: Callable[[], Features], path: Path, *rows: Any) -> tuple[Floats, Drops]:
    known = new()
    return known.at(_chunks_in(path), *rows), known.drops()


def _every(new: Callable[[], Features], path: Path, step_ns: int) -> tuple[pl.DataFrame, Drops]:
    known = new()
    return pl.concat(known.every(_chunks_in(path), step_ns)), known.drops()
