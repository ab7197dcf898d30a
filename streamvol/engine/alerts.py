"""Hold every estimate and jump against the alert rules, on the ticks' own times."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from streamvol.core.compiling import kernel, step
from streamvol.core.events import Alert
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record
from streamvol.engine.fast_moves import (
    LONGEST_MOVE_MINUTES,
    Anchor,
    Level,
    fast_move,
    last_rolls_ns,
    told_rolls,
)
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Step
from streamvol.engine.releases import ReleaseEdges, expected
from streamvol.engine.rules import DEFAULT_ABOVE, AlertRule
from streamvol.engine.saved import Saved
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import NONE, Ints, Rows, with_room
from streamvol.estimators.live.clean import seconds_apart

_VOLATILITY, _RATIO, _JUMP, _FAST_MOVE, _STALE, _RELEASE = range(6)
_NEVER_JUDGED: Floats = np.empty(0)


class _Rule(Record):
    when: int
    upper: float
    lower: float
    quiet_seconds: float


class _Watch(Record):
    """One rule for one symbol."""

    watched: bool
    raised: bool
    quiet_from_ns: int


class Alerts:
    """The rules, and where each stands for each symbol."""

    def __init__(self, settings: EngineSettings) -> None:
        rules, news = self._rules, self._news = settings.alerts, settings.news
        self._rolls_ns = np.sort(np.fromiter(chain(*settings.rolls.values()), np.int64))
        kinds = [list(DEFAULT_ABOVE).index(rule.when) for rule in rules]
        limits = [(kind, r.upper, r.lower, r.quiet) for kind, r in zip(kinds, rules, strict=True)]
        self._limits = np.array(limits, _Rule.dtype)
        self._stale = [number for number, kind in enumerate(kinds) if kind == _STALE]
        self._edges = {
            n: ReleaseEdges(rules[n], news) for n, kind in enumerate(kinds) if news and kind == _RELEASE
        }
        self._watches = np.zeros((0, len(rules)), _Watch.dtype)
        self._anchors = np.zeros((0, LONGEST_MOVE_MINUTES + 1 if _FAST_MOVE in kinds else 0), Anchor.dtype)
        self._levels = np.zeros(0, Level.dtype)

    def add(self, instrument: Instrument, saved: Saved) -> list[Alert]:
        """Watch a symbol. Returns the end of each alert whose rule is gone."""
        slot, raised, kept = instrument.slot, instrument.raised_by_rule, set()
        self._watches, self._anchors = with_room(self._watches, slot), with_room(self._anchors, slot)
        for number, rule in enumerate(self._rules):
            watched = rule.watches(instrument.symbol)
            if goes_on := watched and rule.name in raised and self._stands(raised[rule.name], rule):
                kept.add(rule.name)
            self._watches[slot, number] = watched, goes_on, saved.quiet_from_ns.get(rule.name, 0)
        self._levels = with_room(self._levels, slot)
        self.recall(slot, saved)
        return clear(instrument, [alert for alert in instrument.raised if alert.rule not in kept])

    def _stands(self, alert: Alert, rule: AlertRule) -> bool:
        """Not if its rule has changed its kind, or its release has left the calendar."""
        due_ns = alert.release_time_ns
        return alert.when == rule.when and bool(
            not due_ns or (self._news and self._news.between(due_ns, due_ns))
        )

    def recall(self, slot: int, saved: Saved) -> None:
        """Judge fast moves by the prices and levels that were saved."""
        self._anchors[slot] = saved.anchors if len(saved.anchors) == self._anchors.shape[1] else 0
        self._levels[slot] = *saved.level, saved.price_step

    def end(self, instrument: Instrument) -> list[Alert]:
        """Clear the alerts that rest on the symbol's estimator, which is about to start over or give way."""
        self._watches["raised"][instrument.slot, self._limits["when"] != _STALE] = False
        self._watches["quiet_from_ns"][instrument.slot, list(self._edges)] = 0
        return clear(instrument, [alert for alert in instrument.raised if alert.when != "stale"])

    def save(self, slot: int, saved: Saved) -> Saved:
        since = self._watches[slot]["quiet_from_ns"].tolist()
        saved.quiet_from_ns = {rule.name: ns for rule, ns in zip(self._rules, since, strict=True)}
        minutes, variance_per_second, saved.price_step = self._levels[slot].item()
        saved.anchors, saved.level = self._anchors[slot].tolist(), (minutes, variance_per_second)
        return saved

    def judge(self, taken: Step, instruments: Mapping[str, Instrument]) -> list[tuple[int, Alert]]:
        """The alerts that a step's estimates and jumps raise or clear."""
        jumps, jump_at, flagged_bp = _flags_and_settled(taken)
        events = taken.estimates, taken.estimate_at, jumps, jump_at, flagged_bp
        has_rolls = self._anchors.size and (len(self._rolls_ns) or len(taken.lost))
        rolled_ns = last_rolls_ns(taken, self._rolls_ns) if has_rolls else NONE
        toggles = _judge(
            self._limits, self._watches, self._anchors, self._levels, taken.slots, *events, rolled_ns
        )
        for place in told_rolls(taken).tolist():  # A later step will not know of them.
            anchors = self._anchors[taken.slots[place]]
            anchors["variance_per_second"][anchors["time_ns"] <= taken.time_ns[place]] = 0
        alerts, releases = (
            [],
            dict(zip(taken.jump_at.tolist(), taken.releases, strict=False)) if toggles else {},
        )
        if toggles and self._news:
            for at, time_ns in zip(taken.settled_at.tolist(), taken.settled["time_ns"].tolist(), strict=True):
                releases.setdefault(at, self._news.at_jump(taken.symbols[taken.slots[at]], time_ns))
        for at, number, time_ns, value in toggles:
            rule, instrument = self._rules[number], instruments[taken.symbols[taken.slots[at]]]
            release = releases.get(at, "") if rule.when == "jump" else ""
            alerts.append(
                (at, _toggle(instrument, rule.name, rule.when, rule.upper, time_ns, value, release))
            )
        return alerts

    def release_checks(self, slots: Ints, time_ns: Times) -> Ints:
        """The places of the ticks right after which `check_releases` must be called, in order."""
        places = NONE
        for number, edges in self._edges.items():
            watches = self._watches[:, number]
            if len(crossings := edges.crossings(slots, time_ns, watches["quiet_from_ns"])):
                places = np.union1d(places, crossings[watches["watched"][slots[crossings]] != 0])
        return places

    def check_releases(self, instrument: Instrument, time_ns: int) -> list[Alert]:
        """Clear the warnings of releases that are over, and warn of those that have just come near.

        Such a rule's `quiet_from_ns` is the last of its `ReleaseEdges` that the symbol has passed.
        """
        alerts = []
        for number, edges in self._edges.items():
            rule, watch = self._rules[number], self._watches[instrument.slot, number]
            before_ns, passed_ns = int(watch["quiet_from_ns"]), int(edges.passed_ns(time_ns))
            if not watch["watched"] or passed_ns == before_ns:
                continue
            watch["quiet_from_ns"], ahead_ns = passed_ns, rule.ahead * 10**9
            near = expected(instrument.estimator, max(time_ns, before_ns + ahead_ns) + 1, time_ns + ahead_ns)
            largest = max(near, key=attrgetter("minutes"), default=None)
            raised, head = (
                instrument.raised_by_rule.get(rule.name),
                (instrument, rule.name, rule.when, rule.upper, time_ns),
            )
            is_new = (
                largest
                and largest.minutes >= rule.upper
                and not (raised and raised.release_time_ns == largest.time_ns)
            )
            if raised and (is_new or time_ns - raised.release_time_ns >= rule.quiet * 1e9):
                alerts.append(_toggle(*head, raised.value))
            if largest and is_new:
                alerts.append(_toggle(*head, largest.minutes, largest.name, largest.time_ns))
        return alerts

    def stale_toggles(
        self, table: Rows, symbols: Sequence[str], instruments: Mapping[str, Instrument], now_ns: int
    ) -> Iterator[tuple[Instrument, int, float]]:
        """Where a rule on silence is to be raised or cleared: the symbol, the rule and the seconds."""
        for number in self._stale:
            rule, watches = self._rules[number], self._watches[: len(symbols), number]
            used_ns = table["stream"]["used_ns"][: len(symbols)]
            silent = (used_ns > 0) & (now_ns - used_ns > rule.upper * 1e9)
            rested = now_ns - watches["quiet_from_ns"] >= rule.quiet * 1e9
            for slot in np.flatnonzero(watches["watched"] & (watches["raised"] | (silent & rested))).tolist():
                instrument, watch = instruments[symbols[slot]], watches[slot]
                silence_ns = instrument.silence_ns(now_ns)
                if watch["raised"]:
                    toggles = silence_ns is None or used_ns[slot] > watch["quiet_from_ns"]
                else:
                    toggles = silence_ns is not None and silence_ns > rule.upper * 1e9
                if toggles:
                    yield instrument, number, (silence_ns or 0) / 1e9

    def toggle_stale(self, toggles: Iterable[tuple[Instrument, int, float]], now_ns: int) -> list[Alert]:
        alerts = []
        for instrument, number, seconds in toggles:
            rule = self._rules[number]
            alerts.append(alert := _toggle(instrument, rule.name, rule.when, rule.upper, now_ns, seconds))
            self._watches[instrument.slot, number] = True, alert.state == "raised", now_ns
        return alerts

    def remove(self, slot: int) -> None:
        self._watches[slot] = 0


def _flags_and_settled(taken: Step) -> tuple[Rows, Ints, Floats]:
    """Both as flags, in order, with their places, and the size at which each was judged before, or −1."""
    if not len(settled := taken.settled):
        return taken.jumps, taken.jump_at, _NEVER_JUDGED
    again = np.zeros(len(settled), taken.jumps.dtype)
    again["size"], again["detected_time_ns"] = settled["size"], settled["settled_time_ns"]
    at = np.r_[taken.settled_at, taken.jump_at]
    flagged_bp = np.r_[np.abs(settled["flagged_size"]) * 1e4, np.full(len(taken.jumps), -1.0)]
    order = at.argsort(kind="stable")
    return np.concatenate([again, taken.jumps])[order], at[order], flagged_bp[order]


def clear(instrument: Instrument, raised: Sequence[Alert]) -> list[Alert]:
    """End these alerts, whatever their values are now."""
    now_ns = instrument.estimator.time_ns or 0
    return [_toggle(instrument, a.rule, a.when, a.above, max(now_ns, a.time_ns), a.value) for a in raised]


def _toggle(
    instrument: Instrument,
    rule: str,
    when: str,
    above: float,
    time_ns: int,
    value: float,
    release: str = "",
    due_ns: int = 0,
) -> Alert:
    """Raise the rule, or clear it if it is raised."""
    if clears := instrument.raised_by_rule.pop(rule, None):
        release, due_ns = clears.release, clears.release_time_ns
    number, instrument.alerts = instrument.alerts, instrument.alerts + 1
    alert = Alert(
        instrument.symbol,
        number,
        time_ns,
        rule,
        when,
        "cleared" if clears else "raised",
        value,
        above,
        release,
        due_ns,
    )
    if not clears:
        instrument.raised_by_rule[rule] = alert
    return alert


@kernel
def _judge(
    rules: Array[_Rule],
    watches: Array[_Watch],
    anchors: Any,
    levels: Array[Level],
    slots: Any,
    estimates: Any,
    estimate_at: Any,
    jumps: Any,
    jump_at: Any,
    flagged_bp: Any,
    rolled_ns: Any,
) -> list[tuple[int, int, int, float]]:
    """The tick, the rule, the time and the value of each toggle. On one tick, the jump comes first."""
    toggles = [(0, 0, 0, 0.0) for _ in range(0)]
    e = j = 0
    while e < len(estimates) or j < len(jumps):
        is_jump = j < len(jumps) and (e == len(estimates) or jump_at[j] <= estimate_at[e])
        at = jump_at[j] if is_jump else estimate_at[e]
        time_ns = jumps[j].detected_time_ns if is_jump else estimates[e].time_ns
        move = 0.0
        if anchors.shape[1] and not is_jump:
            move = fast_move(
                anchors[slots[at]], levels[slots[at]], estimates[e], rolled_ns[e] if len(rolled_ns) else 0
            )
        for number in range(len(rules)):
            rule, watch = rules[number], watches[slots[at], number]
            if not watch.watched or rule.when >= _STALE or (is_jump and rule.when != _JUMP):
                continue
            if is_jump and len(flagged_bp) and flagged_bp[j] >= rule.upper:
                continue  # Its flag has raised the rule, and one jump does so once.
            if rule.when == _JUMP:
                value = abs(jumps[j].size) * 1e4 if is_jump else 0.0
            elif rule.when == _FAST_MOVE:
                value = move
            elif rule.when == _RATIO:
                usual = estimates[e].usual_volatility
                value = estimates[e].volatility / usual if usual > 0 else 0.0
            else:
                value = estimates[e].volatility
            if _toggles(rule, watch, time_ns, value):
                toggles.append((at, number, time_ns, value))
        j, e = j + is_jump, e + (not is_jump)
    return toggles


@step
def _toggles(rule: _Rule, watch: _Watch, time_ns: int, value: float) -> bool:
    was_raised = watch.raised
    if value > 0 and value >= (rule.lower if was_raised else rule.upper):
        watch.raised, watch.quiet_from_ns = True, time_ns
    elif seconds_apart(time_ns, watch.quiet_from_ns) >= rule.quiet_seconds:
        watch.raised = False
    return watch.raised != was_raised
