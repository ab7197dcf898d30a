"""Ticks for each second of CPU time, in all threads of a process, so that other load matters little.

All three programs read the same topic of librdkafka's mock broker. In each round they are paused while the
records are written, and then run side by side until all have committed the last. Figures are medians.
"""

import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.measuring import market
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.daemon import in_turn, part, pieces
from tests.support.kafka import EVENT_TOPICS, WORKER_TOPICS, Kafka, Worker, mock_kafka

SYMBOLS = 100
WARM_TICKS = 2_000
ROUNDS = 5
# Ticks in a record, and of a symbol in a round. The mock keeps only 5 MB of each of its four partitions.
LOADS = {1: 400, 100: 8_000}
TARGET = 0.6


def report(folder: Path) -> None:
    length = WARM_TICKS + ROUNDS * sum(LOADS.values())
    markets = [TickBatch(f"S{seed}", *market(length, seed)) for seed in range(SYMBOLS)]
    with mock_kafka() as kafka, ExitStack() as stack:
        kafka.touch(*WORKER_TOPICS, "passed")
        # A pause must not get anyone evicted.
        worker = stack.enter_context(Worker(kafka, folder, "--kafka-option", "session.timeout.ms=120000"))
        programs = {"streamvol": psutil.Process(worker.process.pid)}
        for form in ("json", "bytes"):
            command = [sys.executable, "-m", "benchmarks.kafka.pass_through", kafka.url, form, str(folder)]
            peer = stack.enter_context(subprocess.Popen(command))
            stack.callback(peer.kill)
            programs[form] = psutil.Process(peer.pid)
        worker.says("ready:")
        cpu_seconds(kafka, programs, [part(each, 0, WARM_TICKS) for each in markets], 100)
        start = WARM_TICKS
        for size, ticks in LOADS.items():
            before, rounds = worker.metrics(), []
            for _ in range(ROUNDS):
                rounds.append(
                    cpu_seconds(kafka, programs, [part(m, start, start + ticks) for m in markets], size)
                )
                start += ticks
            after = worker.metrics()
            if after["ticks_total"] != SYMBOLS * start:
                raise RuntimeError("the mock broker has dropped records")
            counters = (f'written_total{{topic="{topic}"}}' for topic in EVENT_TOPICS)
            written = sum(after.get(name, 0) - before.get(name, 0) for name in counters)
            ours, *peers = (SYMBOLS * ticks / np.array(rounds)).T
            print(f"{size} a record: the worker takes {np.median(ours):,.0f} ticks/s", end=", ")
            print(f"and writes an event for every {ROUNDS * SYMBOLS * ticks / written:.1f}")
            for form, peer in zip(("json", "bytes"), peers, strict=True):
                low, ratio, high = np.quantile(ours / peer, [0, 0.5, 1])
                print(f"  passing on {form}: {np.median(peer):,.0f} ticks/s", end="; ")
                print(
                    f"ratio {ratio:.2f} ({low:.2f} to {high:.2f}), {'met' if ratio >= TARGET else 'missed'}"
                )


def cpu_seconds(
    kafka: Kafka, programs: dict[str, psutil.Process], batches: list[TickBatch], size: int
) -> list[float]:
    """What each program, named by its group, spends on these ticks in records of `size`."""
    for program in programs.values():
        program.suspend()
    records = [(b.symbol, encode_ticks(b)) for b in in_turn(*(pieces(batch, size) for batch in batches))]
    kafka.write("ticks", *((key, value[1:-1] if size == 1 else value) for key, value in records))
    before = [sum(program.cpu_times()[:2]) for program in programs.values()]
    for program in programs.values():
        program.resume()
    partitions, seconds = [TopicPartition("ticks", number) for number in range(4)], {}
    with ExitStack() as stack:
        watchers = {
            g: stack.enter_context(closing(Consumer(kafka.properties | {"group.id": g}))) for g in programs
        }
        ends = [watchers["streamvol"].get_watermark_offsets(partition)[1] for partition in partitions]
        while len(seconds) < len(programs):
            time.sleep(0.1)
            for (group, program), start in zip(programs.items(), before, strict=True):
                if program.status() == psutil.STATUS_ZOMBIE:
                    raise RuntimeError(f"{group} has ended")
                if group not in seconds and [p.offset for p in watchers[group].committed(partitions)] == ends:
                    seconds[group] = sum(program.cpu_times()[:2]) - start
    return [seconds[group] for group in programs]
