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

from streamvol.cli.estimator_flags import EstimatorFlags, note_hours_zone
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.output_flags import refuse_overwriting
from streamvol.cli.plot_flags import PlotFlags
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    from streamvol.replaying.playback import Playback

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
        str | None, Option(metavar="URL", help="Publish the ticks to mqtt://HOST:PORT, for a daemon.")
    ] = None,
    tick_prefix: Annotated[str, Option(help="With --broker: where the ticks' topics start.")] = "ticks",
    prefix: Annotated[str, Option(help="With --broker: where the daemon's topics start.")] = "streamvol",
    files: FileFlags,
    estimator: EstimatorFlags,
) -> None:
    """Play tick files in time order, through the live estimator or into a broker.

    The events are the same at any speed. Ctrl-C stops early and keeps what was done.
    """
    _tune_process()
    from streamvol.replaying.playback import Playback
    from streamvol_replay.clock import parse_speed
    from streamvol_replay.merge import merge_files

    pace = parse_speed(speed)
    if not max_gap > 0:
        raise InputError(f"--max-gap must be a positive number of seconds, not {max_gap}")
    refuse_overwriting(output, paths)
    is_stream = output is not None and (output == Path("-") or (output.exists() and not output.is_file()))
    # A replay that can take back what it has done need not check the file's order beforehand.
    restartable = pace is None and broker is None and not is_stream
    playback = Playback(merge_files(paths, files.options(), restartable=restartable), pace, max_gap)
    if broker is None:
        _estimate(playback, estimator, output, plot, estimator.trading_tz or files.tz)
    elif output or plot.plot or estimator.given():
        raise InputError(
            "with --broker the daemon does the estimating; leave out --output, --plot and the estimator's "
            "flags, or leave out --broker"
        )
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
    estimator: EstimatorFlags,
    output: Path | None,
    plot: PlotFlags,
    market_tz: str | None,
) -> None:
    from contextlib import suppress

    from streamvol.cli.progress import by_reason, say
    from streamvol.replaying.local import LocalReplay
    from streamvol.replaying.stopper import Stopper
    from streamvol.tables import counted

    if plot.plot:
        plot.check()
    run, stopper = LocalReplay(playback, estimator.given(), output, plot=plot.plot is not None), Stopper()
    started = time.monotonic()
    with stopper.installed(), suppress(KeyboardInterrupt):
        run.run(stopper)
    pipeline = run.pipeline
    _summarise("replayed", playback, pipeline.ticks, started, is_complete=stopper.received is None)
    say(
        f"{counted(pipeline.estimates, 'estimate')}, {counted(pipeline.jumps, 'jump')}; "
        f"ticks dropped: {by_reason(pipeline.drops)}"
    )
    note_hours_zone(estimator.trading_hours, estimator.trading_tz, market_tz or playback.market_zone)
    if cold := pipeline.without_estimates:
        more = f" and {len(cold) - 5:,} more" if len(cold) > 5 else ""
        say(f"no estimate for {', '.join(cold[:5])}{more}: too few usable ticks to warm up")
    if plot.plot and run.history and pipeline.estimates:
        from streamvol.plots.volatility import plot_updates

        plot_updates(run.history.updates(), plot.plot, tz=plot.zone(market_tz or playback.market_zone))
    elif plot.plot:
        say(f"there is nothing to draw, so {plot.plot} was not written")
    if stopper.received:
        raise Exit(128 + stopper.received)


def _publish(playback: "Playback", url: str, tick_prefix: str, prefix: str) -> None:
    from streamvol.messaging.topics import Topics
    from streamvol.replaying.publishing import BrokerReplay
    from streamvol_connectors.mqtt import Broker

    run, started = BrokerReplay(playback, Broker.from_url(url), Topics(prefix)), time.monotonic()
    run.run(tick_prefix)
    _summarise("published", playback, run.ticks, started, is_complete=run.is_complete)
    if not run.is_complete:
        raise KeyboardInterrupt


def _summarise(
    verb: str, playback: "Playback", ticks: Counter[str], started: float, *, is_complete: bool
) -> None:
    from streamvol.cli.progress import by_reason, say
    from streamvol.tables import counted

    for warning in playback.files.warnings:
        say(warning)
    say(
        f"{'' if is_complete else 'stopped early: '}{verb} {counted(ticks.total(), 'tick')} of "
        f"{counted(len(ticks), 'symbol')} in {time.monotonic() - started:.1f} s; "
        f"rows skipped in the files: {by_reason(playback.files.skipped)}"
    )
