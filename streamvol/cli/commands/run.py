"""`streamvol run`: the daemon."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol_connectors.errors import InputError


def run(
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Settings in TOML; flags override it.")
    ] = None,
    broker: Annotated[
        str | None, Option(metavar="URL", help="mqtt://HOST:PORT or mqtts://...; else one is started.")
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Of the embedded broker; 127.0.0.1:1883 by default.")
    ] = None,
    state_dir: Annotated[Path | None, Option(metavar="DIR", help="Where the state is kept.")] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Serve the dashboard, API, health and metrics.")
    ] = None,
    feed: Annotated[
        list[str] | None,
        Option(metavar="SPEC", help="binance:BTCUSDT,ETHUSDT, stdin, tcp:PORT and so on; repeatable."),
    ] = None,
    feed_url: Annotated[
        list[str] | None, Option(metavar="[VENUE=]URL", help="Use in place of a venue's own; repeatable.")
    ] = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Save the ticks for `replay`.")] = None,
    pair: Annotated[
        list[str] | None, Option(metavar="A,B", help="Publish this pair's covolatility; repeatable.")
    ] = None,
    symbol: Annotated[
        list[str] | None, Option(metavar="S", help="Take only this symbol from the broker; repeatable.")
    ] = None,
    reorder_ms: Annotated[
        float | None, Option(metavar="MS", help="Ticks wait so long for earlier ones to catch up.")
    ] = None,
    name: Annotated[str | None, Option(help="Names the status, broker session and state folder.")] = None,
    durability: Annotated[
        str | None, Option(help="What ticks survive: power_loss (the default), process_death, or off.")
    ] = None,
    adopt_settings: Annotated[
        bool, Option("--adopt-settings", help="Accept changed estimator settings, and warm up afresh.")
    ] = False,
    log_format: Annotated[str | None, Option(help="text (the default) or json.")] = None,
    check: Annotated[bool, Option("--check", help="Validate the settings, and start nothing.")] = False,
    *,
    estimator: EstimatorFlags,
) -> None:
    """Run the daemon: ticks in, estimates and jumps out over MQTT."""
    from streamvol.runners.daemon.preflight import preflight
    from streamvol.runners.settings import load_settings

    flags: dict[str, Any] = {
        "broker": broker,
        "listen": listen,
        "state_dir": state_dir,
        "http": http,
        "feeds": feed,
        "record": record,
        "pairs": pair,
        "symbols": symbol,
        "reorder_ms": reorder_ms,
        "name": name,
        "durability": durability,
        "adopt_settings": adopt_settings or None,
        "log_format": log_format,
        "estimator": estimator.given(),
    }
    settings = load_settings(config, **flags)
    if feed_url:
        flags["feeds"] = _with_urls([feed.model_dump() for feed in settings.feeds], feed_url)
    if check:
        preflight(load_settings(config, **flags))
        print("The settings are valid.")
        return

    from streamvol.runners.daemon.service import serve

    serve(config=config, **flags)


def _with_urls(feeds: list[dict[str, Any]], urls: list[str]) -> list[dict[str, Any]]:
    venues = [feed["spec"].partition(":")[0].strip().lower() for feed in feeds]
    for given in urls:
        venue, _, url = given.partition("=")
        if "://" in venue and len(set(venues)) == 1:
            venue, url = venues[0], given
        if venue.lower() not in venues:
            raise InputError("--feed-url must be VENUE=URL, where VENUE is that of a --feed")
        for feed, its_venue in zip(feeds, venues, strict=True):
            if its_venue == venue.lower():
                feed["url"] = url
    return feeds
