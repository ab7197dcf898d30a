"""Hand stored alerts to the notifier, and store how far each receiver has come, for the next start."""

import sqlite3

from streamvol.runners.daemon.storage import alert_history
from streamvol.runners.daemon.storage.schema import seal, unseal
from streamvol.runners.daemon.storage.store import Store
from streamvol.runners.shared.notify.notifier import Notifier

MAX_BACKLOG_ALERTS = 100_000
"""Of the alerts that came after a receiver's last message, a start sends the newest so many."""

_OTHER_RECEIVERS = ""  # in place of a key: where one begins that has no progress of its own


class Notifications:
    """Progress is the id of an alert in its table, and is kept among the checkpoints, as `notified`."""

    def __init__(self, store: Store, notifier: Notifier) -> None:
        self._store, self._notifier = store, notifier
        self._newest_id = 0
        self._stored: dict[str, int] = {}

    def resume(self) -> None:
        """Give each receiver what it had yet to take when the daemon last stopped."""
        with self._store.transaction() as connection:
            rows = connection.execute("SELECT name, position FROM checkpoints WHERE kind = 'notified'")
            self._stored = dict(rows.fetchall())
            (newest_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM alerts").fetchone()
            default_id = self._stored.get(_OTHER_RECEIVERS, 0)
            told = {
                key: min(self._stored.get(key, default_id), newest_id) for key in self._notifier.progress()
            }
            self._notifier.resume(told)
            self._newest_id = max(min(told.values(), default=newest_id), newest_id - MAX_BACKLOG_ALERTS)
            self._hand_over(connection)

    def tell_of_new_alerts(self) -> None:
        with self._store.transaction() as connection:
            self._hand_over(connection)

    def save_progress(self) -> None:
        progress = self._notifier.progress() | {_OTHER_RECEIVERS: self._newest_id}
        if progress != self._stored:
            rows = [(key, alert_id, seal(b"")) for key, alert_id in progress.items()]
            with self._store.transaction() as connection:
                connection.execute("DELETE FROM checkpoints WHERE kind = 'notified'")
                connection.executemany("INSERT INTO checkpoints VALUES ('notified', ?, ?, ?)", rows)
            self._stored = progress

    def _hand_over(self, connection: sqlite3.Connection) -> None:
        rows = connection.execute("SELECT id, body FROM alerts WHERE id > ? ORDER BY id", (self._newest_id,))
        for self._newest_id, body in rows:
            self._notifier.tell([alert_history.decode(unseal(body, "alerts"))], self._newest_id)
