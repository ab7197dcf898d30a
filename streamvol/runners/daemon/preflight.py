"""Settings made ready for use: secrets read, feeds built, listeners vetted. Nothing is opened."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

from streamvol.engine.settings import EngineSettings
from streamvol.runners.daemon.warm_start import find_files
from streamvol.runners.shared.http.access import http_token
from streamvol.runners.shared.notify.receivers import Receiver, open_receivers
from streamvol.runners.shared.setting_types import Feed
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.addresses import LOOPBACK, Address
from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.kafka.cluster import is_kafka
from streamvol_connectors.mqtt.broker import Broker, read_password
from streamvol_connectors.mqtt.embedded.broker import check_listener
from streamvol_connectors.source import Source

DEFAULT_LISTEN = Address(LOOPBACK, 1883)


@dataclass(frozen=True)
class Preflight:
    """`broker` is the one that was named, or else the address and login of the embedded one."""

    broker: Broker
    embedded: bool
    feeds: list[tuple[Feed | None, Source]]
    """Each with its setting, unless it is a program's own."""
    receivers: list[Receiver]
    http_token: str | None = field(repr=False)

    @property
    def feed_symbols(self) -> list[str]:
        return [symbol for _, source in self.feeds for symbol in symbols_of(source)]


def preflight(settings: Settings, sources: Iterable[Source] = ()) -> Preflight:
    """Raises `InputError` for what is wrong with the settings themselves."""
    feeds: list[tuple[Feed | None, Source]] = [(feed, open_source(feed, settings)) for feed in settings.feeds]
    feeds += [(None, source) for source in sources]
    _check_feeds([source for _, source in feeds])
    _check_listed(settings, [source for _, source in feeds])
    _check_overrides(settings.engine)
    find_files(settings)
    token = http_token(settings)
    return Preflight(_broker(settings), settings.broker is None, feeds, open_receivers(settings), token)


def open_source(feed: Feed, settings: Settings) -> Source:
    if not is_kafka(feed.spec):
        return open_feed(
            feed.spec, url=feed.url, key_file=feed.key_file, trusted_network=settings.trusted_network
        )
    from streamvol_connectors.kafka.source import KafkaSource

    return KafkaSource.from_url(feed.spec, settings.kafka.options, settings.name, settings.trusted_network)


def _broker(settings: Settings) -> Broker:
    if is_kafka(settings.broker or ""):
        raise InputError(
            "a daemon publishes on MQTT: use --feed kafka://HOST:PORT, or run `streamvol worker`"
        )
    if settings.broker is not None:
        return settings.mqtt_broker(settings.broker)
    if settings.broker_ca_file or settings.broker_cert_file or settings.broker_key_file:
        raise InputError("the embedded broker has no TLS: name a broker with --broker mqtts://HOST:PORT")
    host, port = settings.listen or DEFAULT_LISTEN
    username, password = settings.broker_username, read_password(settings.broker_password_file)
    check_listener(host, username, password)
    return Broker(host, port, username=username, password=password)


def symbols_of(feed: Source) -> Iterable[str]:
    """Exchange feeds know theirs in advance."""
    return getattr(feed, "symbols", ())


def _check_feeds(feeds: list[Source]) -> None:
    if strangers := [feed for feed in feeds if not isinstance(feed, Source)]:
        raise InputError(f"a source must be a streamvol_connectors.source.Source, not {type(strangers[0])}")
    claims = Counter(symbol for feed in feeds for symbol in symbols_of(feed))
    claims["stdin"] = sum(feed.name == "stdin" for feed in feeds)
    if twice := [name for name, count in claims.items() if count > 1]:
        raise InputError(f"{twice[0]} is in two feeds, which would spoil its ticks: name it once")
    alone = Counter(feed.name for feed in feeds if getattr(feed, "exclusive", False))
    if twice := [name for name, count in alone.items() if count > 1]:
        raise InputError(f"{twice[0]} allows one connection: list all its symbols in one feed")


def _check_overrides(settings: EngineSettings) -> None:
    """Two patterns that are sound alone may clash on a symbol that only comes later."""
    patterns = [pattern for pattern in settings.overrides if set(pattern) & set("*?")]
    for first, second in combinations(patterns, 2):
        if (symbol := _common_match(first, second)) is not None:
            try:
                settings.estimator_for(symbol)
            except InputError as error:
                raise InputError(f"the overrides {first} and {second} clash on {symbol!r}: {error}") from None


@cache
def _common_match(first: str, second: str) -> str | None:
    """A text that both patterns match, if there is one."""
    if second.startswith("*") and not first.startswith("*"):
        first, second = second, first
    if first.startswith("*"):
        if (found := _common_match(first[1:], second)) is not None or not second:
            return found
        head, rest = second[0].strip("*"), _common_match(first, second[1:])
    elif not (first and second):
        return None if first or second else ""
    elif first[0] == second[0] or "?" in (first[0], second[0]):
        head, rest = second[0] if first[0] == "?" else first[0], _common_match(first[1:], second[1:])
    else:
        return None
    return None if rest is None else head + rest


def _check_listed(settings: Settings, feeds: list[Source]) -> None:
    if settings.symbols and not feeds and (unheard := sorted(settings.engine.listed - {*settings.symbols})):
        raise InputError(f"{unheard[0]} is in a pair, but this daemon would never get it: add it to symbols")
