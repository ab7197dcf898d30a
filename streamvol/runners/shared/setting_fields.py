"""Every setting of the daemon, with its default. The table in docs/settings.md is made from this file."""

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    SecretStr,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamvol.core.horizons import MOST_HORIZONS
from streamvol.engine.books import MOST_BOOKS
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol.runners.shared.setting_types import (
    AlertTable,
    Book,
    FeedEntry,
    HorizonEntry,
    Legs,
    ListenAddress,
    Name,
    Positive,
    Prefix,
    Symbol,
    UserPath,
    WarmStartEntry,
)
from streamvol_connectors.mqtt.topics import BARS_PREFIX, POSITIONS_PREFIX, TICKS_PREFIX

Durability = Literal["power_loss", "process_death", "off"]


class SettingFields(BaseSettings):
    """Each is checked by itself here, and against the others in `Settings`."""

    model_config = SettingsConfigDict(
        env_prefix="STREAMVOL_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", frozen=True
    )

    name: Name = "main"
    """Names the status topic, the broker session and the default state folder. Each daemon needs its own."""

    broker: str | None = Field(default=None, repr=False)  # the URL may hold a password
    """`mqtt://HOST:PORT` or `mqtts://HOST:PORT`. Without it, the embedded broker starts."""
    broker_username: str | None = None
    """The user to log in as, or that the embedded broker admits."""
    broker_password_file: UserPath | None = None
    """Holds the password on its first line. Or set `STREAMVOL_BROKER_PASSWORD`."""
    broker_ca_file: UserPath | None = None
    """The authority to trust, in PEM; by default the system's."""
    broker_cert_file: UserPath | None = None
    """A client certificate, in PEM."""
    broker_key_file: UserPath | None = None
    """The certificate's key, if it has its own file."""
    keepalive_seconds: Annotated[int, Field(ge=1, le=0xFFFF)] = 15
    """A dead connection is given up within twice this."""
    listen: ListenAddress = None
    """The embedded broker's address; by default `127.0.0.1:1883`. Beyond loopback it needs a login."""
    trusted_network: bool = False
    """Allow passwords and keys without TLS, and a TCP feed, beyond loopback."""
    tick_prefix: Prefix = TICKS_PREFIX
    """Ticks are read from `<tick_prefix>/<symbol>`."""
    bar_prefix: Prefix = BARS_PREFIX
    """Bars are read from `<bar_prefix>/<symbol>`."""
    positions_prefix: Prefix = POSITIONS_PREFIX
    """Books are read from `<positions_prefix>/<book>`."""
    prefix: Prefix = "streamvol"
    """Events and the status are published under it."""

    symbols: tuple[Symbol, ...] = ()
    """Take only these from the broker; by default all."""
    max_symbols: Annotated[int, Field(ge=1)] = 20_000
    """At this many, a stale symbol is retired to make room. If none can be, a new one's ticks are dropped."""
    stale_seconds: Positive = 60.0
    """A symbol is stale after this long without a usable tick, by the wall clock."""
    reorder_ms: Annotated[float, Field(ge=0, le=60_000)] | None = None
    """How long ticks wait to be put in order, up to a minute; by default it is learned."""
    feeds: tuple[FeedEntry, ...] = ()
    """Other sources: each a spec, or a table of `spec`, `url` and `key_file`. The daemon ends when all do."""
    pairs: tuple[Legs, ...] = ()
    """Publish the correlation and beta of each `"A,B"`, or table of `a` and `b`."""
    record: UserPath | None = None
    """A folder in which to save the ticks."""
    record_days: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """Keep today's recording and those of so many days before; by default all."""
    warm_start: tuple[WarmStartEntry, ...] = ()
    """Past files to learn from: each a path, or a table of `files`, `prefix`, `symbol`, `tz`, `stamped`."""

    state_dir: UserPath | None = None
    """By default `streamvol/<name>` in `XDG_STATE_HOME`, or else in `~/.local/state`."""
    durability: Durability = "power_loss"
    """What an acknowledged tick survives: `power_loss`, `process_death`, or nothing with `off`."""
    history_hours: Positive = 24.0
    """How long estimates are kept, by the ticks' time. Jumps and alerts do not expire."""
    history_step_seconds: Annotated[Positive, Field(ge=0.001)] = 5.0
    """One estimate is kept for each such step."""
    earlier_runs_days: Annotated[float, Field(gt=0, le=10_000)] = 7.0
    """How long, by the wall clock, estimates are kept once their day is played again."""
    adopt_settings: bool = False
    """Accept changed estimator settings, and warm those symbols up afresh."""

    http: ListenAddress = None
    """`HOST:PORT` of the dashboard, the API and the metrics. A bare port is on 127.0.0.1."""
    http_token: SecretStr | None = None
    """Required beyond loopback. Set it as `STREAMVOL_HTTP_TOKEN`."""
    http_token_file: UserPath | None = None
    """Holds the token on its first line."""
    log_format: Literal["text", "json"] = "text"
    """`json` writes an object a line, with `time`, `level`, `logger`, `message` and any `exception`."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug`, `info`, `warning` or `error`."""

    forecast_horizons: Annotated[tuple[HorizonEntry, ...], Field(max_length=MOST_HORIZONS)] = (300.0, 1800.0)
    """Up to 16, such as `300`, `"5m"` or `"close"`. With `[]`, no forecast is published."""
    alerts: tuple[AlertTable, ...] = ()
    """Alert rules, each in an `[[alerts]]` table."""
    news: UserPath | None = None
    """A calendar of releases. It is read again when it changes."""
    news_tz: str | None = None
    """The zone of its times, if they name none; by default the market's."""
    rolls: dict[Symbol, Any] = Field(default_factory=dict)
    """The dates or times of splits and contract rolls, by symbol or pattern."""

    books: Annotated[dict[Symbol, Book], Field(max_length=MOST_BOOKS)] = Field(default_factory=dict)
    """Up to 100 tables `[books.NAME]`, whose `positions` are money by symbol."""
    correlated: tuple[Symbol, ...] = ()
    """Patterns of symbols whose correlations are learned before a book holds them."""
    lateness_seconds: Annotated[float, Field(ge=0, le=600)] = 10.0
    """How far a symbol may be behind most others and still count for correlations; up to 600."""
    private_books: bool = True
    """HTTP shows holdings only for the token, even on loopback."""

    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    """Kafka's settings."""
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    """The estimator's settings, for every symbol."""
    overrides: dict[Symbol, dict[str, Any]] = Field(default_factory=dict)
    """Estimator settings by symbol or pattern. Patterns apply in order, and the symbol's own table last."""
