"""A daemon's view in memory, fed by real estimators, and a reader of the event stream."""

import json
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import astuple
from types import SimpleNamespace

import msgspec
import numpy as np

import streamvol as sv
from streamvol.core.derived import DerivedKey
from streamvol.core.events import ESTIMATE_ROW
from streamvol.runners.daemon.web.view import BooksNow, Survey, SymbolStatus

START_NS = 1_700_000_000_123_456_789
AWKWARD_SYMBOLS = ["<img src=x onerror=alert(1)>", "BTC/USD", 'a"b\\c{d}', "50%2F?#&+ é", "__proto__"]


def walk(ticks=3000, *, seed=0, start_ns=START_NS, step_sd=1e-4, jump=0.0):
    """Times a second apart, and the prices of a random walk that jumps two thirds of the way."""
    returns = np.random.default_rng(seed).normal(0, step_sd, ticks)
    returns[2 * ticks // 3] += jump
    return start_ns + np.arange(ticks) * 10**9, 100 * np.exp(returns.cumsum())


def an_estimate(symbol, seq=0, volatility=0.2, *, second=None):
    """Its price is 100 + seq, and unless `second` says otherwise, it comes seq seconds after the start."""
    time_ns = START_NS + (seq if second is None else second) * 10**9
    band = (volatility, 0.9 * volatility, 1.1 * volatility)
    return sv.Estimate(symbol, seq, seq, time_ns, 100.0 + seq, 1e-9, 2.0, 2e-9, *band, 1e-5, 4)


def a_jump(symbol, seq=0):
    time_ns = START_NS + seq * 10**9
    return sv.Jump(symbol, seq, seq, time_ns, seq + 5, time_ns + 10**9, 0.002, 9.0)


class MemoryView:
    name = "desk"

    def __init__(self):
        self.estimators = {}
        self.history = {sv.Estimate: defaultdict(list), sv.Jump: defaultdict(list)}
        self.listeners = []
        self.stale = set()
        self.changes = defaultdict(dict)
        self.past_alerts = []
        self.calendar = []
        self.ahead = defaultdict(dict)
        self.gone = []
        self.reasons = []
        self.pair_events = {}
        self.health = {}

    def _estimator(self, symbol):
        if symbol not in self.estimators:
            self.estimators[symbol] = sv.SpotVolatility(symbol)
        return self.estimators[symbol]

    def feed(self, symbol, times, prices):
        for event in self._estimator(symbol).update_many(times, prices).events():
            self.emit(event)

    def emit(self, event):
        if isinstance(event, sv.Covolatility):
            self.pair_events[event.symbol_a, event.symbol_b] = event
        elif isinstance(event, sv.Alert):
            self.past_alerts.append(event)
        elif isinstance(event, sv.Forecast):
            self.ahead[event.symbol][event.horizon_s] = event
        else:
            self._estimator(event.symbol)
            self.history[type(event)][event.symbol].append(event)
        for hear in self.listeners:
            hear(event)

    def unready(self):
        return self.reasons

    def retire(self, symbol):
        del self.estimators[symbol]
        self.gone.append(symbol)

    def retired(self):
        return self.gone

    def forecasts(self, symbol, horizons=()):
        return list(self.ahead[symbol].values())

    def releases(self, symbol, since_ns, until_ns):
        return [each for each in self.calendar if (since_ns or 0) <= each.time_ns <= until_ns]

    def raised(self):
        newest = {(alert.symbol, alert.rule): alert for alert in self.past_alerts}
        return [alert for alert in newest.values() if alert.state == "raised"]

    async def alerts(self, symbol=None, *, until_ns=None, limit):
        own = [alert for alert in self.past_alerts if symbol in (None, alert.symbol)]
        return [alert for alert in own if until_ns is None or alert.time_ns <= until_ns][-limit:]

    def notifications(self):
        return {"sent": 5, "failed": 2, "abandoned": 1}

    async def runs(self, symbol):
        return [0]

    async def survey(self):
        return Survey(self.symbols(), self.drops())

    def symbols(self):
        return [self.symbol(symbol) for symbol in self.estimators]

    def symbol(self, symbol):
        if symbol not in self.estimators:
            return None
        estimator = self.estimators[symbol]
        estimate, jump = (rows[symbol][-1] if rows[symbol] else None for rows in self.history.values())
        status = SymbolStatus(
            symbol=symbol,
            state="stale" if symbol in self.stale else "live" if estimate else "warming_up",
            warm_up=estimator.warm_up,
            ticks=estimator.ticks,
            drops=estimator.drops,
            gaps=0,
            lag_seconds=0.25,
            estimate_row=estimate and ESTIMATE_ROW.pack(*astuple(estimate)[1:]),
            jump=jump,
        )
        return msgspec.structs.replace(status, **self.changes[symbol])

    def derived(self):
        return {
            DerivedKey("pair", legs): SimpleNamespace(latest=event, drops={"too_far_ahead": 6})
            for legs, event in self.pair_events.items()
        }

    def books(self):
        return BooksNow()

    async def pair_minutes(self, legs, *, until_ns, limit):
        return [self.pair_events[legs]]

    def sources(self):
        return self.health

    def drops(self):
        return sum((Counter(estimator.drops) for estimator in self.estimators.values()), Counter())

    def queue_depths(self):
        return {"ticks": 3}

    def _since(self, kind, symbol, since_ns, until_ns=None):
        return [
            event
            for event in self.history[kind][symbol]
            if (since_ns or 0) <= event.time_ns <= (until_ns or 2**63)
        ]

    async def estimates(self, symbol, *, since_ns, until_ns, limit, run=None):
        return self._since(sv.Estimate, symbol, since_ns, until_ns)[-limit:]

    async def jumps(self, symbol, *, since_ns, until_ns, limit, run=None):
        return self._since(sv.Jump, symbol, since_ns, until_ns)[-limit:]

    async def overview(self, symbol, *, since_ns, until_ns, points):
        rows = [e for e in self._since(sv.Estimate, symbol, since_ns) if e.time_ns <= (until_ns or 2**63)]
        return [rows[i] for i in np.linspace(0, len(rows) - 1, min(points, len(rows))).round().astype(int)]

    @contextmanager
    def listen(self, hear):
        self.listeners.append(hear)
        try:
            yield
        finally:
            self.listeners.remove(hear)


async def read_events(response):
    """Each (name, data) of an event stream."""
    while frame := await response.content.readuntil(b"\n\n"):
        fields = dict(line.split(": ", 1) for line in frame.decode().strip().split("\n"))
        yield fields["event"], json.loads(fields["data"])
