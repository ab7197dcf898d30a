"""From the end of a worker until every symbol has an estimate of ticks that were sent after it, on Tansu."""

import json
import signal
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.daemon import market, part, until
from tests.support.kafka import Worker, tansu

SYMBOLS = 12
WARM_TICKS = 600
STEP_TICKS = 60
SIGNALS = [signal.SIGKILL] * 3 + [signal.SIGTERM] * 2


def report(folder: Path) -> None:
    markets = [market(f"S{number}", WARM_TICKS + 2 * len(SIGNALS) * STEP_TICKS) for number in range(SYMBOLS)]
    newest: dict[bytes, int] = {}
    sent = 0
    with tansu() as kafka, ExitStack() as stack:
        survivor = stack.enter_context(Worker(kafka, folder / "survivor"))
        survivor.says("ready:")
        records = stack.enter_context(kafka.reading("streamvol.estimates"))

        def is_answered(first_tick: int) -> bool:
            for record in records():
                newest[record.key()] = max(newest.get(record.key(), 0), json.loads(record.value())["tick"])
            return len(newest) == SYMBOLS and min(newest.values()) >= first_tick

        def trade(ticks: int) -> None:
            nonlocal sent
            first, sent = sent, sent + ticks
            kafka.write_ticks(part(each, first, sent) for each in markets)
            until(lambda: is_answered(first))

        trade(WARM_TICKS)
        for number, ending in enumerate(SIGNALS):
            victim = stack.enter_context(Worker(kafka, folder / f"victim-{number}"))
            until(lambda: victim.partitions() == survivor.partitions() > 0)  # noqa: B023
            trade(STEP_TICKS)
            start = time.perf_counter()
            victim.process.send_signal(ending)
            victim.process.wait()
            trade(STEP_TICKS)
            print(f"failover after {ending.name}: {time.perf_counter() - start:.1f} s")
