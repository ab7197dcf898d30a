"""Everything that leaves the daemon after a commit: events, forecasts, notifications and the status."""

import asyncio
import logging
from collections import Counter
from collections.abc import Coroutine, Sequence

from streamvol.core.events import Alert
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.book_publisher import BookPublisher
from streamvol.runners.daemon.event_publisher import EventPublisher
from streamvol.runners.daemon.forecast_publisher import ForecastPublisher
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.notifications import Notifications
from streamvol.runners.daemon.state_publisher import StatePublisher
from streamvol.runners.daemon.status_reporter import StatusReporter
from streamvol.runners.daemon.status_topic import StatusTopic
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.shared.notify.receivers import Receiver
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt import Publisher

_log = logging.getLogger(__name__)


class Outlets:
    """Call `configure` and `begin`, run the `tasks`, and call `finish`."""

    def __init__(
        self,
        settings: Settings,
        durable: DurableEngine,
        publisher: Publisher,
        intake: GroupCommit,
    ) -> None:
        engine, topics = durable.engine, Topics(settings.prefix)
        self.publisher, self._intake_drops = publisher, intake.drops
        self.states = SymbolStates(engine, settings.stale_seconds)
        self.events = EventPublisher(engine, publisher, topics, durable.store, intake)
        durable.roster.alerts.clear()  # `events` has found them in the outbox
        self.forecasts = ForecastPublisher(engine, publisher, topics, self.events)
        self.books = BookPublisher(durable.books, publisher, topics, self.events)
        self.notifier = Notifier((), f"streamvol {settings.name}")
        self._changes = StatePublisher(settings.name, engine, publisher, topics, self.states, self._hurry)
        publish = StatusTopic(publisher, topics.status(settings.name))
        self._reporter = StatusReporter(
            settings.name, self.states, self.drops, publish, self._changes.hear_status
        )
        self._durable = durable
        self._limited = RateLimitedLog(_log)
        self._notifications = Notifications(durable.store, self.notifier)

    def configure(self, settings: Settings, receivers: Sequence[Receiver]) -> None:
        """Follow the durable engine's `configure`."""
        self.states.stale_seconds = settings.stale_seconds
        self.forecasts.set_horizons(settings.engine.forecast_horizons)
        self._follow_roster()  # Those who were told of an alert hear of its end, though its rule has gone.
        self.notifier.reroute(receivers)
        self.books.publish()

    def begin(self) -> None:
        engine = self._durable.engine
        for instrument in engine.instruments.values():
            if not instrument.estimate and instrument.ticks > instrument.estimator.ticks:
                self.events.withdraw(instrument.symbol)  # The broker may hold an earlier estimator's.
        self.events.retain(engine.newest())
        self._notifications.resume()
        self._changes.begin()
        self._reporter.send_now("online")

    def tasks(self) -> dict[str, Coroutine[None, None, None]]:
        return {
            "estimates": self.events.send_estimates(),
            "outbox": self.events.send_outbox(),
            "forecasts": self.forecasts.run(),
            "publisher": self.publisher.watch(),
            "heartbeat": self._changes.keep_beating(),
            "status": self._reporter.run(),
        }

    def drops(self) -> Counter[str]:
        """Those that belong to no symbol."""
        return self._intake_drops() + self.publisher.drops()

    def hear(self, outcome: Outcome, busy: bool) -> None:
        roster = self._durable.roster
        if roster.left:
            message = "%s is dead and was retired, to stay within max_symbols; its history is kept"
            for symbol in roster.left:
                self._limited.warning("retired", message, symbol)
            self._follow_roster()
        self.events.offer(outcome, busy)
        self.forecasts.offer(outcome)
        self.books.publish()
        self._changes.offer(outcome)
        self._notify(outcome.alerts)
        self._reporter.tell(outcome.notices)

    def note_progress(self) -> None:
        """Until this is called, a crash sends again what the broker or a person has already had."""
        self.events.forget_delivered()
        self._notifications.save_progress()

    async def finish(self) -> None:
        self.forecasts.finish()
        await self.events.finish()
        self._reporter.send_now("offline")
        await asyncio.to_thread(self.notifier.close)
        self.note_progress()

    def _hurry(self, instrument: Instrument) -> None:
        self.events.hurry(instrument)
        self.forecasts.hurry(instrument.slot)

    def _follow_roster(self) -> None:
        roster = self._durable.roster
        for unit in roster.left:
            self.events.withdraw(unit)
            if isinstance(unit, str):
                self._changes.withdraw(unit)
        self.events.posted(roster.alerts)
        self._notify(roster.alerts)
        roster.left, roster.alerts = [], []

    def _notify(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            self._notifications.tell_of_new_alerts()
