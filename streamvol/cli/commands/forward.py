"""`streamvol forward`: carry feeds into a Kafka topic."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamvol.cli.kafka_flags import KafkaFlags


def forward(
    feed: Annotated[
        list[str] | None,
        Option(metavar="SPEC", help="As for `run`, or mqtt://HOST:PORT for a broker's ticks; repeatable."),
    ] = None,
    broker: Annotated[str | None, Option(metavar="URL", help="kafka://HOST:PORT.")] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Settings in TOML, as for `run`; flags override it.")
    ] = None,
    feed_url: Annotated[
        list[str] | None, Option(metavar="[VENUE=]URL", help="Use in place of a venue's own; repeatable.")
    ] = None,
    topic: Annotated[
        str | None, Option(help="Kafka's topic; by default the setting tick_prefix, ticks.")
    ] = None,
    name: Annotated[str | None, Option(help="Names the session at an MQTT broker.")] = None,
    *,
    kafka: KafkaFlags,
) -> None:
    """Carry the ticks of feeds, or of an MQTT broker, into a Kafka topic for workers."""
    from streamvol.cli.watching import run_until_stopped
    from streamvol.runners.shared.logs import start_logging
    from streamvol.runners.shared.settings import load_settings
    from streamvol.runners.worker.forwarding import Forwarder

    options = {"options": kafka.options()}
    settings = load_settings(config, broker=broker, feeds=feed, feed_urls=feed_url, name=name, kafka=options)
    forwarder = Forwarder(settings, topic)
    start_logging(settings)
    run_until_stopped(forwarder.run())
