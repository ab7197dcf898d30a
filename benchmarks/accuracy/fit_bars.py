"""Fit the network of the bars' forecast, and print its loss on panels that were left out.

    python -m benchmarks.accuracy.fit_bars [--write]

It learns from the shared panels as one-minute bars, as closes alone and as longer bars, and from random walks
of constant volatility, on which it must find that volatility.
"""

import argparse
import json
import os
import sys
from dataclasses import dataclass, fields
from datetime import UTC
from pathlib import Path

import numba
import numpy as np
import pandas as pd

import streamvol as sv
from streamvol.core.bars import as_bars
from streamvol.core.news import News
from streamvol.estimators.live import clean, kernel
from streamvol.estimators.live.clock import bar_levels
from streamvol.estimators.live.forecast import ALWAYS_OPEN, bar_outlook, expected_variance, schedule
from streamvol.estimators.live.forecast.bar_outlook import HIDDEN, INPUTS, OUTPUTS

SHARED = Path(os.environ.get("STREAMVOL_TICKS_DIR", "../shared/ticks")).parent
PRICES = {"open": "first", "high": "max", "low": "min", "close": "last"}
# Minutes in a bar, whether it has its range, and its share of the samples.
KINDS = (
    (1, True, 1.0),
    (1, False, 0.15),
    (5, True, 0.1),
    (15, True, 0.1),
    (15, False, 0.05),
    (60, True, 0.05),
)
SAMPLES = {5: 80_000, 30: 80_000, 180: 10_000}
"""Of each panel, by the horizon in minutes."""
LARGEST_SURPRISE = 8.0
STEPS, BATCH, DECAY = 4_000, 2_048, 2e-4


@dataclass
class Samples:
    """A forecast is `weights` times the exponentials of the outputs, plus the last weight, for the news."""

    inputs: np.ndarray
    weights: np.ndarray
    realised: np.ndarray

    def __getitem__(self, at):
        return Samples(self.inputs[at], self.weights[at], self.realised[at])

    @staticmethod
    def joined(parts):
        return Samples(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Samples)))


@numba.njit
def _observe(states, bars, sessions, time_ns, seconds, spans, inputs, weights):
    state, taken = states[0], 0
    clock = state.clock_time
    for i in range(len(time_ns)):
        while taken < len(bars) and bars[taken].end_ns <= time_ns[i]:
            kernel.take_bar(state, bars[taken], sessions[taken] if len(sessions) else 0)
            taken += 1
        if bar_levels.is_warm(clock.bars):
            recent, first_us = clock.history.levels, time_ns[i] // 1_000
            inputs[i] = bar_outlook.inputs(recent, clock.bars)
            for k in range(OUTPUTS + 1):
                terms = bar_outlook.terms(
                    recent, 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2), 1.0 * (k == 3)
                )
                outlook = expected_variance.bar_outlook_at(clock.bars.meter.end_ns // 10**9, terms)
                end_us = first_us + seconds[i] * 10**6
                weights[i, k] = schedule.sum_ahead(clock.history, outlook, spans, first_us, end_us).variance
            weights[i, :OUTPUTS] -= weights[i, OUTPUTS]


def observe(bars, settings, time_ns, seconds, realised):
    """What the network would have been given at these times, which are in order."""
    estimator = sv.SpotVolatility(**settings)
    rows = as_bars(bars, estimator.settings.zone)
    inputs, weights = np.zeros((len(time_ns), INPUTS)), np.zeros((len(time_ns), OUTPUTS + 1))
    sessions = clean.bar_sessions(rows, estimator.settings.hours())
    _observe(estimator._state.rows, rows, sessions, time_ns, seconds, ALWAYS_OPEN, inputs, weights)
    # In units of the base level, so that single precision will do.
    unit = np.where(weights.any(axis=1), weights.sum(axis=1), 1.0)
    return Samples(*(each.astype("f4") for each in (inputs, weights / unit[:, None], realised / unit)))


def coarser(bars, minutes, has_range):
    if minutes > 1:
        bars = bars.groupby(bars["start"].dt.floor(f"{minutes}min")).agg(PRICES).reset_index()
    bars = bars.assign(end=bars["start"] + pd.Timedelta(minutes=minutes))
    return bars if has_range else bars[["start", "end", "close"]]


def panel_samples(panel, rng):
    """Those to learn from; and from one-minute bars, each symbol's with the horizon and the rival's loss."""
    targets = pd.concat(
        pd.DataFrame(
            {"time_ns": panel.end_ns[t], "column": s, "minutes": minutes, "realised": panel.realised(minutes)}
            | {"har": panel.har(minutes) if minutes <= 30 else np.nan, "share": count / len(t)}
        )
        for minutes, count in SAMPLES.items()
        for t, s in [panel.origins(minutes)]
    ).sort_values("time_ns", kind="stable")
    news = (
        News.of(pd.read_csv(panel.news_path, parse_dates=["time"]), UTC) if panel.news_path.exists() else None
    )
    by_symbol, to_learn, to_score = panel.bars.groupby("symbol", observed=True), [], []
    for column, own in targets.groupby("column"):
        for minutes, has_range, share in KINDS:
            chosen = rng.random(len(own)) < own["share"].to_numpy() * share
            asked = own if share == 1 else own[chosen]
            bars = coarser(by_symbol.get_group(panel.symbols[column]), minutes, has_range)
            ask = asked["time_ns"].to_numpy(), 60 * asked["minutes"].to_numpy(), asked["realised"].to_numpy()
            seen = observe(bars, {"symbol": str(panel.symbols[column]), "news": news, **panel.settings}, *ask)
            to_learn.append(seen[chosen] if share == 1 else seen)
            for horizon in (5, 30) * (share == 1):
                at = (own["minutes"] == horizon).to_numpy()
                to_score.append((horizon, seen[at], loss((own["realised"] / own["har"])[at])))
    return Samples.joined(to_learn), to_score


def walk_samples(rng):
    """Ten days at a time, so that the first hours count too."""
    parts, minutes = [], 14_400
    for _ in range(6):
        path = np.exp(np.cumsum(rng.normal(0, 1e-4, (minutes, 30))).reshape(minutes, 30))
        start = pd.date_range("2024-01-01", periods=minutes, freq="min", tz="UTC", unit="ns")
        prices = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
        for length, has_range, _ in KINDS:
            time_ns = np.sort(rng.choice(start.asi8[10 * length :: length], 1_000))
            seconds = 60 * rng.choice(list(SAMPLES), len(time_ns))
            bars = coarser(pd.DataFrame({"start": start, **prices}), length, has_range)
            parts.append(observe(bars, {}, time_ns, seconds, 1e-8 / 2 * seconds))
    return Samples.joined(parts)


def loss(ratio):
    """QLIKE of the realised over the forecast variance, bounded as in panels.py."""
    ratio = np.maximum(ratio, 0.01)
    return np.mean(np.fmin(ratio - np.log(ratio) - 1, 10))


def forward(network, inputs):
    """The exponentials of the outputs, what they were made from, and the hidden units' slopes."""
    hidden, output = network
    ones = np.ones((len(inputs), 1), "f4")
    sums = np.hstack([inputs, ones]) @ hidden.T
    damping = 1 / np.sqrt(1 + sums**2)
    last = np.hstack([sums * damping, inputs, ones])
    return np.exp(np.clip(last @ output.T, -8, 8)), last, damping**3


def train(samples, rng):
    """Adam on QLIKE. One wild stretch pulls no harder than `LARGEST_SURPRISE`."""
    samples = samples[samples.weights.any(axis=1)]
    network = [rng.normal(0, 0.2, (HIDDEN, INPUTS + 1)), np.zeros((OUTPUTS, HIDDEN + INPUTS + 1))]
    network = [layer.astype("f4") for layer in network]
    means, squares = ([np.zeros_like(layer) for layer in network] for _ in range(2))
    for count in range(1, STEPS + 1):
        batch = samples[rng.integers(len(samples.realised), size=BATCH)]
        terms, last, slopes = forward(network, batch.inputs)
        parts = terms * batch.weights[:, :-1]
        forecast = parts.sum(axis=1, keepdims=True) + batch.weights[:, -1:]
        surprise = np.minimum(batch.realised[:, None] / forecast, LARGEST_SURPRISE)
        pull = (1 - surprise) * parts / forecast / BATCH
        gradients = (pull @ network[1][:, :HIDDEN] * slopes).T @ last[:, HIDDEN:], pull.T @ last
        for layer, gradient, mean, square in zip(network, gradients, means, squares, strict=True):
            gradient += DECAY * layer
            mean += 0.1 * (gradient - mean)
            square += (gradient**2 - square) / min(count, 500)
            layer -= 0.01 * (1 - count / STEPS) * mean / (np.sqrt(square) + 1e-8)
    return network


def scores(network, to_score):
    """The loss over the rival's at each horizon: the geometric mean of the symbols."""
    ratios = {5: [], 30: []}
    for horizon, seen, rival in to_score:
        forecast = (forward(network, seen.inputs)[0] * seen.weights[:, :-1]).sum(axis=1) + seen.weights[:, -1]
        ratios[horizon].append(loss(seen.realised / forecast) / rival)
    return np.exp([np.mean(np.log(each)) for each in ratios.values()])


def parse_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="replace the shipped numbers")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder with panels.py and panels/")
    return parser.parse_args()


def load_panels(shared):
    sys.path.insert(0, str(shared))
    import panels

    return panels.load(shared / "panels")


def main():
    arguments = parse_arguments(__doc__)
    rng = np.random.default_rng(0)
    data = {panel.name: panel_samples(panel, rng) for panel in load_panels(arguments.shared)}
    walks = walk_samples(rng)

    def fitted_without(left_out):
        return train(
            Samples.joined([walks, *(own for name, (own, _) in data.items() if name != left_out)]), rng
        )

    network = fitted_without(None)
    print("loss over a seasonal HAR's at 5 and 30 minutes: fitted on all panels; and with this one left out")
    for name, (_, to_score) in data.items():
        figures = *scores(network, to_score), *scores(fitted_without(name), to_score)
        print(f"{name:14}", *(f"{figure:.3f}" for figure in figures), flush=True)
    if arguments.write:
        layers = (
            f'  "{name}": [\n' + ",\n".join(f"    {json.dumps(row)}" for row in rows) + "\n  ]"
            for name, layer in zip(("hidden", "output"), network, strict=True)
            for rows in [layer.astype(float).round(4).tolist()]
        )
        bar_outlook.FILE.write_text("{\n" + ",\n".join(layers) + "\n}\n")


if __name__ == "__main__":
    main()
