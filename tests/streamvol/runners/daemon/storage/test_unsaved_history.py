import numpy as np

from streamvol.runners.daemon.storage import unsaved_history
from tests.support.daemon import START_NS, library, market
from tests.support.engine import Fed, mixed


def test_a_log_that_is_thinned_some_symbols_at_a_time_keeps_the_first_estimate_of_each_step(monkeypatch):
    for name, value in {"_LOG_ROWS": 64, "_LOG_ROWS_PER_SYMBOL": 1, "_SLOTS_AT_ONCE": 2}.items():
        monkeypatch.setattr(unsaved_history, name, value)
    days, engine = [market(symbol, 2_000) for symbol in "ABCDEFG"], Fed().engine
    history = unsaved_history.UnsavedHistory(step_seconds=10)
    messages = mixed(days, 20)
    for first, end in [
        *((n, n + 1) for n in range(400)),
        (400, 500),
        *((n, n + 4) for n in range(500, 700, 4)),
    ]:
        history.add(engine.take(messages[first:end], START_NS).steps)
    for day in days:
        time_ns = np.array([estimate.time_ns for estimate in library(day)[0]])
        firsts = np.unique(time_ns // 10**10, return_index=True)[1]
        assert history.rows(engine.instruments[day.symbol])[0]["seq"].tolist() == firsts.tolist()
