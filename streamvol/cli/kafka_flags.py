"""The flag that every command with a Kafka client shares."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from streamvol_connectors.errors import InputError


@dataclass(frozen=True)
class KafkaFlags:
    kafka_option: Annotated[
        list[str] | None,
        Option(metavar="K=V", help="A Kafka client property, such as security.protocol=SSL; repeatable."),
    ] = None

    def options(self, url: str | None = "kafka:") -> dict[str, str]:
        """The properties, which are refused if `url` is not Kafka's."""
        if not self.kafka_option:
            return {}
        from streamvol_connectors.kafka.cluster import is_kafka, parse_options

        if not is_kafka(url or ""):
            raise InputError("--kafka-option needs --broker kafka://HOST:PORT")
        return parse_options(self.kafka_option)
