"""What a replay says on standard error when it has ended."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from streamvol.cli.progress import by_reason, say
from streamvol.core.durations import year_note
from streamvol.core.tables import counted

if TYPE_CHECKING:
    from streamvol.engine.engine import Engine
    from streamvol.runners.replay.local import Tally
    from streamvol.runners.replay.playback import Playback


def say_ticks(
    verb: str, playback: "Playback", ticks: Counter[str], started: float, *, is_complete: bool
) -> None:
    for warning in playback.files.warnings:
        say(warning)
    say(
        f"{'' if is_complete else 'stopped early: '}{verb} {counted(ticks.total(), playback.unit)} of "
        f"{counted(len(ticks), 'symbol')} in {time.monotonic() - started:.1f} s; "
        f"rows skipped in the files: {by_reason(playback.files.skipped)}"
    )


def say_events(engine: "Engine", tally: "Tally", symbols: Iterable[str], unit: str) -> None:
    instruments, settings = engine.instruments, engine.settings
    kinds = ["estimate", "jump"] + ["forecast"] * bool(settings.forecast_horizons)
    kinds += [kind for kind in ("risk", "common_jump") if tally.events[kind]]
    drops = Counter[str]()
    for instrument in instruments.values():
        drops.update(instrument.drops())
    say(
        f"{', '.join(counted(tally.events[kind], kind.replace('_', ' ')) for kind in kinds)}; "
        f"{unit}s dropped: {by_reason(drops)}"
    )
    if years := sorted({own.estimate.seconds_per_year for own in instruments.values() if own.estimate}):
        longest = f" to {years[-1] / 3_600:,.0f}, by symbol" if len(years) > 1 else ""
        say(f"the last volatilities are over {year_note(years[0])}{longest}")
    if tally.unheard_ticks:
        say(f"passed over {counted(tally.unheard_ticks, unit)} of symbols that the setting `symbols` omits")
    for line in _on_alerts(engine, tally):
        say(line)
    if cold := sorted(set(symbols) - {symbol for symbol, own in instruments.items() if own.estimate}):
        more = f" and {len(cold) - 5:,} more" if len(cold) > 5 else ""
        say(f"no estimate for {', '.join(cold[:5])}{more}: too few usable {unit}s to warm up")


def _on_alerts(engine: "Engine", tally: "Tally") -> Iterator[str]:
    """The count, and why a rule could not have been raised, lest silence be taken for a calm market."""
    rules, raised = engine.settings.alerts, tally.raised.total()
    if judged := [rule for rule in rules if rule.when != "stale"]:
        by_rule = ", ".join(f"{rule.name} {tally.raised[rule.name]:,}" for rule in judged)
        cleared = tally.events["alert"] - raised
        yield f"{counted(raised, 'alert')} raised ({by_rule}), {cleared:,} cleared; nobody was notified"
    if stale := [rule.name for rule in rules if rule.when == "stale"]:
        yield f"`stale` rules go by the daemon's own clock, and were passed over: {', '.join(stale)}"
    for rule in (rule for rule in judged if not tally.raised[rule.name]):
        watched = [each for symbol, each in engine.instruments.items() if rule.watches(symbol)]
        newest = filter(None, (each.estimate for each in watched))
        if rule.when == "loss_99":
            if not (tally.events["risk"] and any(map(rule.watches_book, engine.settings.books))):
                yield f"the rule {rule.name} judged no book: it needs one under [books], and --book-output"
        elif not watched:
            yield f"the rule {rule.name} watches none of these symbols; --symbol names a file's instrument"
        elif rule.when == "volatility_ratio" and all(math.isnan(each.usual_volatility) for each in newest):
            yield f"the rule {rule.name} needs the usual volatility, which takes more days to learn"
