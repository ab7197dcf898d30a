"""`streamvol run`: the daemon."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.kafka_flags import KafkaFlags
from streamvol.cli.news_flags import NewsFlags
from streamvol_connectors.errors import StreamvolError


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
        Option(
            metavar="SPEC", help="binance:BTCUSDT,ETHUSDT, kafka://HOST:PORT, stdin, tcp:PORT...; repeatable."
        ),
    ] = None,
    feed_url: Annotated[
        list[str] | None, Option(metavar="[VENUE=]URL", help="Use in place of a venue's own; repeatable.")
    ] = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Save the ticks for `replay`.")] = None,
    record_days: Annotated[
        int | None, Option(metavar="N", help="Keep the recordings of today and of so many days before.")
    ] = None,
    warm_start: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Past ticks for new symbols to learn from; repeatable."),
    ] = None,
    pair: Annotated[
        list[str] | None, Option(metavar="A,B", help="Publish this pair's covolatility; repeatable.")
    ] = None,
    symbol: Annotated[
        list[str] | None, Option(metavar="S", help="Take only this symbol from the broker; repeatable.")
    ] = None,
    reorder_ms: Annotated[
        float | None, Option(metavar="MS", help="Ticks wait so long for late ones; by default, as needed.")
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
    news: NewsFlags,
    estimator: EstimatorFlags,
    kafka: KafkaFlags,
) -> None:
    """Run the daemon: ticks in; estimates, jumps, forecasts and alerts out over MQTT.

    --check refuses what a start would: the settings, keys, folders, stored state, ports and warm-start files.
    It changes nothing and connects nowhere, so it cannot vouch for a broker or a venue.
    """
    flags: dict[str, Any] = {
        "broker": broker,
        "listen": listen,
        "state_dir": state_dir,
        "http": http,
        "feeds": feed,
        "feed_urls": feed_url,
        "record": record,
        "record_days": record_days,
        "warm_start": warm_start,
        "kafka": {"options": kafka.options()},
        "pairs": pair,
        "symbols": symbol,
        "reorder_ms": reorder_ms,
        "name": name,
        "durability": durability,
        "adopt_settings": adopt_settings or None,
        "log_format": log_format,
        "estimator": estimator.given(),
        **news.as_settings(),
    }
    from streamvol.runners.shared.settings import load_settings

    settings = load_settings(config, **flags)
    if check:
        from streamvol.runners.daemon.dry_run import dry_run

        if warning := dry_run(settings):
            print("streamvol: warning:", warning, file=sys.stderr)
        print("The settings are valid.")
        return

    from streamvol.runners.daemon import systemd
    from streamvol.runners.daemon.process import run_daemon
    from streamvol.runners.daemon.service import Daemon

    try:
        run_daemon(Daemon(settings), lambda: load_settings(config, **flags))
    except StreamvolError as error:
        if not systemd.should_restart_after(error):
            raise
        print("streamvol:", error, file=sys.stderr)
        raise Exit(systemd.TRY_AGAIN_STATUS) from error
