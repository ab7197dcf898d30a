"""The stage of books and pairs: its work for one book of 500 symbols, and how long its events wait."""

import json
import statistics
import time
from pathlib import Path

import numpy as np

from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.partition import Partition
from streamvol.runners.worker.stage.reports import SECOND_NS
from streamvol.runners.worker.stage.state import Stage
from streamvol_connectors.source import TickBatch
from tests.support.kafka import Worker, tansu
from tests.support.portfolios import START_NS, paths

SYMBOLS, SECONDS, RECORD_SECONDS = 500, 5_400, 60
LIVE_SECONDS = 40


def report(folder: Path) -> None:
    _work()
    _wait(folder)


def _work() -> None:
    """Without a broker, with a checkpoint after each minute of ticks."""
    loadings = {f"S{number}": 0.6 for number in range(SYMBOLS)}
    settings = load_settings(books={"all": {"positions": dict.fromkeys(loadings, 1e6)}}, reorder_ms=0).engine
    prices, time_ns = 100 * np.exp(paths(loadings, SECONDS)), START_NS + np.arange(SECONDS) * SECOND_NS
    worker, stage, seconds = Partition(settings, {}), Stage(1, {}), []
    worker.adopt(settings, renew=False)
    stage.adopt(settings)
    assert worker.reporter
    for first in range(0, SECONDS, RECORD_SECONDS):
        rows = slice(first, first + RECORD_SECONDS)
        now_ns = time_ns[rows].item(-1)
        batches = [TickBatch(s, time_ns[rows].copy(), prices[rows, n].copy()) for n, s in enumerate(loadings)]
        worker.take([(worker.offset + 1 + n, now_ns, batch) for n, batch in enumerate(batches)])
        reports = list(worker.reporter.reports(0, worker.origin, now_ns, at_once=True))
        start = time.process_time()
        for value in reports:
            stage.take(stage.offset + 1, now_ns, value)
        stage.checkpoint()
        seconds.append(time.process_time() - start)
    stage.adopt(settings)  # which has the next checkpoint save all
    stage.take(stage.offset + 1, now_ns, reports[-1])
    saved_mb = sum(len(value or b"") for value in stage.checkpoint().values()) / 1e6
    print(
        f"{SYMBOLS} symbols: {statistics.mean(seconds[-32:]) * 1e3:.0f} ms a minute, {saved_mb:.1f} MB saved"
    )


def _wait(folder: Path) -> None:
    """From a tick to the pair's value, with two of four partitions silent. A second has 30 s of ticks."""
    (config := folder / "settings.toml").write_text('pairs = ["A,B"]\nreorder_ms = 0\nkafka.partitions = 4')
    prices = 100 * np.exp(paths({"A": 0.9, "B": 0.9}, 30 * (LIVE_SECONDS + 30)))
    time_ns, sent_ms = START_NS + np.arange(len(prices)) * SECOND_NS, []
    with tansu() as kafka, Worker(kafka, folder / "worker", "--config", config) as worker:
        worker.says("ready:")
        for first in range(0, len(prices), 30):
            sent_ms.append(time.time() * 1e3)
            for n, symbol in enumerate("AB"):
                batch = TickBatch(symbol, time_ns[first : first + 30], prices[first : first + 30, n].copy())
                kafka.write_ticks([batch], partition=n)
            time.sleep(1.03 if first >= 900 else 0)
        with kafka.reading("streamvol.covolatility") as records:
            while len(records()) < LIVE_SECONDS:
                pass
            made = [((json.loads(r.value())["time_ns"] - START_NS) // SECOND_NS // 30, r) for r in records()]
    waits = [(record.timestamp()[1] - sent_ms[turn]) / 1e3 for turn, record in made if turn >= 35]
    print(f"a pair's value waits {statistics.median(waits):.1f} s, at most {max(waits):.1f} s")
