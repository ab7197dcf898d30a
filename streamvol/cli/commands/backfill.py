"""`streamvol backfill`: years of files to Parquet."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.forecast_flags import ForecastFlags
from streamvol.cli.news_flags import NewsFlags
from streamvol_connectors.errors import InputError, check_choice

if TYPE_CHECKING:
    from streamvol.runners.backfill.run import Backfill

# Whether each works in hindsight, and by which rules.
_METHODS = {
    "live": (False, "adaptive"),
    "hindsight": (True, "adaptive"),
    "live-asve": (False, "asve"),
    "hindsight-asve": (True, "asve"),
}


@dataclass(frozen=True)
class _MethodFlags(EstimatorFlags):
    method: Annotated[
        str, Option(help="live or hindsight; live-asve or hindsight-asve for the paper's rules.")
    ] = "live"


def backfill(
    paths: Annotated[
        list[Path] | None, Argument(metavar="FILE...", help="Tick or bar files, or folders of them.")
    ] = None,
    *,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder of results.")],
    forget: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="First drop the ticks and results that came from this file. Repeatable."),
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes; by default one a core, or none for a small job.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="URL", help="Run on a Dask cluster instead: tcp://HOST:8786.")
    ] = None,
    forecast: ForecastFlags,
    news: NewsFlags,
    estimator: _MethodFlags,
    files: FileFlags,
) -> None:
    """Estimate years of files for many symbols, into Parquet partitioned by symbol and date.

    Run it again to resume, or to add files: only what is missing or out of date is computed.
    The exit status is 1 if a file or a symbol failed and the rest was written.

    The methods are live (one estimator for each symbol, carried from day to day), hindsight (each day by
    itself, with a row for each tick), live-asve and hindsight-asve. Dates are those of --calendar or
    --trading-tz, by default UTC. A symbol cannot have bars and ticks on one date. One whose name cannot stand
    in a path gets a shorter one, which the run tells you.

    The folder keeps the ticks that it has read, the horizons and the news, so a later run need name only new
    files. A change to an old day, a roll between files, a new horizon or a new release of streamvol estimates
    the days that depend on it again. Other settings, or a second run at the same time, are refused.

    Nothing leaves the folder unless a new reading of the same file covers its time, or you --forget the file.
    So if today.csv is overwritten, its old days stay, under a name such as today.csv@1f0c93ab. Ticks that two
    files share count once, and two venues are merged. Two versions of the same time, such as one in cents,
    are refused until you forget one.

    A worker holds one symbol's day in memory. If memory runs out, give fewer --workers.
    """
    check_choice("--method", estimator.method, _METHODS)
    (hindsight, rules), horizons = _METHODS[estimator.method], forecast.horizons()
    if hindsight and horizons:
        raise InputError("a fit in hindsight has seen the future; leave out --forecast, or use --method live")
    if hindsight and news.news:
        raise InputError("a fit in hindsight needs no calendar; leave out --news, or use --method live")
    if not paths and not (forget and output.exists()):
        raise InputError("name the tick or bar files to backfill, or folders of them")
    if scheduler and workers:
        raise InputError("--workers counts local processes; leave it out with --scheduler")

    from streamvol.cli.progress import ProgressBar, say
    from streamvol.estimators.live.settings import EstimatorSettings
    from streamvol.runners.backfill.output_folder import OutputFolder
    from streamvol.runners.backfill.packing import find_files
    from streamvol.runners.backfill.run import Backfill
    from streamvol.runners.backfill.workers import SMALL_JOB_BYTES, dask_workers, local_workers, own_thread

    settings = EstimatorSettings(**replace(estimator, method=rules).given())
    folder = OutputFolder(
        output.resolve(), hindsight, settings, horizons=horizons, news=news.read_news(estimator.zone())
    )
    options, found, bar = (
        files.options(estimator.zone()),
        find_files(paths or (), folder.root),
        ProgressBar(),
    )
    size = folder.packed_bytes() + sum(path.stat().st_size for path in found if path.exists())
    if scheduler:
        cluster = dask_workers(scheduler, say)
    else:
        cluster = local_workers(workers) if workers or size >= SMALL_JOB_BYTES else own_thread()
    try:
        with cluster as submit, folder.opened(say) as opened, bar.shown():
            run = Backfill(opened, submit, say, bar.set)
            run.forget(forget or ())
            run.read(found, options)
            run.estimate()
    except KeyboardInterrupt:
        say("interrupted; run the same command again to go on from here")
        raise
    for line in _summary(run, len(found)):
        say(line)
    if run.failures or (found and not run.symbols):
        raise Exit(1)


def _summary(run: "Backfill", files: int) -> list[str]:
    from collections import Counter

    from streamvol.cli.progress import by_reason
    from streamvol.core.tables import counted

    days = [(day, day.proof) for days in run.symbols.values() for day in days if day.proof]
    rows = Counter[str]()
    for day, _ in days:
        rows["bar" if day.are_bars else "tick"] += day.ticks
    units = list(rows) or ["tick"]
    totals = (
        *(counted(rows[unit], unit) for unit in units),
        counted(sum(proof.estimates for _, proof in days), "estimate"),
        counted(sum(proof.jumps for _, proof in days), "jump"),
        *[counted(sum(proof.forecasts for _, proof in days), "forecast")] * bool(run.folder.horizons),
    )
    drops = sum((Counter(proof.drops) for _, proof in days), Counter[str]())
    written, held = counted(run.days_written, "symbol-day"), counted(len(days), "symbol-day")
    failures = f", with {counted(run.failures, 'failure')}" if run.failures else ""
    return [
        f"read {run.files_read:,} of {counted(files, 'file')} and wrote {written}{failures}",
        f"{run.folder.root} holds {held} of {counted(len(run.symbols), 'symbol')}: {', '.join(totals)}",
        f"{'s and '.join(units)}s dropped: {by_reason(drops)}; "
        f"rows skipped in the files: {by_reason(run.skipped)}",
    ]
