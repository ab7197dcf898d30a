"""Fit what is typical of releases and closures on the shared panels: their sizes, and their tails.

python -m benchmarks.accuracy.fit_schedule [--write]
"""

import json
import re
from statistics import geometric_mean

import numba
import numpy as np
import pandas as pd

import streamvol as sv
from benchmarks.accuracy.fit_bars import load_panels, loss, parse_arguments
from streamvol.core.bars import as_bars
from streamvol.core.events import FORECAST_COLUMNS
from streamvol.estimators.live import clean, clock_time, kernel, params
from streamvol.estimators.live.forecast import ALWAYS_OPEN

MINUTE_NS = 60 * 10**9
NEWS_MINUTES = 150_000
"""Of each symbol. A user's first months count most, since later ones have learned for themselves."""
SEARCHED = (
    *(("news.lump_minutes", importance) for importance in (1, 2, 3)),
    *(
        (f"news.{name}", None)
        for name in ("foreign_share", "aftermath_ratio", "lump_noise", "aftermath_noise")
    ),
    *((f"news.{name}_doubt", None) for name in ("overall", "currency", "name", "length")),
)
STRIDES, LEAST_GAIN = (2.0, 2.0, 1.4), 3e-4
TAILS = (0.95, 0.99)


@numba.njit
def _play(states, room, bars, sessions, time_ns, open_spans, rows):
    state, taken = states[0], 0
    for i in range(len(time_ns)):
        while taken < len(bars) and bars[taken].end_ns <= time_ns[i]:
            kernel.take_bar(state, bars[taken], sessions[taken] if len(sessions) else 0)
            taken += 1
        clock_time.forecast_into(state.clock_time, room[0], time_ns[i], open_spans, rows[i : i + 1])


class Questions:
    """One symbol's bars, and the times and horizons at which to forecast."""

    def __init__(self, panel, column, news, time_ns, seconds):
        self.settings = {"symbol": str(panel.symbols[column]), **panel.settings, "news": news}
        known = sv.SpotVolatility(**self.settings)
        self.settings["news"], hours = known.news, known.settings.hours()
        self.bars = as_bars(panel.bars[panel.cell[1] == column], known.settings.zone)
        self.sessions, self.time_ns, self.seconds = clean.bar_sessions(self.bars, hours), time_ns, seconds
        week = int(self.bars["start_ns"][0]), int(self.bars["end_ns"][-1]) + 7 * 1_440 * MINUTE_NS
        self.open_spans = np.array(hours.open_spans(*week)) if hours else ALWAYS_OPEN

    def forecasts(self, **changes):
        rows = np.zeros(len(self.time_ns), FORECAST_COLUMNS)
        rows["horizon_s"], estimator = self.seconds, sv.SpotVolatility(**self.settings | changes)
        room = clock_time.Scratch().rows
        _play(estimator._state.rows, room, self.bars, self.sessions, self.time_ns, self.open_spans, rows)
        return rows


def near_releases(panel):
    """For each symbol, forecasts of five minutes that hold a release or follow one soon, and what came."""
    news = pd.read_csv(panel.news_path, parse_dates=["time"])
    times = news["time"].to_numpy("datetime64[ns]").astype("int64")
    important = times[news["importance"] == 3]
    (t, s), realised = panel.origins(5), panel.realised(5)
    now = panel.end_ns[t]
    near = np.searchsorted(times, now + 5 * MINUTE_NS) > np.searchsorted(times, now - 10 * MINUTE_NS)
    holds = np.searchsorted(important, now + 5 * MINUTE_NS) > np.searchsorted(important, now)
    for column in range(len(panel.symbols)):
        at = near & (s == column) & (t < NEWS_MINUTES)
        move = np.abs(panel.y[t[at] + 5, column] - panel.y[t[at], column])
        yield Questions(panel, column, news, now[at], 300), realised[at], move, holds[at]


def news_losses(cases, without):
    """Over those with no calendar, for each panel: near any release, and at the important ones."""
    ratios = {}
    for name, own in cases.items():
        found = [(realised / each.forecasts()["variance"], holds) for each, realised, _, holds in own]
        losses = np.array([(loss(ratio), loss(ratio[holds])) for ratio, holds in found])
        ratios[name] = losses if without is None else np.exp(np.log(losses / without[name]).mean(axis=0))
    return ratios


def fit_news(cases):
    with params.trial({"news.lump_minutes": 1e-9}):
        without = news_losses(cases, None)

    def score(changes):
        with params.trial(changes):
            return geometric_mean(np.ravel(list(news_losses(cases, without).values())))

    best = {path: params.values()[path] for path, _ in SEARCHED}
    lowest = score(best)
    for stride in STRIDES:
        for path, at in SEARCHED:
            for factor in (stride, 1 / stride):
                scale = factor if at is None else np.where(np.arange(len(best[path])) == at, factor, 1)
                tried = best | {path: np.multiply(best[path], scale).tolist()}
                if (found := score(tried)) < lowest - LEAST_GAIN:
                    best, lowest = tried, found
                    break
    with params.trial(best):
        print(
            "loss over that with no calendar, near releases and at important ones:",
            news_losses(cases, without),
        )
    return best


def lump_tails(path, cases):
    """The ranges of a lump with which the forecasts that hold one are exceeded as often as they say."""
    needed = []
    for own in cases:
        ends = []
        for sds in (0.0, 1.0):
            with params.trial({path: sds}):
                ends.append(np.concatenate([each.forecasts()[at] for each, _, at in own]))
        move = np.concatenate([move[at] for _, move, at in own])
        with np.errstate(all="ignore"):
            reach = [(move - ends[0][f]) / (ends[1][f] - ends[0][f]) for f in ("move_95", "move_99")]
        needed.append(
            [np.nanquantile(each, tail, method="lower") for each, tail in zip(reach, TAILS, strict=True)]
        )
    print(f"{path} by panel:", np.round(needed, 2).tolist())
    return {path: np.median(needed, axis=0).tolist()}


def across_closures(panel, minutes_open):
    """For each symbol, forecasts from its last bar before each closure until so long after the open."""
    for column in range(len(panel.symbols)):
        opens = np.flatnonzero(panel.first[:-30, column] & panel.learned[:-30, column])
        last = np.maximum.accumulate(np.where(panel.open[:, column], np.arange(len(panel.y)), 0))[opens - 1]
        after = opens + minutes_open - 1
        seconds = (panel.end_ns[after] - panel.end_ns[last]) / 1e9
        at = (seconds > 4 * 3_600) & (seconds < 3.2 * 86_400)
        if at.any():
            move = np.abs(panel.y[after[at], column] - panel.y[last[at], column])
            yield Questions(panel, column, None, panel.end_ns[last[at]], seconds[at]), move, slice(None)


def write(changes):
    text = params.FILE.read_text()
    for path, value in changes.items():
        rounded = np.vectorize(lambda number: float(f"{number:.3g}"))(value).tolist()
        text = re.sub(rf'("{path}": ).*?(,?)\n', rf"\g<1>{json.dumps(rounded)}\2\n", text)
    params.FILE.write_text(text)


def main():
    arguments = parse_arguments(__doc__)
    panels = load_panels(arguments.shared)
    cases = {panel.name: list(near_releases(panel)) for panel in panels if panel.news_path.exists()}
    changes = fit_news(cases)
    with params.trial(changes):
        at_releases = [[(each, move, holds) for each, _, move, holds in own] for own in cases.values()]
        changes |= lump_tails("schedule.release_sds", at_releases)
    closures = [list(across_closures(panel, 5)) for panel in panels]
    changes |= lump_tails("schedule.open_sds", [own for own in closures if len(own) > 5])
    print(changes)
    if arguments.write:
        write(changes)


if __name__ == "__main__":
    main()
