"""Hold each book's 99% loss against the alert rules, on the ticks' own times."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import msgspec

from streamvol.core.book_events import Risk
from streamvol.core.events import Alert
from streamvol.engine.rules import AlertRule


class _Raised(msgspec.Struct):
    alert: Alert
    high_ns: int
    """When the loss was last at or above the level that clears it."""


class LossLimits(msgspec.Struct):
    """The rules, and where each book stands. Its fields are a stored format."""

    rules: list[AlertRule] = []
    counts: dict[str, int] = {}
    """Of each book's alerts."""
    standing: dict[str, dict[str, _Raised]] = {}
    """By book and rule."""

    def raised(self) -> list[Alert]:
        return [each.alert for by_rule in self.standing.values() for each in by_rule.values()]

    def judge(self, risks: Sequence[Risk]) -> list[Alert]:
        """An unknown loss raises nothing, and one that leaves out a position clears nothing."""
        alerts = []
        for risk in risks:
            for rule in self.rules:
                applies = rule.horizon_seconds == risk.horizon_s and rule.watches_book(risk.book)
                if applies and not math.isnan(risk.loss_99) and (alert := self._judge(rule, risk)):
                    alerts.append(alert)
        return alerts

    def keep(self, books: Collection[str], time_ns: int) -> list[Alert]:
        """Clear the alerts of all other books, and those whose rule has gone."""
        rules, cleared = {rule.name: rule for rule in self.rules}, []
        for book, by_rule in self.standing.items():
            for name in list(by_rule):
                if not (book in books and name in rules and rules[name].watches_book(book)):
                    alert = by_rule.pop(name).alert
                    cleared.append(replace(alert, seq=self._next_seq(book), time_ns=time_ns, state="cleared"))
        self.standing = {book: by_rule for book, by_rule in self.standing.items() if by_rule}
        return cleared

    def _judge(self, rule: AlertRule, risk: Risk) -> Alert | None:
        by_rule, loss = self.standing.setdefault(risk.book, {}), risk.loss_99
        if not (raised := by_rule.get(rule.name)):
            if loss < rule.upper or not loss:
                return None
        elif loss >= rule.lower or risk.time_ns < raised.high_ns or risk.unpriced.keys() - risk.contributions:
            raised.high_ns = risk.time_ns
            return None
        elif risk.time_ns - raised.high_ns < rule.quiet * 1e9:
            return None
        head = f"book:{risk.book}", self._next_seq(risk.book), risk.time_ns, rule.name, rule.when
        alert = Alert(*head, "cleared" if raised else "raised", loss, rule.upper)
        if raised:
            del by_rule[rule.name]
        else:
            by_rule[rule.name] = _Raised(alert, risk.time_ns)
        return alert

    def _next_seq(self, book: str) -> int:
        self.counts[book] = self.counts.get(book, 0) + 1
        return self.counts[book] - 1
