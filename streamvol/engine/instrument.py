"""All that the engine keeps about one symbol."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple
from typing import Literal

import numpy as np

from streamvol.core.calendars import CLOSED
from streamvol.core.events import Alert, Estimate, Forecast, Jump, estimate_of
from streamvol.core.horizons import Horizon
from streamvol.core.inputs import Floats, Times
from streamvol.engine.ordering import Stream
from streamvol.engine.rows import DAY_NS
from streamvol.engine.saved import Saved
from streamvol.engine.slots import Slots
from streamvol.engine.table import Counts, Rows
from streamvol.engine.timeline import replay_offset_ns
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.source import Position

State = Literal["warming_up", "live", "stale", "closed"]

_COUNTS_FIELDS = Counts.dtype.names or ()
_IGNORED_TICKS = 100  # in a row, before the notice says so


class Instrument:
    """One symbol's estimator, the order of its ticks, and its newest events."""

    def __init__(self, slots: Slots, estimator: SpotVolatility, saved: Saved) -> None:
        self.symbol, self.estimator = estimator.symbol, estimator
        self.slot = slots.claim(estimator)
        self.jump: Jump | None = saved.jump
        self.notice = saved.notice
        self.alerts = saved.alerts
        """How many there have been."""
        self.raised_by_rule = {alert.rule: alert for alert in saved.raised}
        self.aside = saved.aside
        self._slots = slots
        slots.windows.restore(self.slot, saved.window)
        self._stream = saved.stream
        self._other_drops = Counter(saved.other_drops)
        row = self._row
        self.forecast_minute = saved.forecast_minute or 0
        row["counts"] = tuple(saved.counts.get(name, 0) for name in _COUNTS_FIELDS)
        self._show(saved.estimate)
        self.settle()

    def saved(self) -> Saved:
        return Saved(
            estimator=self.estimator.save(news=False),
            stream=self.stream,
            window=self._slots.windows.save(self.slot),
            counts=dict(zip(_COUNTS_FIELDS, self._row["counts"].item(), strict=True)),
            other_drops=dict(self._other_drops),
            estimate=self.estimate,
            jump=self.jump,
            notice=self.notice,
            alerts=self.alerts,
            raised=self.raised,
            forecast_minute=self.forecast_minute,
            aside=self.aside,
        )

    @property
    def stream(self) -> Stream:
        """Brought up to date with the table. Call `settle` after changing it."""
        row, stream, line = self._row, self._stream, self._stream.timeline
        if start_ns := int(row["day_start_ns"]):
            if not line.passed:
                line.first_ns, stream.numbering.first_seq = start_ns, int(row["first_seq"])
            line.note_day_start(start_ns)
            row["day_start_ns"] = 0
        *times, stream.numbering.last_seq, stream.arrival_ns = row["stream"].item()
        line.passed, line.newest_ns, line.newest_ticks, line.price, line.used_ns = times
        return stream

    def settle(self) -> None:
        """Write the stream to the table, where compiled code follows it."""
        row, stream, line = self._row, self._stream, self._stream.timeline
        times = line.passed, line.newest_ns, line.newest_ticks, line.price, line.used_ns
        row["stream"] = *times, stream.numbering.last_seq, stream.arrival_ns
        row["settled_until_ns"] = stream.settled_until_ns
        row["unsettled"] = stream.is_unsettled
        self._slots.note_edit(self.slot)

    @property
    def forecast_minute(self) -> int:
        """Its first tick in any other minute is forecast."""
        return int(self._row["forecast_minute"])

    @forecast_minute.setter
    def forecast_minute(self, minute: int) -> None:
        self._row["forecast_minute"] = minute

    @property
    def ticks(self) -> int:
        return int(self._row["counts"]["ticks"])

    @property
    def run(self) -> int:
        """Under which number its history goes."""
        return int(self._row["counts"]["run"])

    @property
    def restarts(self) -> int:
        """How many times the stream was wound back."""
        return int(self._row["counts"]["restarts"])

    @property
    def arrival_ns(self) -> int:
        """Of the newest message, or 0."""
        return max(int(self._row["stream"]["arrival_ns"]), self._slots.windows.arrival_ns(self.slot))

    @property
    def gaps(self) -> int:
        return self._stream.gaps

    @property
    def lost_ticks(self) -> int:
        return self._stream.lost_ticks

    @property
    def position(self) -> Position | None:
        """Where a feed that can go back should go on. Ticks that still wait are stored, so they count."""
        stream, line = self.stream, self._stream.timeline
        stamps = [row[0] for row in self._slots.windows.save(self.slot).waiting]
        stamps += [row.time_ns for row in stream.leapt] if stream.leap_is_credible else []
        stamps += [line.newest_ns] * line.newest_ticks if line.passed else []
        return Position(max(stamps), stamps.count(max(stamps))) if stamps else None

    @property
    def estimate(self) -> Estimate | None:
        """The newest estimate of this run."""
        row = self._row
        return estimate_of(self.symbol, row["estimate"].item()) if row["has_estimate"] else None

    @property
    def raised(self) -> list[Alert]:
        return list(self.raised_by_rule.values())

    @property
    def history_end_ns(self) -> int | None:
        """The newest estimate's time, less a leap that is under a day old and may yet prove wrong."""
        if not (estimate := self.estimate):
            return None
        before_ns, after_ns = self._stream.timeline.leap_ns or (0, 0)
        doubted = 0 <= estimate.time_ns - after_ns < DAY_NS
        return estimate.time_ns - (after_ns - before_ns) * doubted

    def forecasts(self, horizons: Iterable[Horizon]) -> tuple[Forecast, ...]:
        """From the newest tick; none in warm-up."""
        return tuple(self.estimator.forecasts(horizons))

    def drops(self) -> Counter[str]:
        counts = Counter(self.estimator.drops)
        if self._stream.held or self._stream.leapt or self._stream.duplicates or self._stream.late:
            counts += self.stream.drops()
        if duplicates := int(self._slots.windows.duplicates(self.slot)):
            counts["duplicate"] += duplicates
        if self._other_drops:
            counts += self._other_drops
        return counts

    @property
    def clock_offset_ns(self) -> int:
        """Our clock less that of its ticks, which runs on from the newest. Zero unless they are a replay."""
        line = self.stream.timeline
        came_by_feed = line.passed > line.long_step_tick or line.bar_wait_ns
        return int(replay_offset_ns(line.used_ns, line.newest_ns)) if came_by_feed else 0

    @property
    def bar_wait_ns(self) -> int:
        """How long its next bar takes to form. Zero unless a feed's bars are the newest that it has."""
        return self.stream.timeline.bar_wait_ns if self._stream.timeline.bar_lengths_ns else 0

    def silence_ns(self, now_ns: int) -> int | None:
        """For how long its market has been open without a usable tick, or a bar that was due.

        None while it is closed.
        """
        offset_ns, hours = self.clock_offset_ns, self.estimator.settings.hours()
        since_ns, now_ns = self._stream.timeline.used_ns - offset_ns, now_ns - offset_ns
        opened_ns = hours.open_since(now_ns, self.estimator.time_ns) if hours else since_ns
        return None if opened_ns is None else max(now_ns - max(since_ns, opened_ns) - self.bar_wait_ns, 0)

    def condition(self, now_ns: int, stale_seconds: float) -> tuple[State, str | None]:
        """The symbol's state, and a sentence if it needs attention."""
        stream, stale_ns, hours = self.stream, stale_seconds * 1e9, self.estimator.settings.hours()
        line = stream.timeline
        notice = self.notice or (None if stream.arrival_ns or self.arrival_ns else "no tick has come yet")
        has_begun = line.used_ns or line.passed or self.arrival_ns  # Else its first ticks are being taken.
        silent = has_begun and now_ns - line.used_ns - line.bar_wait_ns > stale_ns
        ignoring = stream.ignored >= _IGNORED_TICKS and (self.estimator.time_ns or 0) >= line.newest_ns
        if ignoring or (silent and now_ns - stream.arrival_ns <= stale_ns):
            last = f"the last {stream.ignored:,} ticks" if stream.ignored > 1 else "the newest ticks"
            notice = f"{last} were not used: they are repeats, late, or have a bad price or stamp"
        if silent:
            silence_ns = self.silence_ns(now_ns)
            return "closed" if silence_ns is None or silence_ns <= stale_ns else "stale", notice
        if (
            hours
            and line.passed
            and CLOSED in map(hours.session, (line.newest_ns, now_ns - self.clock_offset_ns))
        ):
            return "closed", notice
        if self.estimator.frozen:
            return "stale", f"the price is frozen at {line.price!r}, though ticks keep coming"
        return "live" if self._row["has_estimate"] else "warming_up", notice

    def to_set_aside(self) -> Saved:
        """What `resume` needs."""
        return Saved(
            estimator=self.estimator.save(news=False),
            counts={"run": self.run},
            estimate=self.estimate,
            jump=self.jump,
        )

    def rewind(self) -> None:
        """Warm up afresh, in a new run."""
        self.estimator.restart()
        counts = self._row["counts"]
        counts["run"] = counts["restarts"] = counts["restarts"] + 1
        self._show(None)

    def resume(self, aside: Saved) -> None:
        """Go on with the estimator and the run that were set aside. Counters and numbering go on."""
        self._use(SpotVolatility.restore(aside.estimator), aside.estimate)
        self._row["counts"]["run"], self.jump, self.aside = aside.counts["run"], aside.jump, None

    def renew(self, settings: EstimatorSettings) -> None:
        """Warm up afresh under other settings. History, counters and numbering go on."""
        if self.estimator.ticks:
            self.notice = "the estimator's settings changed: restarted it"
        self._use(SpotVolatility(self.symbol, **asdict(settings)), None)
        if self.aside:
            self.aside.estimator, self.aside.estimate = self.estimator.save(news=False), None

    def learn(self, time_ns: Times, price: Floats, bars: Rows | None) -> None:
        """Show the estimator past ticks, or the `bars` that end so. They get no numbers or events."""
        self._other_drops.update(self.estimator.drops)
        if bars is None:
            self.estimator.take_ticks(time_ns, price)
        else:
            self.estimator.take_bars(bars)
        self._other_drops.subtract(self.estimator.drops)
        if (newest_ns := self.estimator.time_ns) is not None:
            newest_ticks = int((time_ns == newest_ns).sum()) if bars is None else 0
            self.stream.timeline.continue_after(len(price), newest_ns, newest_ticks)
            self.settle()

    def note_message(self, time_ns: int, seq: int, drops: Mapping[str, int]) -> None:
        """Hear how a message of bars ended, and which of them were kept from the estimator."""
        counts = self._row["counts"]
        counts["heard_time_ns"], counts["heard_seq"] = time_ns, seq
        self._other_drops.update(+Counter(drops))

    def _use(self, estimator: SpotVolatility, estimate: Estimate | None) -> None:
        """Go on with another estimator, while the counts of drops go on too."""
        self._other_drops.update(self.estimator.drops)
        self._other_drops.subtract(estimator.drops)
        self.estimator = estimator
        self._slots.put(self.slot, estimator)
        self._show(estimate)

    def _show(self, estimate: Estimate | None) -> None:
        row = self._row
        row["has_estimate"] = estimate is not None
        self._slots.note_edit(self.slot)
        if estimate:
            row["estimate"] = astuple(estimate)[1:]

    @property
    def _row(self) -> np.void:
        row: np.void = self._slots.table[self.slot]
        return row
