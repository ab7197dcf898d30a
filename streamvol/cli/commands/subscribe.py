"""`streamvol subscribe`: watch what a daemon publishes."""

from typing import Annotated

from typer import Argument, Option


def subscribe(
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL]...", help="By default, all.", show_default=False)
    ] = None,
    broker: Annotated[
        str, Option(metavar="URL", envvar="STREAMVOL_BROKER", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")
    ] = "mqtt://127.0.0.1:1883",
    json: Annotated[bool, Option("--json", help="Print each event as a line of JSON.")] = False,
    prefix: Annotated[str, Option(help="Where the daemon's topics start.")] = "streamvol",
) -> None:
    """Watch a daemon's estimates and jumps, as a live table or as JSON lines.

    Credentials come from STREAMVOL_BROKER_USERNAME, _PASSWORD, _CA_FILE, _CERT_FILE and _KEY_FILE.
    """
    from streamvol.cli.watching import print_json, run_until_stopped, show_table
    from streamvol_connectors.mqtt.broker import Broker

    watch = print_json if json else show_table
    run_until_stopped(watch(Broker.from_url(broker), symbols or [], prefix))
