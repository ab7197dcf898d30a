"""On real bars beside public packages, with each mechanism switched off, and on simulated ticks."""

import time
from collections import Counter
from unittest.mock import patch

import numpy as np
import pandas as pd

import streamvol as sv
from benchmarks.book.speed import ticks_of
from streamvol.estimators.market import correlation
from streamvol.estimators.market.params import FITTED

MOST_MINUTES = 45_000  # of each panel, since the rivals are slow
ABLATIONS = {
    "as shipped": {},
    "no carry": {"carry": (0.0, 0.0)},
    "no fast memory": {"fast_share": 0.0},
    "no slow memory": {"fast_share": 1.0},
    "no clipping": {"clip_sds": 5.0},
    "a constant scale": {"scale_half_life": 1e9},
}


class Trial:
    """The scorer's books at its moments on one panel. Scores are relative to its rival's."""

    def __init__(self, scorer, panel):
        self.scorer, self.panel = scorer, panel
        minutes, columns = panel.origins(30)
        early = np.flatnonzero(minutes < MOST_MINUTES)
        groups = [g for g in np.split(early, np.flatnonzero(np.diff(minutes[early])) + 1) if len(g) >= 5]
        self.groups = groups[:: max(len(groups) // 400, 6) | 1]
        self.moments = [(minutes[group[0]], columns[group]) for group in self.groups]
        self.books = list(scorer.portfolios(panel, self.groups))
        self.rival = scorer.rival_book(panel, self.groups, self.books)

    def scores(self, matrices):
        """The loss on the books' variances, the least risk, and the bars a second with the questions."""
        start = time.process_time()
        matrices = list(matrices)
        seconds, bars = time.process_time() - start, (self.panel.cell[0] <= self.moments[-1][0]).sum()
        return *self.scorer.book_scores(
            self.panel, self.groups, self.books, matrices
        ) / self.rival, bars / seconds

    def ours(self):
        panel, done = self.panel, 0
        market = sv.Market(**panel.settings, news=panel.news())
        for minute, columns in self.moments:
            now = int(panel.end_ns[minute])
            market.update_bars(panel.bars[done : (done := np.searchsorted(panel.bar_end_ns, now, "right"))])
            yield market.covariance(1_800, now, panel.symbols[columns]).matrix

    def theirs(self, model, missing):
        """It gets each minute's returns in basis points, and `missing` where a market is closed."""
        returns, done = np.nan_to_num(1e4 * self.panel.returns, nan=missing), 0
        for minute, columns in self.moments:
            model.partial_fit(returns[done : (done := minute + 1)])
            matrix = 30e-8 * model.covariance_[np.ix_(columns, columns)]
            yield matrix + 1e-6 * np.diag(matrix.diagonal())


def show(name, scores):
    losses, risks, rates = np.transpose(scores)
    cells = (" ".join(f"{each:.3f}" for each in values) for values in (losses, risks))
    means = np.exp(np.log([losses, risks]).mean(axis=1))
    speeds = " ".join(f"{rate / 1e3:,.0f}" for rate in rates)
    print(f"{name:34}", *cells, f"{means[0]:.3f} {means[1]:.3f}", speeds, sep=" | ", flush=True)


def heading(trials):
    print(
        *(trial.panel.name for trial in trials), "| loss | least risk | their means | thousand bars a second"
    )


def rivals(trials):
    from precise import DCCCovariance
    from skfolio.moments import RegimeAdjustedEWCovariance

    heading(trials)
    next(trials[0].ours())  # loads the kernels
    show("streamvol", [trial.scores(trial.ours()) for trial in trials])
    for half_life, lags in ((20, None), (60, 3)):
        settings = {"half_life": half_life, "corr_half_life": 1_000, "hac_lags": lags}
        scores = [
            trial.scores(trial.theirs(RegimeAdjustedEWCovariance(**settings), np.nan)) for trial in trials
        ]
        show(f"skfolio, half-life {half_life}, lags {lags}", scores)
    for half_life in (20, 60):
        settings = {"r": np.log(2) / 1_000, "vol_r": np.log(2) / half_life}
        scores = [trial.scores(trial.theirs(DCCCovariance(**settings), 0.0)) for trial in trials]
        show(f"precise, half-life {half_life}", scores)


def ablate(trials):
    heading(trials)
    for name, changes in ABLATIONS.items():
        with patch.object(correlation, "FITTED", FITTED._replace(**changes)):
            show(name, [trial.scores(trial.ours()) for trial in trials])


def common_jumps(panels):
    """Chance is measured with each symbol moved to other days of trading, at the same times."""
    for panel in panels:
        counts, bars = Counter(), panel.bars[panel.cell[0] < MOST_MINUTES]
        day, dates = pd.factorize(bars["start"].dt.normalize(), sort=True)
        other_day = (day + pd.factorize(bars["symbol"])[0]) % len(dates)
        start = bars["start"] + (dates[other_day] - dates[day])
        for name, frame in (
            ("real", bars),
            ("moved", bars.assign(start=start, end=start + pd.Timedelta("1min"))),
        ):
            updates = sv.Market(**panel.settings).update_bars(frame)
            counts[name] = len(updates.common_jumps)
            counts[f"{name} members"] = sum(len(each.sizes) for each in updates.common_jumps)
            counts[f"{name} jumps"] = len(updates.to_polars("jumps"))
        print(panel.name, dict(counts))


def epps():
    """Twelve symbols with a correlation of 0.8 and noise of 1 bp, against 7.7 bp a minute, for two days."""
    for wait_s in (2, 5, 20, 60):
        ticks = ticks_of(12, 2 * 86_400, wait_s, correlation=0.8)
        market = sv.Market()
        market.update_many(ticks)
        closes = np.log(
            ticks.to_pandas().pivot_table("price", "time", "symbol").resample("1min").last().ffill()
        )
        ours, plain = market.covariance(300).correlation, closes.diff().corr().to_numpy()
        pairs = np.triu_indices(12, 1)
        print(
            f"a tick every {wait_s} s: {ours[pairs].mean():.3f}, and {plain[pairs].mean():.3f} from minutes"
        )


def pairs():
    """The last value of a day on which the correlation steps from 0.2 to 0.8 at midday."""
    values = []
    for seed in range(20):
        ticks = sv.simulate(correlation=(0.2, 0.8), times="poisson", seed=seed)
        market, pair = sv.Market(), sv.SpotCovolatility("A", "B")
        market.update_many(ticks)
        for symbol in "AB":
            pair.update_many(symbol, ticks.filter(symbol=symbol))
        values.append((market.covariance(300).correlation[0, 1], pair.latest.correlation))
    print("the matrix ends at {:.2f}, and a pair at {:.2f}".format(*np.mean(values, axis=0)))
