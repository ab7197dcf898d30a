"""`streamvol events`: the spot variance around given times."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from streamvol.cli.asve_flags import AsveFlags
from streamvol.cli.estimator_flags import EstimatorFlags
from streamvol.cli.file_flags import FileFlags
from streamvol.cli.news_flags import NewsFlags
from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.plot_flags import PlotFlags
from streamvol.core.durations import parse_duration
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol.studies.event_study import EventStudy


def events(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Tick files; - is standard input.")],
    *,
    event: Annotated[
        list[str] | None, Option(metavar="TIME", help="An event, such as 2014-05-02T12:30Z. Repeat for more.")
    ] = None,
    event_file: Annotated[
        Path | None, Option(metavar="FILE", help="Events, one time a line; # starts a comment.")
    ] = None,
    event_tz: Annotated[
        str | None,
        Option(metavar="ZONE", help="The market's zone; by default that of the hours, else the files'."),
    ] = None,
    window: Annotated[
        list[str] | None,
        Option(
            metavar="START:END", help="Relative to each event. Repeat for more; by default -5m:5m and 0:105m."
        ),
    ] = None,
    scheme: Annotated[str, Option(help="real for the variance per second, tick for that per tick.")] = "real",
    keep_jumps: Annotated[bool, Option("--keep-jumps", help="Leave jumps in the variance.")] = False,
    news: NewsFlags,
    output: OutputFlags,
    plot: PlotFlags,
    settings: EstimatorFlags,
    files: FileFlags,
    asve: AsveFlags,
) -> None:
    """Compare the spot variance around events with the same time of every day.

    Gives its mean, maximum and total variation in each window, beside their mean and 90% quantile over all
    days in the files. Each symbol is studied by itself.

    With --news, ranks the calendar's names by their effect on ticks or bars, in the window 0:5m.

    `move` is then the root of the mean realised variance after a name's releases, and `usual_move` the same
    at those times of day without a release. `effect` is the ratio of the two variances, with one usual window
    added to both, so that a single surprise does not lead.
    """
    from streamvol.cli.per_symbol import for_each_symbol, load_market, note, stacked
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.studies.event_study import PAPER_WINDOWS, event_study

    times = [*(event or []), *(_read_events(event_file) if event_file else [])]
    if news.news:
        if times or plot.plot or len(window or ()) > 1:
            raise InputError("--news ranks names in one window; leave out --event, --event-file and --plot")
        output.check([*paths, news.news])
        output.write(_ranked(paths, _parse_window(window[0] if window else "0:5m"), news, settings, files))
        return
    if not times:
        raise InputError(
            "there are no events; give --event '2014-05-02 12:30' or --event-file FILE, or --news FILE"
        )
    windows = [_parse_window(text) for text in window] if window else PAPER_WINDOWS
    output.check([*paths, event_file] if event_file else paths)
    plot.check()
    ticks, market_tz = load_market(paths, files, settings)
    market_tz = event_tz or market_tz
    choices: dict[str, Any] = {"scheme": scheme, "tz": market_tz}

    def study_one(time: Any, price: Any) -> "EventStudy":
        fit = estimate(time, price, remove_jumps=not keep_jumps, **settings.given(), **asve.given())
        return event_study(fit, times, windows, **choices)

    studies = for_each_symbol(ticks, study_one)
    for symbol, study in studies.items():
        if empty := int((study.windows["coverage"] == 0).sum()):
            note(symbol, f"no trading in {empty} of {len(study.windows)} windows")
        if (study.to_polars()["days"] <= 1).all():
            note(symbol, "only one day covers the windows, so the all-days columns repeat it; give more days")
    if plot.plot:
        from streamvol.studies.event_study import plot_studies

        plot_studies(studies, plot.plot, tz=plot.zone(market_tz))
    output.write(stacked({symbol: study.to_polars() for symbol, study in studies.items()}))


def _ranked(
    paths: list[Path],
    window_s: tuple[float, float],
    flags: NewsFlags,
    settings: EstimatorFlags,
    files: FileFlags,
) -> "pl.DataFrame":
    from streamvol.cli.per_symbol import for_each_symbol, load_market, stacked
    from streamvol.estimators.live.settings import EstimatorSettings
    from streamvol.studies.realised import measure
    from streamvol.studies.release_ranking import rank_releases

    prices, market_tz = load_market(paths, files, settings, or_bars=True)
    news, market = flags.read_news(market_tz), EstimatorSettings(**settings.hours())
    assert news is not None
    return stacked(
        for_each_symbol(
            prices,
            lambda time, price: rank_releases(measure(time, price, market)[0], news, window_s, market_tz),
        )
    )


def _parse_window(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(
            f"--window takes a start and an end relative to the event, as in -5m:30m, not {text!r:.40}"
        )
    start, end = text.split(":")
    return parse_duration(start, "--window"), parse_duration(end, "--window")


def _read_events(path: Path) -> list[str]:
    raw = path.read_bytes()
    # Windows PowerShell writes UTF-16. Comments may be in any code page.
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    return [time for line in text.splitlines() if (time := line.partition("#")[0].strip())]
