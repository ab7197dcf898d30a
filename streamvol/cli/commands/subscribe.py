"""`streamvol subscribe`: watch what a daemon or workers publish."""

from typing import Annotated

from typer import Argument, Option

from streamvol.cli.kafka_flags import KafkaFlags


def subscribe(
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL]...", help="By default, all.", show_default=False)
    ] = None,
    broker: Annotated[
        str, Option(metavar="URL", envvar="STREAMVOL_BROKER", help="mqtt://, mqtts:// or kafka://HOST:PORT.")
    ] = "mqtt://127.0.0.1:1883",
    json: Annotated[bool, Option("--json", help="Print each event as a line of JSON.")] = False,
    prefix: Annotated[str, Option(help="Where the daemon's topics start.")] = "streamvol",
    forecasts: Annotated[bool, Option("--forecasts", help="Show forecasts too.")] = False,
    alerts: Annotated[bool, Option("--alerts", help="Show alerts too.")] = False,
    risk: Annotated[bool, Option("--risk", help="Show every book's risk and alerts too.")] = False,
    *,
    kafka: KafkaFlags,
) -> None:
    """Watch estimates and jumps, as a live table or as JSON lines.

    MQTT's credentials come from STREAMVOL_BROKER_USERNAME, _PASSWORD, _CA_FILE, _CERT_FILE and _KEY_FILE.
    """
    from streamvol.cli.watching import print_json, run_until_stopped, show_table
    from streamvol.protocol import subscriber

    kinds = {"covolatility": True, "forecasts": forecasts, "alerts": alerts, "risk": risk}
    events = subscriber.subscribe(
        broker, symbols, prefix=prefix, kafka_options=kafka.options(broker), **kinds
    )
    run_until_stopped(print_json(events) if json else show_table(events, symbols or []))
