"""`streamvol worker`: one of many on a Kafka topic."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.kafka_flags import KafkaFlags
from streamvol.cli.news_flags import NewsFlags


def worker(
    broker: Annotated[str | None, Option(metavar="URL", help="kafka://HOST:PORT[,HOST:PORT...].")] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Settings in TOML, as for `run`; flags override it.")
    ] = None,
    state_dir: Annotated[
        Path | None, Option(metavar="DIR", help="This worker's copy of its state. It may be empty.")
    ] = None,
    group: Annotated[
        str | None, Option(help="Workers of one group share the topic; streamvol by default.")
    ] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Of health and metrics; a free local port by default.")
    ] = None,
    adopt_settings: Annotated[
        bool, Option("--adopt-settings", help="Accept changed estimator settings, and warm up afresh.")
    ] = False,
    log_format: Annotated[str | None, Option(help="text (the default) or json.")] = None,
    *,
    kafka: KafkaFlags,
    news: NewsFlags,
    estimator: EstimatorFlags,
) -> None:
    """Run a worker: ticks in, and estimates, jumps, forecasts and alerts out, on Kafka.

    Start more to share the load. When one dies, the others go on with its symbols.
    """
    from streamvol.runners.shared.settings import load_settings
    from streamvol.runners.worker.service import work

    settings = load_settings(
        config,
        broker=broker,
        state_dir=state_dir,
        http=http,
        adopt_settings=adopt_settings or None,
        log_format=log_format,
        kafka={"options": kafka.options()} | ({"group": group} if group else {}),
        estimator=estimator.given(),
        **news.as_settings(),
    )
    work(settings)
