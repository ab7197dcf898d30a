"""A worker with 1,000 symbols: its rate by the size of records, its memory, and the cost of its state."""

import statistics
import time
from pathlib import Path

import psutil

from benchmarks.kafka.rates import cpu_seconds
from benchmarks.speed.measuring import market
from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.partition import Partition
from streamvol_connectors.source import TickBatch
from tests.support.daemon import in_turn, part, pieces
from tests.support.kafka import WORKER_TOPICS, Worker, mock_kafka

SYMBOLS = 1_000
ROUNDS = 3
# Ticks in a record, and of a symbol in a round. The first load warms the symbols up.
LOADS = [(200, 600), (100, 600), (10, 200), (1, 30)]


def report(folder: Path) -> None:
    length = ROUNDS * sum(ticks for _, ticks in LOADS)
    markets = [TickBatch(f"S{seed}", *market(length, seed)) for seed in range(SYMBOLS)]
    with mock_kafka() as kafka:
        kafka.touch(*WORKER_TOPICS)
        with Worker(kafka, folder, "--kafka-option", "session.timeout.ms=120000") as worker:
            worker.says("ready:")
            process, start = psutil.Process(worker.process.pid), 0
            empty_mb = process.memory_info().rss / 1e6
            for size, ticks in LOADS:
                seconds = []
                for _ in range(ROUNDS):
                    batches = [part(each, start, start + ticks) for each in markets]
                    seconds += cpu_seconds(kafka, {"streamvol": process}, batches, size)
                    start += ticks
                if size != LOADS[0][0]:
                    print(f"{size} a record: {SYMBOLS * ticks / statistics.median(seconds):,.0f} ticks/s")
            if worker.metrics()["ticks_total"] != SYMBOLS * length:
                raise RuntimeError("the mock broker has dropped records")
            print(
                f"memory: {empty_mb:,.0f} MB without symbols, then {process.memory_info().rss / 1e6:,.0f} MB"
            )
    _state()


def _state(symbols: int = 20, ticks: int = 12_000) -> None:
    """Without a broker: records of 10 ticks, and a checkpoint for every 10 records of each symbol."""
    settings, store, written = load_settings().engine, {}, 0
    batches = in_turn(*(pieces(TickBatch(f"S{seed}", *market(ticks, seed)), 10) for seed in range(symbols)))
    records = [(offset, batch.time_ns.item(-1), batch) for offset, batch in enumerate(batches)]
    state = Partition(settings, {})
    for first in range(0, len(records), 10 * symbols):
        state.take(records[first : first + 10 * symbols])
        changes = state.checkpoint()
        store = {key: value for key, value in (store | changes).items() if value is not None}
        written += sum(len(key) + len(value or b"") for key, value in changes.items())
    start = time.process_time()
    Partition(settings, store)
    print(f"taking a partition up: {(time.process_time() - start) / symbols * 1e3:.1f} ms a symbol")
    print(f"store: {sum(map(len, store.values())) / symbols / 1e3:,.0f} KB a symbol", end="; ")
    print(f"changelog: {written / symbols / ticks:.0f} bytes a tick")
