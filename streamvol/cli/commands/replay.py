"""`streamvol replay`: play tick or bar files as if they were happening now."""

import atexit
import gc
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.forecast_flags import ForecastFlags
from streamvol.cli.kafka_flags import KafkaFlags
from streamvol.cli.news_flags import NewsFlags
from streamvol.cli.overwriting import refuse_overwriting
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    from streamvol.cli.progress import ProgressBar
    from streamvol.runners.replay.local import LocalReplay
    from streamvol.runners.replay.playback import Playback
    from streamvol.runners.replay.setup import Setup
    from streamvol_replay.splits import RollsFor

_MOST_THREADS = 4
_WIDE_SYMBOLS, _FEW_TICKS = 1_000, 100


def replay(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick or bar files; - is standard input.")],
    *,
    speed: Annotated[str, Option(metavar="N|max", help="1 is market speed, 60 a minute a second.")] = "1",
    max_gap: Annotated[
        float,
        Option(metavar="SECONDS", help="Skip silences longer than this, such as nights; inf keeps all."),
    ] = 900.0,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write every event to a .jsonl, .csv or .parquet file; - for stdout."),
    ] = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="A daemon's settings: show the alerts that it would have raised."),
    ] = None,
    book_output: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="With --config: write its books' risk, alerts and common jumps as JSON lines.",
        ),
    ] = None,
    max_symbols: Annotated[
        int, Option(min=1, help="The most symbols to estimate, at 60 kB each; thin ones do not count.")
    ] = 25_000,
    forecast: ForecastFlags,
    news: NewsFlags,
    plot: PlotFlags,
    broker: Annotated[
        str | None, Option(metavar="URL", help="Publish the ticks to mqtt://HOST:PORT or kafka://HOST:PORT.")
    ] = None,
    mixed: Annotated[
        bool,
        Option(
            "--mixed", help="With --broker: many symbols a message, for wide files. Not for 0.1.0 daemons."
        ),
    ] = False,
    no_daemon: Annotated[
        bool, Option("--no-daemon", help="With --broker: publish even if no daemon takes the ticks.")
    ] = False,
    tick_prefix: Annotated[str, Option(help="With --broker: where the ticks' topics start.")] = "ticks",
    bar_prefix: Annotated[str, Option(help="With --broker: where the bars' topics start.")] = "bars",
    prefix: Annotated[str, Option(help="With --broker: where the daemon's topics start.")] = "streamvol",
    kafka: KafkaFlags,
    files: FileFlags,
    estimator: EstimatorFlags,
) -> None:
    """Play tick or bar files in time order, through the live estimator or into a broker.

    The events are the same at any speed. Ctrl-C stops early and keeps what was done.

    From --config it takes the estimator's settings, the alert rules, the news and the rolls, and `symbols`
    unless the file has feeds. With --book-output it also follows the books. It opens no broker, feed or state
    of that file, notifies nobody, and passes over rules for `stale`, which need the daemon's clock.

    Files are merged by time, and a trade that two files hold counts once. A recording is played in its order
    of arrival. Forecasts are made on each symbol's first tick of a minute. The output appears whole at the
    end, except that a paced replay writes .jsonl and .csv in place, for `tail -f`.

    Memory does not grow with the files' length. They are sorted in TMPDIR, at up to 28 bytes a tick, unless
    one ordered file is played at --speed max. A pipe is copied there first.
    """
    _tune_process()
    from streamvol.cli.progress import ProgressBar, say
    from streamvol.runners.replay.playback import Playback
    from streamvol_replay.clock import parse_speed
    from streamvol_replay.opening import merge_files

    pace, kafka_options, horizons = parse_speed(speed), kafka.options(broker), forecast.horizons()
    if not max_gap > 0:
        raise InputError(f"--max-gap must be a positive number of seconds, not {max_gap}")
    to_kafka = broker is not None and broker.lower().startswith("kafka:")
    if mixed and (broker is None or to_kafka):
        raise InputError("--mixed shapes MQTT messages; give --broker mqtt://HOST:PORT, or leave it out")
    if no_daemon and broker is None:
        raise InputError("--no-daemon is for a replay into a broker; give --broker, or leave it out")
    refuse_overwriting(None if output == Path("-") else output, [*paths, *filter(None, [news.news])])
    refuse_overwriting(book_output, [*paths, *filter(None, [news.news, config])])
    if book_output and (not config or book_output.suffix != ".jsonl" or book_output == output):
        raise InputError("--book-output needs --config, and a .jsonl file of its own")
    is_stream = output is not None and (output == Path("-") or (output.exists() and not output.is_file()))
    # A replay that can take back what it has done need not check the file's order beforehand.
    restartable = pace is None and broker is None and not is_stream
    bar = ProgressBar()

    def playback_in(
        market_tz: str | None, needs_zone: str | None, rolls_for: "RollsFor | None" = None
    ) -> Playback:
        options = replace(files.options(market_tz), rolls_for=rolls_for)
        merged = merge_files(paths, options, restartable=restartable)
        return Playback(merged, pace, max_gap, bar, say, needs_zone)

    if broker is not None:
        if output or plot.plot or config or horizons or news.news or estimator.given():
            raise InputError(
                "with --broker the daemon does the estimating; leave out --output, --plot, --config, "
                "--forecast, --news and the estimator's flags, or leave out --broker"
            )
        playback = playback_in(None, "a replay cannot learn the market's from Kafka" if to_kafka else None)
        if playback.unit == "bar" and to_kafka:
            raise InputError("these are bars, and Kafka's workers take only ticks; give an MQTT broker")
        if playback.unit == "bar" and mixed:
            raise InputError("these are bars, which go one symbol to a message; leave out --mixed")
        if to_kafka:
            _publish_to_kafka(playback, broker, tick_prefix, kafka_options)
        else:
            topic = bar_prefix if playback.unit == "bar" else tick_prefix
            _publish(playback, broker, topic, prefix, mixed=mixed, no_daemon=no_daemon)
        return

    from streamvol.runners.replay.setup import load_setup

    if plot.plot:
        plot.check()
    setup = load_setup(config, estimator.given(), horizons, say, **news.as_settings())
    setup = replace(setup, symbols=()) if files.symbol else setup
    setup = setup.with_books(book_output) if book_output else setup
    zone = setup.engine.common_zone()
    has_zones = any(
        each.zone.key != "UTC" for each in map(setup.engine.estimator_for, setup.engine.overrides)
    )
    playback = playback_in(
        zone, "the settings have markets in several" if has_zones else None, setup.engine.rolls_for
    )
    run, stopped_by = _estimate(
        playback, bar, setup, output, plot=plot.plot is not None, max_symbols=max_symbols
    )
    market_tz = zone or files.tz or playback.market_zone
    if plot.plot and run.history and run.tally.events["estimate"]:
        run.history.plot(run.engine, plot.plot, plot.zone(market_tz))
    elif plot.plot:
        say(f"there is nothing to draw, so {plot.plot} was not written")
    if stopped_by:
        raise Exit(128 + stopped_by)


def _tune_process() -> None:
    # Imports make many lasting objects, and the collector would spend much of the start-up scanning them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # The thread that reads ahead needs the interpreter often and briefly; by default it waits 5 ms each time.
    sys.setswitchinterval(2e-4)
    # Each of polars' threads holds buffers, and a few of them keep one estimator busy.
    if (os.cpu_count() or 1) > _MOST_THREADS:
        os.environ.setdefault("POLARS_MAX_THREADS", str(_MOST_THREADS))


def _estimate(
    playback: "Playback",
    bar: "ProgressBar",
    setup: "Setup",
    output: Path | None,
    *,
    plot: bool,
    max_symbols: int,
) -> tuple["LocalReplay", int | None]:
    """The replay once it has ended, and the signal that stopped it, if any."""
    from contextlib import suppress

    from streamvol.cli import replay_screens
    from streamvol.cli.replay_summary import say_events, say_ticks
    from streamvol.core.interrupts import Stopper
    from streamvol.runners.replay.local import LocalReplay

    run, stopper, started = (
        LocalReplay(playback, setup, output, plot=plot, max_symbols=max_symbols),
        Stopper(),
        time.monotonic(),
    )
    with stopper.installed(), suppress(KeyboardInterrupt):
        run.run(stopper, lambda: replay_screens.choose(bar, output, paced=playback.speed is not None))
    ticks = run.ticks()
    say_ticks("replayed", playback, ticks, started, is_complete=stopper.received is None)
    say_events(run.engine, run.tally, ticks, playback.unit)
    return run, stopper.received


def _publish(
    playback: "Playback", url: str, tick_prefix: str, prefix: str, *, mixed: bool, no_daemon: bool
) -> None:
    from streamvol.cli.progress import say
    from streamvol.cli.replay_summary import say_ticks
    from streamvol.cli.watching import run_until_stopped
    from streamvol.protocol.topics import Topics
    from streamvol.runners.replay.publishing import BrokerReplay
    from streamvol_connectors.mqtt import Broker

    broker, started = Broker.from_url(url), time.monotonic()
    source = BrokerReplay(playback, broker, Topics(prefix), mixed=mixed, no_daemon=no_daemon)
    with source.opened():
        is_complete = run_until_stopped(source.publish(tick_prefix))
    say_ticks("published", playback, source.ticks, started, is_complete=is_complete)
    if (
        playback.unit == "tick"
        and not mixed
        and len(source.ticks) >= _WIDE_SYMBOLS
        and source.ticks.total() < _FEW_TICKS * source.messages
    ):
        say(f"that took {source.messages:,} messages; --mixed puts many symbols in each, which is faster")
    if not is_complete:
        raise KeyboardInterrupt


def _publish_to_kafka(playback: "Playback", url: str, topic: str, options: dict[str, str]) -> None:
    from streamvol.cli.progress import say
    from streamvol.cli.replay_summary import say_ticks
    from streamvol.cli.watching import run_until_stopped
    from streamvol.runners.replay.kafka_publishing import KafkaReplay
    from streamvol_connectors.kafka.cluster import Cluster
    from streamvol_connectors.kafka.publisher import TickPublisher

    publisher, source = TickPublisher(Cluster.from_url(url, options), topic), KafkaReplay(playback)
    started = time.monotonic()
    with source.opened():
        is_complete = run_until_stopped(publisher.publish(source))
    say_ticks("published", playback, publisher.ticks, started, is_complete=is_complete)
    say(f"the topic {topic} keeps them for its retention time, so a worker may start later")
    if not is_complete:
        raise KeyboardInterrupt
