"""What a user can set on the daemon. Flags override the environment, which overrides the TOML file."""

import difflib
import os
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, Self, get_type_hints

from pydantic import (
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_settings import EnvSettingsSource, SettingsError

from streamvol.core.derived import DerivedKey
from streamvol.core.horizons import in_order
from streamvol.core.news import News
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol.runners.shared.setting_fields import SettingFields
from streamvol.runners.shared.setting_types import (
    AlertTable,
    Book,
    Feed,
    WarmStart,
)
from streamvol_connectors.errors import InputError
from streamvol_connectors.mqtt.broker import Broker

_BROKERS = {"broker", "listen"}  # one overrides the other
_ESTIMATOR_TYPES = get_type_hints(EstimatorSettings)


class Settings(SettingFields):
    """Make these with `load_settings`."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.broker and self.listen:
            raise ValueError("listen is the embedded broker's address: give either it or broker")
        if self.state_dir and self.durability == "off":
            raise ValueError("durability is off, so nothing would be kept in state_dir: drop one of them")
        if self.record_days and not self.record:
            raise ValueError("record_days is set, but nothing would be recorded: name a folder with --record")
        if f"{self.prefix}/".startswith(f"{self.tick_prefix}/"):
            raise ValueError(
                "prefix is under tick_prefix, so the daemon would hear its own messages: change one"
            )
        bars, ticks = f"{self.bar_prefix}/", f"{self.tick_prefix}/"
        if bars.startswith(ticks) or ticks.startswith(bars) or f"{self.prefix}/".startswith(bars):
            raise ValueError(f"the topics of bars, {bars}#, overlap those of ticks or events: set bar_prefix")
        if not self.news and (warnings := [rule.name for rule in self.alerts if rule.when == "release"]):
            raise ValueError(f"the alert {warnings[0]} needs a calendar of releases: name one with --news")
        own, others = f"{self.positions_prefix}/", (ticks, bars, f"{self.prefix}/")
        if any(other.startswith(own) for other in others) or own.startswith((ticks, bars)):
            raise ValueError(f"the topics of positions, {own}#, overlap others: set positions_prefix")
        engine = self.engine
        if self.books and not engine.risk_horizons_s:
            raise ValueError("a book's risk needs a length of time among forecast_horizons, such as 300")
        for rule in self.alerts:
            if rule.when == "loss_99" and rule.horizon_seconds not in engine.risk_horizons_s:
                raise ValueError(f"`horizon_seconds` of the alert {rule.name} must be in forecast_horizons")
        for pattern in self.overrides:
            try:
                engine.estimator_for(pattern)
            except InputError as error:
                raise ValueError(f"setting overrides.{pattern}: {error}") from None
        return self

    @property
    def engine(self) -> EngineSettings:
        """Without the news, which is for `read_news`."""
        return EngineSettings(
            estimator=self.estimator,
            overrides={pattern: _typed(pattern, changes) for pattern, changes in self.overrides.items()},
            max_symbols=self.max_symbols,
            listed=frozenset(chain(self.symbols, *self.pairs)),
            derived=tuple(DerivedKey("pair", legs) for legs in self.pairs),
            reorder_ms=self.reorder_ms,
            forecast_horizons=in_order(self.forecast_horizons),
            alerts=tuple(table.rule for table in self.alerts),
            books={name: book.positions for name, book in self.books.items()},
            correlated=self.correlated,
            lateness_s=self.lateness_seconds,
        ).with_rolls(self.rolls)

    def read_news(self, say: Callable[[str], object]) -> News | None:
        """The calendar in the file `news`. `say` hears what the reader assumed or left out."""
        return News.read(self.news, self.news_tz, self.engine.common_zone(), say) if self.news else None

    def mqtt_broker(self, url: str) -> Broker:
        """The broker at `url`, with these settings' login and certificates."""
        return Broker.from_url(
            url,
            username=self.broker_username,
            password_file=self.broker_password_file,
            ca_file=self.broker_ca_file,
            cert_file=self.broker_cert_file,
            key_file=self.broker_key_file,
            keepalive_seconds=self.keepalive_seconds,
            trusted_network=self.trusted_network,
        )

    @property
    def state_path(self) -> Path:
        """`state_dir`, or by default a folder named after the daemon under XDG_STATE_HOME."""
        if self.state_dir:
            return self.state_dir
        home = Path(os.environ.get("XDG_STATE_HOME", ""))
        return (home if home.is_absolute() else Path.home() / ".local/state") / "streamvol" / self.name


def load_settings(
    config: Path | str | None = None, *, feed_urls: Sequence[str] | None = None, **overrides: Any
) -> Settings:
    """The settings of the TOML file `config`, then of the environment, then `overrides` that are not None.

    Each of `feed_urls` is `[VENUE=]URL`.
    Raises `InputError` with one line that names the setting and never quotes a secret.
    """
    try:
        values = _merge(_read(Path(config)) if config else {}, EnvSettingsSource(Settings)())
        given = {name: value for name, value in overrides.items() if value is not None}
        settings = Settings(**_merge(values, given))
    except ValidationError as error:
        raise InputError(_explain(error)) from None
    except SettingsError as error:
        raise InputError(f'{error}: in the environment, write a list as JSON, such as ["A", "B"]') from None
    if feed_urls:
        return settings.model_copy(update={"feeds": _with_urls(settings.feeds, feed_urls)})
    return settings


def _with_urls(feeds: Sequence[Feed], urls: Sequence[str]) -> tuple[Feed, ...]:
    venues, url_of = [feed.spec.partition(":")[0].strip().lower() for feed in feeds], {}
    for given in urls:
        venue, _, url = given.partition("=")
        if "://" in venue and len(set(venues)) == 1:
            venue, url = venues[0], given
        if venue.lower() not in venues:
            raise InputError("--feed-url must be VENUE=URL, where VENUE is that of a --feed")
        url_of[venue.lower()] = url
    pairs = zip(feeds, venues, strict=True)
    return tuple(feed.model_copy(update={"url": url_of.get(venue, feed.url)}) for feed, venue in pairs)


def _typed(pattern: str, changes: dict[str, Any]) -> dict[str, Any]:
    """Each value as its setting's type, since the environment gives only text."""
    typed = {}
    for name, value in changes.items():
        if name not in _ESTIMATOR_TYPES:
            raise ValueError(_unknown(("overrides", pattern, name)))
        try:
            typed[name] = _adapter(name).validate_python(value)
        except ValidationError as error:
            raise ValueError(_explain(error, "overrides", pattern, name)) from None
    return typed


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_ESTIMATOR_TYPES[name])


def _read(config: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(config.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the settings file {config}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"the settings file {config} is not valid TOML in UTF-8: {error}") from None
    if hidden := [name for name in values if name.startswith("_")]:
        raise InputError(_unknown((hidden[0],)))  # pydantic-settings would take it for an option of its own
    located: dict[str, Any] = _located("", values, config.parent)
    return located


def _located(name: str, value: Any, folder: Path) -> Any:
    """Relative paths start from the settings file's folder."""
    if isinstance(value, list):
        return [_located(name, each, folder) for each in value]
    if isinstance(value, dict) and name in ("", "feeds", "warm_start"):
        return {key: _located(key, each, folder) for key, each in value.items()}
    is_path = name.endswith(("_file", "_dir")) or name in ("record", "warm_start", "files", "news")
    return folder / Path(value).expanduser() if is_path and isinstance(value, str) else value


def _merge(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = under | over
    if over.keys() & _BROKERS:
        merged = {name: value for name, value in merged.items() if name in over or name not in _BROKERS}
    for name in under.keys() & over.keys():
        if isinstance(under[name], dict) and isinstance(over[name], dict):
            merged[name] = _merge(under[name], over[name])
    return merged


def _explain(error: ValidationError, *within: str) -> str:
    first = error.errors()[0]
    place = (*within, *(part for part in first["loc"] if isinstance(part, str)))
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return _unknown(place)
    problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
    problem = problem.replace("a valid tuple", "a list").partition(", unable to parse")[0]
    if first["type"] == "tuple_type" and isinstance(first["input"], dict):
        problem += f"; write [[{'.'.join(place)}]] above each table"
    elif first["type"] == "tuple_type":
        problem += ", in square brackets"
    elif places := [part for part in first["loc"] if isinstance(part, int)]:
        problem += f" (entry {places[0] + 1} of {place[0]})" * (first["type"] != "value_error")
    return f"setting {'.'.join(place)}: {problem}" if place else problem


def _unknown(place: tuple[str, ...]) -> str:
    if "password" in place[-1] and not place[-1].endswith("_file"):
        remedy = "set STREAMVOL_BROKER_PASSWORD, or name a file in broker_password_file"
    else:
        remedy = _suggest(place)
    return f"unknown setting {'.'.join(place)!r}: {remedy}"


def _suggest(place: tuple[str, ...]) -> str:
    of_estimator = [field.name for field in fields(EstimatorSettings)]
    if len(place) == 1 and place[0] in of_estimator:
        return "it belongs under [estimator]"
    if len(place) == 3 and place[0] == "books" and not place[-1].islower():
        return f"it belongs under [books.{place[1]}.positions]"
    if len(place) > 1 and place[-1] in Settings.model_fields:
        return "it belongs at the top of the file, above the first [table]"
    tables = {"estimator": of_estimator, "overrides": of_estimator, "feeds": list(Feed.model_fields)}
    tables["warm_start"] = list(WarmStart.model_fields)
    tables["books"] = list(Book.model_fields)
    tables["kafka"] = list(KafkaSettings.model_fields)
    tables["alerts"] = [field.name for field in fields(AlertTable)]
    close = difflib.get_close_matches(place[-1], tables.get(place[0], list(Settings.model_fields)), 1)
    return f"did you mean {close[0]!r}?" if close else "see docs/settings.md"
