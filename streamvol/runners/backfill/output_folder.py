"""The output folder: where everything lies, its manifest and its lock."""

import fcntl
import hashlib
import json
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from streamvol.core.calendars import ExchangeCalendar
from streamvol.core.drafts import atomic
from streamvol.core.exchange_schedules import CURRENCIES
from streamvol.core.horizons import Horizon, as_horizon, format_horizon
from streamvol.core.news import News
from streamvol.core.version import VERSION as RELEASE
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError, StreamvolError

VERSION = 3
"""Of the manifest, the working folder and the tables. Raising it puts every day out of date."""
TABLES = ("jumps", "estimates", "forecasts")
_LONGEST_NAME = 240
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"  # Readers take it for null, however it is escaped.
_FIRST_SETTINGS = ("method", "false_jumps_per_day", "seconds_per_year", "trading_hours", "tz", "block_ticks")


def digest(*parts: str | bytes) -> str:
    """A name for content."""
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogateescape") if isinstance(part, str) else part
        hashed.update(b"%d:" % len(data))
        hashed.update(data)
    return hashed.hexdigest()[:32]


def name_in_paths(symbol: str) -> str:
    """The symbol; or, if a path cannot hold it, its start and a digest."""
    if len(quote(symbol, safe="")) > _LONGEST_NAME or symbol == _HIVE_NULL:
        return f"{symbol[:12]}-{digest(symbol)}"
    return symbol


def folder_name(symbol: str) -> str:
    """`symbol=BTC%2FUSD`, as Hive writes it."""
    return f"symbol={quote(name_in_paths(symbol), safe='')}"


@dataclass(frozen=True)
class OutputFolder:
    """An output folder, and how its results are computed. It travels to the workers with every task."""

    root: Path
    hindsight: bool
    settings: EstimatorSettings
    release: str = RELEASE
    horizons: tuple[Horizon, ...] = ()
    """Of the forecasts."""
    news: News | None = None

    @property
    def tables(self) -> tuple[str, ...]:
        return TABLES if self.horizons else TABLES[:-1]

    @property
    def work(self) -> Path:
        """All but the results. Parquet readers pass over a name that starts with an underscore."""
        return self.root / "_backfill"

    @property
    def has_currency_days(self) -> bool:
        """Whether a date ends at 17:00 in New York, and not at the market's midnight."""
        return isinstance(hours := self.settings.hours(), ExchangeCalendar) and hours.name == CURRENCIES

    @property
    def recipe(self) -> dict[str, Any]:
        """What every result in the folder has in common.

        Results are keyed by it, so a setting that the first folders lacked counts only where it is used.
        """
        defaults = asdict(EstimatorSettings())
        settings = asdict(self.settings).items()
        used = {name: value for name, value in settings if name in _FIRST_SETTINGS or value != defaults[name]}
        return {"hindsight": self.hindsight, **used}

    def partition(self, table: str, symbol: str, date: str) -> Path:
        return self.root / f"{table}/{folder_name(symbol)}/date={date}/data.parquet"

    def pack(self, source: Path) -> Path:
        """The ticks that were read from the file `source`."""
        return self.work / "ticks" / digest(str(source))

    def accepted_overlap(self, *sources: str) -> Path:
        """An empty file, which exists once these overlapping files have been used together."""
        return self.work / "overlaps" / digest(*sorted(sources))

    def checkpoint(self, symbol: str, key: str) -> Path:
        """The live estimator at the end of the day that has `key`."""
        return self.work / "states" / folder_name(symbol) / key

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Yield a draft for `path`, kept out of the sight of whoever reads the results."""
        with atomic(path, drafts=self.work / "drafts") as draft:
            yield draft
            path.parent.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def opened(self, warn: Callable[[str], None]) -> Iterator[Self]:
        """Create, check or upgrade the folder, and keep other backfills out of it.

        Work with what this yields: a folder that has forecasts or news goes on with them, unasked.
        """
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file; give --output a folder")
        if not self._manifest.exists() and any((self.root / table).exists() for table in TABLES):
            raise InputError(f"{self.root} holds results without their manifest; give --output a new folder")
        self.work.mkdir(parents=True, exist_ok=True)
        with (self.work / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another backfill is writing to {self.root}; wait for it to end") from None
            shutil.rmtree(self.work / "drafts", ignore_errors=True)
            (self.work / "drafts").mkdir(exist_ok=True)
            version, held = self._check_manifest() if self._manifest.exists() else (None, ())
            folder = replace(self, horizons=self.horizons or held, news=self._kept_news())
            if version and version < VERSION:
                warn(f"{self.root} is of an earlier release: estimating its days anew, from the ticks in it")
            if (version, held) != (VERSION, folder.horizons):
                manifest = {"version": VERSION, "settings": self.recipe, "horizons_s": folder.horizons}
                with self.writing(self._manifest) as draft:
                    draft.write_text(json.dumps(manifest, indent=2))
            yield folder

    def _kept_news(self) -> News | None:
        """The calendar that was given, which replaces the folder's own; or else that."""
        path = self.work / "news.json"
        if self.news:
            with self.writing(path) as draft:
                draft.write_text(json.dumps(self.news.columns()))
        try:
            return self.news or (News.from_columns(json.loads(path.read_bytes())) if path.exists() else None)
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged; give --news again") from None

    def check_worker(self) -> None:
        """Raise `StreamvolError` on a machine that cannot work for this folder."""
        worker = f"the worker on {socket.gethostname()}"
        if self.release != RELEASE:
            raise StreamvolError(f"{worker} has streamvol {RELEASE}; install {self.release}")
        if not self._manifest.exists():
            raise StreamvolError(f"{worker} cannot see {self.root}; use a folder that all machines share")

    def packed_bytes(self) -> int:
        """The size of the ticks that it holds."""
        return sum(pack.stat().st_size for pack in self.work.glob("ticks/*"))

    def ignores_case(self) -> bool:
        """Whether the file system takes `a` and `A` for one name."""
        return self._manifest.with_name(self._manifest.name.upper()).exists()

    @property
    def _manifest(self) -> Path:
        return self.work / "manifest.json"

    def _check_manifest(self) -> tuple[int, tuple[Horizon, ...]]:
        """The folder's format, and the horizons that it has."""
        try:
            manifest = json.loads(self._manifest.read_bytes())
            version = manifest["version"]
            is_known = version in range(1, VERSION + 1)
            recipe = dict(manifest["settings"]) if is_known else {}
            held = tuple(map(as_horizon, manifest.get("horizons_s", ()))) if is_known else ()
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._manifest} is damaged; give --output a new folder") from None
        if not is_known:
            raise InputError(
                f"{self.root} is in format {version!r} and this release writes format {VERSION}; "
                "use the release that made it, or give --output a new folder"
            )
        defaults = asdict(EstimatorSettings())
        was, now = defaults | recipe, defaults | self.recipe
        changes = [
            f"{name} was {was[name]!r} and is now {value!r}"
            for name, value in now.items()
            if was.get(name, value) != value
        ]
        if self.horizons and not set(held) <= set(self.horizons):
            changes.append(f"--forecast was {','.join(map(format_horizon, held))}")
        if changes:
            raise InputError(
                f"{self.root} was made with other settings ({', '.join(changes)}); "
                "repeat those, or give --output a new folder"
            )
        return version, held
