"""Where a Kafka cluster is, how to log in to it, and clients that never show a secret."""

import logging
import os
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from streamvol_connectors.addresses import Address, parse_address
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.exposure import check_exposure
from streamvol_connectors.logs import RateLimitedLog, excerpt

PROPERTIES_VARIABLE = "STREAMVOL_KAFKA_PROPERTIES"
DEFAULT_PARTITIONS = 12
PATIENCE_SECONDS = 15.0
"""For a cluster's first answer."""
ORDERED_PRODUCER = {"enable.idempotence": True, "partitioner": "murmur2_random"}
"""A retry neither repeats nor overtakes, and a key goes to the partition that Java's client would choose."""

_CONFIG_SECONDS = 3.0
_DEFAULTS = {"client.id": "streamvol", "enable.metrics.push": False, "allow.auto.create.topics": False}
_NAME = re.compile(r"[\w.-]{1,200}", re.ASCII)
_SECRET = re.compile(r"password|secret|passphrase|jaas|\.pem$|oauthbearer\.config")

_logger = logging.getLogger(__name__)
_log = RateLimitedLog(_logger)


class Unreachable(StreamvolError):
    """No broker of the cluster answers, which may pass."""


def is_kafka(url: str) -> bool:
    return url.strip().lower().startswith("kafka:")


def from_extra(module: str = "confluent_kafka") -> Any:
    """A module of the extra `kafka`."""
    try:
        return import_module(module)
    except ImportError:
        raise StreamvolError(
            "Kafka needs more packages; install streamvol with its extra: pip install '.[kafka]'"
        ) from None


def check_name(name: str, kind: str = "topic") -> str:
    """Return the name of a topic or group, or raise `InputError` if Kafka would not take it."""
    if not _NAME.fullmatch(name) or not name.strip("."):
        raise InputError(f"the Kafka {kind} {excerpt(name)} must be 1 to 200 letters, digits, dots, - or _")
    return name


def parse_options(pairs: Iterable[str], origin: str = "--kafka-option") -> dict[str, str]:
    """Client properties from texts such as `security.protocol=SSL`."""
    options = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not _NAME.fullmatch(name.strip()):
            # Not quoted, since it may be a bare password.
            raise InputError(f"{origin} takes KEY=VALUE, such as security.protocol=SSL")
        options[name.strip()] = value.strip()
    return options


@dataclass(frozen=True)
class Cluster:
    """Bootstrap servers, and librdkafka's properties for every client. `str` and `repr` show no property."""

    servers: str
    options: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def from_url(
        cls, url: str, options: Mapping[str, object] | None = None, trusted_network: bool | None = None
    ) -> Self:
        """Read `kafka://HOST[:PORT][,HOST[:PORT]...]`.

        `options` override the KEY=VALUE lines of the file that STREAMVOL_KAFKA_PROPERTIES names.
        Without TLS a login stays on this machine, unless `trusted_network` allows more.
        """
        scheme, _, servers = url.strip().rstrip("/").partition("://")
        addresses = [_address(server) for server in servers.split(",")]
        if scheme.lower() != "kafka" or None in addresses:
            # A URL that cannot be split may have a password anywhere in it, so it is not quoted.
            raise InputError(
                "Kafka's URL must look like kafka://HOST:PORT; give TLS and a login with --kafka-option"
            )
        given = {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in (options or {}).items()}
        merged = _options_on_file() | given
        if merged.keys() & {"bootstrap.servers", "metadata.broker.list"}:
            raise InputError(
                "name Kafka's servers in the URL, not in a client property: kafka://A:9092,B:9092"
            )
        _check_login([address.host for address in addresses if address], merged, trusted_network)
        return cls(",".join(map(str, addresses)), merged)

    def __str__(self) -> str:
        return f"kafka://{self.servers}"

    def properties(self, defaults: Mapping[str, object] | None = None) -> dict[str, Any]:
        """The user's properties, over `defaults`."""
        return {**_DEFAULTS, **(defaults or {}), **self.options, "bootstrap.servers": self.servers}

    def producer(self, defaults: Mapping[str, object] | None = None, **fixed: object) -> Any:
        return self._client(
            from_extra().Producer, self.properties({**ORDERED_PRODUCER, **(defaults or {})}) | fixed
        )

    def consumer(self, group: str, **fixed: object) -> Any:
        """It commits only when told to."""
        ours = {"group.id": group, "enable.auto.commit": False, "enable.auto.offset.store": False}
        return self._client(from_extra().Consumer, self.properties() | ours | fixed)

    def partition_counts(self) -> dict[str, int]:
        """Of every topic. Raises `Unreachable`, with the client's reason, if no broker answers."""
        return {name: len(topic.partitions) for name, topic in self._reach()[1].items()}

    def replicas_of(self, topic: str) -> int:
        """How many copies of an existing topic the cluster keeps."""
        return min(len(partition.replicas) for partition in self._reach()[1][topic].partitions.values())

    def config_of(self, topic: str) -> dict[str, str]:
        """An existing topic's configuration; empty if the cluster will not tell it to this client."""
        admin, resource = self._reach()[0], from_extra("confluent_kafka.admin").ConfigResource("topic", topic)
        try:
            entries = admin.describe_configs([resource], request_timeout=_CONFIG_SECONDS)[resource].result()
        except from_extra().KafkaException:
            return {}
        return {name: entry.value for name, entry in entries.items()}

    def ensure_topics(
        self,
        topics: Iterable[str],
        partitions: int = DEFAULT_PARTITIONS,
        replicas: int = -1,
        config: Mapping[str, str] | None = None,
    ) -> None:
        """Create those that are missing. With `replicas` at -1 the cluster chooses."""
        admin, existing = self._reach()
        new_topic = from_extra("confluent_kafka.admin").NewTopic
        missing = [
            new_topic(t, partitions, replicas, config=dict(config or {})) for t in topics if t not in existing
        ]
        for topic, creation in (admin.create_topics(missing) if missing else {}).items():
            try:
                creation.result()
                _logger.info("created the topic %s with %s partitions", topic, partitions)
            except from_extra().KafkaException as error:
                if error.args[0].name() != "TOPIC_ALREADY_EXISTS":
                    needs = "".join(f", {name}={value}" for name, value in (config or {}).items())
                    raise StreamvolError(
                        f"cannot create the topic {topic} at {self}, so create it yourself with "
                        f"{partitions} partitions{needs}: {self.explain(error)}"
                    ) from None
        # A broker learns of a new topic a moment after the controller has made it.
        deadline = time.monotonic() + PATIENCE_SECONDS
        while missing and time.monotonic() < deadline:
            known = self.partition_counts()
            if missing := [new for new in missing if not known.get(new.topic)]:
                time.sleep(0.2)

    def explain(self, error: object) -> str:
        """The words of a client's error, without secrets."""
        if isinstance(error, BaseException) and error.args:
            error = error.args[0]
        text = str(error.str() if hasattr(error, "str") else error)
        for name, value in self.options.items():
            if value and _SECRET.search(name):
                text = text.replace(value, "***")
        return " ".join(text.split())

    def filter(self, record: logging.LogRecord) -> bool:
        """Makes this a filter for a logger that librdkafka writes to."""
        record.msg, record.args = self.explain(record.getMessage()), None
        # All clients get all properties, and each would complain of those that are for the other kind.
        # A failed connection is also reported as an error, which is logged.
        return not record.msg.startswith(("CONFWARN", "FAIL"))

    def _client(self, kind: Any, properties: dict[str, Any]) -> Any:
        logger = logging.Logger(__name__)
        logger.parent = _logger
        logger.addFilter(self)
        try:
            return kind({"error_cb": self._warn, "logger": logger} | properties)
        except (from_extra().KafkaException, TypeError, ValueError) as error:
            raise InputError(f"a Kafka option cannot be used: {self.explain(error)}") from None

    def _warn(self, error: Any) -> None:
        _log.warning(error.name(), "%s: %s", self, self.explain(error))

    def _reach(self) -> tuple[Any, dict[str, Any]]:
        faults: list[Any] = []
        admin = self._client(
            from_extra("confluent_kafka.admin").AdminClient, self.properties() | {"error_cb": faults.append}
        )
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return admin, admin.list_topics(timeout=2).topics
            except from_extra().KafkaException as error:
                admin.poll(0)
                causes = [fault for fault in faults if fault.name() != "_ALL_BROKERS_DOWN"]
                if len(causes) < len(faults) or time.monotonic() > deadline:
                    why = self.explain(causes[-1] if causes else error)
                    is_refused = any(cause.name() == "_AUTHENTICATION" for cause in causes)
                    raise (StreamvolError if is_refused else Unreachable)(
                        f"cannot reach the broker at {self}: {why}; "
                        "check the address, and the options for TLS and the login"
                    ) from None


def was_deleted(consumer: Any, topic: str, partition: int, offset: int) -> bool:
    """Whether retention has taken this offset, as of the consumer's last fetch.

    Offsets are also skipped for the markers of transactions and in compacted topics, where nothing is lost.
    """
    place = from_extra().TopicPartition(topic, partition)
    return bool(consumer.get_watermark_offsets(place, cached=True)[0] > offset)


def _check_login(hosts: list[str], options: Mapping[str, str], trusted_network: bool | None) -> None:
    if options.get("security.protocol", "").strip().lower() == "sasl_plaintext":
        risk = "the login would go to Kafka unencrypted"
        check_exposure(hosts, risk, "use security.protocol=SASL_SSL", trusted_network)
    issuer = options.get("sasl.oauthbearer.token.endpoint.url", "")
    if issuer and not issuer.lower().startswith("https://"):
        host = re.sub(r"^\w+://|(:\d+)?(/.*)?$", "", issuer).strip("[]")
        risk = "Kafka's client secret would go to its token endpoint unencrypted"
        check_exposure([host], risk, "use https://", trusted_network)


def _address(server: str) -> Address | None:
    address = parse_address(server if re.search(r":\d+$", server) else f"{server}:9092")
    return address if server and address and address.port else None


def _options_on_file() -> dict[str, str]:
    if not (path := os.environ.get(PROPERTIES_VARIABLE)):
        return {}
    try:
        lines = [line.strip() for line in Path(path).read_text("utf-8-sig").splitlines()]
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"cannot read {path}, which {PROPERTIES_VARIABLE} names: {why}") from None
    return parse_options((line for line in lines if line and line[0] != "#"), f"each line of {path}")
