"""Settings made ready for a worker, and those refused that it cannot honour."""

import fcntl
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from streamvol.core.events import Covolatility
from streamvol.protocol.kafka_topics import book_topics, event_topic, spans_topic, states_topic
from streamvol.runners.shared.http.access import http_token
from streamvol.runners.shared.news_file import NewsFile
from streamvol.runners.shared.privacy import close_to_others
from streamvol.runners.shared.settings import Settings
from streamvol.runners.worker.stage.reports import has_books, has_stage
from streamvol.runners.worker.writer import KINDS
from streamvol_connectors.addresses import LOOPBACK, Address
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.kafka.cluster import Cluster, check_name, from_extra, is_kafka

_ON_A_DAEMON = "run a daemon beside the workers, with --feed kafka://HOST:PORT"
_OPTIONS = "give Kafka's TLS and login with --kafka-option"
_REFUSALS = {
    "record": _ON_A_DAEMON,
    "warm_start": "a worker learns only from its topic, so `streamvol replay` the files into that",
    "feeds": "carry a feed into the topic with `streamvol forward`",
    **dict.fromkeys(("broker_username", "broker_password_file"), _OPTIONS),
    **dict.fromkeys(("broker_ca_file", "broker_cert_file", "broker_key_file"), _OPTIONS),
}
_OUR_OPTIONS = {
    "enable.auto.commit": "offsets are committed together with the state",
    "transactional.id": "delivery is at least once, and subscribers drop repeats",
    "partition.assignment.strategy": "a partition and its changelog must go to the same worker",
    "statistics.interval.ms": "the statistics drive the worker's clock and metrics",
}


@dataclass(frozen=True)
class Preflight:
    cluster: Cluster
    group: str
    topics: list[str]
    """Of the ticks, and then of the events."""
    spans_topic: str | None
    positions_topic: str | None
    http: Address
    http_token: str | None = field(repr=False)
    news_file: NewsFile


def preflight(settings: Settings) -> Preflight:
    """Raises `StreamvolError` for all that can be found wrong without connecting."""
    if not is_kafka(settings.broker or ""):
        raise InputError("a worker needs --broker kafka://HOST:PORT; on MQTT, use `streamvol run`")
    cluster = Cluster.from_url(settings.broker or "", settings.kafka.options, settings.trusted_network)
    for name, remedy in _REFUSALS.items():
        if getattr(settings, name):
            raise InputError(f"a worker cannot use the setting {name}: {remedy}")
    for name in sorted(cluster.options.keys() & _OUR_OPTIONS.keys()):
        raise InputError(f"a worker sets the Kafka option {name} itself, since {_OUR_OPTIONS[name]}")
    if cluster.options.get("auto.offset.reset", "earliest") not in ("earliest", "latest"):
        raise InputError("the Kafka option auto.offset.reset must be earliest or latest")
    if cluster.options.get("group.protocol", "classic") != "classic":
        raise InputError("a worker needs group.protocol=classic, which keeps a partition with its changelog")
    group = check_name(cluster.options.get("group.id", settings.kafka.group), "group")
    topics = [check_name(settings.tick_prefix), *(event_topic(settings.prefix, kind) for kind in KINDS)]
    topics.append(states_topic(settings.prefix))
    spans = spans_topic(group) if has_stage(engine := settings.engine) else None
    positions = check_name(settings.positions_prefix) if has_books(engine) else None
    topics += [event_topic(settings.prefix, Covolatility)] if settings.pairs else []
    topics += book_topics(settings.prefix).values() if positions else []
    for setting, topic in (("tick_prefix", topics[0]), ("positions_prefix", positions)):
        if topic and topic in (*topics[1:], spans):
            raise InputError(
                f"{setting} names a topic of events, so the worker would read its own: change it"
            )
    http, token = settings.http or Address(LOOPBACK, 0), http_token(settings)
    with warnings.catch_warnings(record=True):  # Its dependencies warn of each other.
        from_extra("quixstreams")
    (news_file := NewsFile(settings)).at_start(None)
    return Preflight(cluster, group, topics, spans, positions, http, token, news_file)


@contextmanager
def own_folder(settings: Settings, group: str) -> Iterator[Path]:
    """`state_dir`, or by default the first that no other worker on this machine is using."""
    numbered = (settings.state_path / f"worker-{number}" for number in count(1))
    for folder in [settings.state_dir] if settings.state_dir else numbered:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (folder / "worker.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            (store := folder / group).mkdir(exist_ok=True)  # Quix keeps all of its files in here.
            for path in (store, Path(lock.name)):
                close_to_others(path)
            yield folder
            return
    raise StreamvolError(f"another worker is using {settings.state_dir}: give each its own --state-dir")
