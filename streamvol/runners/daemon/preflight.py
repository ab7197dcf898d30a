"""Settings made ready for use: secrets read, feeds built, listeners vetted. Nothing is opened."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamvol.runners.settings import Settings
from streamvol_connectors.addresses import LOOPBACK, Address
from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.mqtt.broker import Broker, read_password
from streamvol_connectors.mqtt.embedded.broker import check_listener
from streamvol_connectors.source import Source

DEFAULT_LISTEN = Address(LOOPBACK, 1883)


@dataclass(frozen=True)
class Preflight:
    """`broker` is the one that was named, or else the address and login of the embedded one."""

    broker: Broker
    embedded: bool
    feeds: list[Source]
    http_token: str | None = field(repr=False)


def preflight(settings: Settings, sources: Iterable[Source] = ()) -> Preflight:
    """Raises `InputError` for all that can be found wrong without starting."""
    feeds = [*(open_feed(feed.spec, url=feed.url) for feed in settings.feeds), *sources]
    _check_feeds(feeds)
    _check_pairs(settings, feeds)
    token = _http_token(settings)
    if settings.http:
        from streamvol.runners.daemon.web.access import Access  # aiohttp is slow to import

        Access(settings.http.host, token)
    return Preflight(_broker(settings), settings.broker is None, feeds, token)


def _broker(settings: Settings) -> Broker:
    if settings.broker is not None:
        return Broker.from_url(
            settings.broker,
            username=settings.broker_username,
            password_file=settings.broker_password_file,
            ca_file=settings.broker_ca_file,
            cert_file=settings.broker_cert_file,
            key_file=settings.broker_key_file,
            keepalive_seconds=settings.keepalive_seconds,
        )
    if settings.broker_ca_file or settings.broker_cert_file or settings.broker_key_file:
        raise InputError("the embedded broker has no TLS: name a broker with --broker mqtts://HOST:PORT")
    host, port = settings.listen or DEFAULT_LISTEN
    username, password = settings.broker_username, read_password(settings.broker_password_file)
    check_listener(host, username, password)
    return Broker(host, port, username=username, password=password)


def _http_token(settings: Settings) -> str | None:
    if settings.http_token_file:
        return read_password(settings.http_token_file)
    return settings.http_token.get_secret_value() if settings.http_token else None


def _symbols_of(feed: Source) -> Iterable[str]:
    """Exchange feeds know theirs in advance."""
    return getattr(feed, "symbols", ())


def _check_feeds(feeds: list[Source]) -> None:
    if strangers := [feed for feed in feeds if not isinstance(feed, Source)]:
        raise InputError(f"a source must be a streamvol_connectors.source.Source, not {type(strangers[0])}")
    claims = Counter(symbol for feed in feeds for symbol in _symbols_of(feed))
    claims["stdin"] = sum(feed.name == "stdin" for feed in feeds)
    if twice := [name for name, count in claims.items() if count > 1]:
        raise InputError(f"{twice[0]} is in two feeds, which would spoil its ticks: name it once")


def _check_pairs(settings: Settings, feeds: list[Source]) -> None:
    if settings.symbols and not feeds:
        for leg in (leg for pair in settings.pairs for leg in pair):
            if leg not in settings.symbols:
                raise InputError(f"{leg} is in a pair, but this daemon would never get it: add it to symbols")
