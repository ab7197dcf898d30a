"""`streamvol replay`: play tick files as if they were happening now."""

import atexit
import gc
import os
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.kafka_flags import KafkaFlags
from streamvol.cli.output_flags import refuse_overwriting
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    from streamvol.cli.progress import ProgressBar
    from streamvol.runners.replay.playback import Playback

_MOST_THREADS = 4


def replay(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files; - is standard input.")],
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
    plot: PlotFlags,
    broker: Annotated[
        str | None, Option(metavar="URL", help="Publish the ticks to mqtt://HOST:PORT or kafka://HOST:PORT.")
    ] = None,
    tick_prefix: Annotated[str, Option(help="With --broker: where the ticks' topics start.")] = "ticks",
    prefix: Annotated[str, Option(help="With --broker: where the daemon's topics start.")] = "streamvol",
    kafka: KafkaFlags,
    files: FileFlags,
    estimator: EstimatorFlags,
) -> None:
    """Play tick files in time order, through the live estimator or into a broker.

    The events are the same at any speed. Ctrl-C stops early and keeps what was done.
    """
    _tune_process()
    from streamvol.cli.progress import ProgressBar, say
    from streamvol.runners.replay.playback import Playback
    from streamvol_replay.clock import parse_speed
    from streamvol_replay.merge import merge_files

    pace, kafka_options = parse_speed(speed), kafka.options(broker)
    if not max_gap > 0:
        raise InputError(f"--max-gap must be a positive number of seconds, not {max_gap}")
    refuse_overwriting(output, paths)
    is_stream = output is not None and (output == Path("-") or (output.exists() and not output.is_file()))
    # A replay that can take back what it has done need not check the file's order beforehand.
    restartable = pace is None and broker is None and not is_stream
    bar = ProgressBar()
    playback = Playback(
        merge_files(paths, files.options(estimator.calendar_zone()), restartable=restartable),
        pace,
        max_gap,
        bar,
        say,
    )
    if broker is None:
        _estimate(playback, bar, estimator, output, plot, files.tz)
    elif output or plot.plot or estimator.given():
        raise InputError(
            "with --broker the daemon does the estimating; leave out --output, --plot and the estimator's "
            "flags, or leave out --broker"
        )
    elif broker.lower().startswith("kafka:"):
        _publish_to_kafka(playback, broker, tick_prefix, kafka_options)
    else:
        _publish(playback, broker, tick_prefix, prefix)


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
    estimator: EstimatorFlags,
    output: Path | None,
    plot: PlotFlags,
    files_tz: str | None,
) -> None:
    from contextlib import suppress

    from streamvol.cli import replay_screens
    from streamvol.cli.progress import by_reason, say
    from streamvol.core.interrupts import Stopper
    from streamvol.core.tables import counted
    from streamvol.engine.settings import EngineSettings
    from streamvol.estimators.live.settings import EstimatorSettings
    from streamvol.runners.replay.local import LocalReplay

    if plot.plot:
        plot.check()
    settings = EngineSettings(EstimatorSettings(**estimator.given()))
    run, stopper = LocalReplay(playback, settings, output, plot=plot.plot is not None), Stopper()
    started = time.monotonic()
    with stopper.installed(), suppress(KeyboardInterrupt):
        run.run(stopper, lambda: replay_screens.choose(bar, output, paced=playback.speed is not None))
    instruments = run.engine.instruments
    ticks = Counter({symbol: instrument.ticks for symbol, instrument in instruments.items()})
    _summarise("replayed", playback, ticks, started, is_complete=stopper.received is None)
    drops = sum((instrument.drops() for instrument in instruments.values()), Counter[str]())
    say(
        f"{counted(run.events['estimate'], 'estimate')}, {counted(run.events['jump'], 'jump')}; "
        f"ticks dropped: {by_reason(drops)}"
    )
    estimator.mention_closures(playback.closures)
    market_tz = estimator.market_zone(files_tz or playback.market_zone)
    if cold := sorted(symbol for symbol, instrument in instruments.items() if not instrument.estimate):
        more = f" and {len(cold) - 5:,} more" if len(cold) > 5 else ""
        say(f"no estimate for {', '.join(cold[:5])}{more}: too few usable ticks to warm up")
    if plot.plot and run.history and run.events["estimate"]:
        from streamvol.estimators.live.updates import plot_updates

        plot_updates(run.history.updates(), plot.plot, tz=plot.zone(market_tz))
    elif plot.plot:
        say(f"there is nothing to draw, so {plot.plot} was not written")
    if stopper.received:
        raise Exit(128 + stopper.received)


def _publish(playback: "Playback", url: str, tick_prefix: str, prefix: str) -> None:
    from streamvol.cli.watching import run_until_stopped
    from streamvol.protocol.topics import Topics
    from streamvol.runners.replay.publishing import BrokerReplay
    from streamvol_connectors.mqtt import Broker, publish_ticks

    broker, started = Broker.from_url(url), time.monotonic()
    source = BrokerReplay(playback, broker, Topics(prefix))
    with source.opened():
        is_complete = run_until_stopped(publish_ticks(source, broker, prefix=tick_prefix))
    _summarise("published", playback, source.ticks, started, is_complete=is_complete)
    if not is_complete:
        raise KeyboardInterrupt


def _publish_to_kafka(playback: "Playback", url: str, topic: str, options: dict[str, str]) -> None:
    from streamvol.cli.watching import run_until_stopped
    from streamvol.runners.replay.kafka_publishing import KafkaReplay
    from streamvol_connectors.kafka.cluster import Cluster
    from streamvol_connectors.kafka.publisher import TickPublisher

    publisher, source = TickPublisher(Cluster.from_url(url, options), topic), KafkaReplay(playback)
    started = time.monotonic()
    with source.opened():
        is_complete = run_until_stopped(publisher.publish(source))
    _summarise("published", playback, publisher.ticks, started, is_complete=is_complete)
    if not is_complete:
        raise KeyboardInterrupt


def _summarise(
    verb: str, playback: "Playback", ticks: Counter[str], started: float, *, is_complete: bool
) -> None:
    from streamvol.cli.progress import by_reason, say
    from streamvol.core.tables import counted

    for warning in playback.files.warnings:
        say(warning)
    say(
        f"{'' if is_complete else 'stopped early: '}{verb} {counted(ticks.total(), 'tick')} of "
        f"{counted(len(ticks), 'symbol')} in {time.monotonic() - started:.1f} s; "
        f"rows skipped in the files: {by_reason(playback.files.skipped)}"
    )
