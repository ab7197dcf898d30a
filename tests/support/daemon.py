"""What the daemon's tests share: markets, the library's answer for them, and both ends of a broker."""

import json
import signal
import socket
import subprocess
import time
from collections import defaultdict
from dataclasses import fields

import numpy as np
import paho.mqtt.client as paho

import streamvol as sv
from streamvol_connectors.mqtt.topics import topic_of
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.cli import PROGRAM

START_NS = 1_400_000_000 * 10**9  # in 2014, so that nothing may depend on the wall clock
DAY_NS = 86_400 * 10**9


def market(symbol="A", ticks=3_000, *, seed=0, day=0, numbered=True, jump_every=1_000):
    """A noisy walk with large jumps. Many ticks share a time and a price, as real ones do."""
    rng = np.random.default_rng([seed, *symbol.encode()])
    moves = rng.normal(0, 1e-4, ticks)
    moves[jump_every - 100 :: jump_every] += 0.01
    time_ns = START_NS + day * DAY_NS + np.cumsum(rng.choice([0, 10**9], ticks, p=[0.3, 0.7]))
    price = np.round(100 * np.exp(np.cumsum(moves) + rng.normal(0, 3e-5, ticks)), 2)
    return TickBatch(symbol, time_ns, price, np.arange(ticks) if numbered else None)


def part(batch, start, stop=None):
    seq = None if batch.seq is None else batch.seq[start:stop]
    return TickBatch(batch.symbol, batch.time_ns[start:stop], batch.price[start:stop], seq)


def pieces(batch, size):
    return [part(batch, start, start + size) for start in range(0, len(batch), size)]


def in_turn(*streams):
    """One message of each stream after another."""
    return [stream[i] for i in range(max(map(len, streams))) for stream in streams if i < len(stream)]


def library(*batches, estimator=None, **settings):
    """The estimates and the jumps that the library alone makes of these ticks."""
    estimator = estimator or sv.SpotVolatility(batches[0].symbol, **settings)
    events = [event for b in batches for event in estimator.update_many(b.time_ns, b.price).events()]
    return [e for e in events if isinstance(e, sv.Estimate)], [e for e in events if isinstance(e, sv.Jump)]


def until(condition, what="", seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


class Client:
    """A plain paho client that sends ticks, and keeps all that the daemon publishes."""

    def __init__(self, port, *, listen="streamvol/#", setup=lambda client: None):
        self.heard = defaultdict(list)
        self.subscriptions = 0
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, f"test-{id(self)}", clean_session=False)
        self._paho.on_connect = lambda client, *_: client.subscribe(listen, 1)
        self._paho.on_subscribe = lambda *_: setattr(self, "subscriptions", self.subscriptions + 1)
        self._paho.on_message = lambda _, __, m: self.heard[m.topic].append(json.loads(m.payload or "null"))
        self._paho.on_socket_open = lambda _, __, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._paho.reconnect_delay_set(0.05, 0.5)
        setup(self._paho)
        self._paho.connect("127.0.0.1", port)

    def __enter__(self):
        self._paho.loop_start()
        until(lambda: self.subscriptions, "to subscribe")
        return self

    def __exit__(self, *exception):
        self._paho.disconnect()
        self._paho.loop_stop()

    @property
    def connected(self):
        return self._paho.is_connected()

    def send(self, topic, payload):
        """Without waiting."""
        self._paho.publish(topic, payload, qos=1)

    def publish(self, *messages):
        """Send batches, or (topic, payload) pairs, and return once the broker has them."""
        raw = [
            (topic_of("ticks", m.symbol), encode_ticks(m)) if isinstance(m, TickBatch) else m
            for m in messages
        ]
        for sent in [self._paho.publish(topic, payload, qos=1) for topic, payload in raw]:
            sent.wait_for_publish(120)
            assert sent.is_published()

    def estimates(self, symbol):
        return self._events(sv.Estimate, "estimates", symbol)

    def jumps(self, symbol):
        return self._events(sv.Jump, "jumps", symbol)

    def status(self, name="main"):
        return (self.heard[f"streamvol/status/{name}"] or [{"state": None, "symbols": {}, "drops": {}}])[-1]

    def report(self, symbol, name="main"):
        return self.status(name)["symbols"].get(symbol, defaultdict(lambda: None))

    def await_estimate(self, expected):
        heard = self.heard[topic_of("streamvol/estimates", expected.symbol)]
        until(
            lambda: heard and heard[-1] and heard[-1]["tick"] >= expected.tick,
            lambda: f"for {expected}: {heard[-1:]}",
        )
        assert self.estimates(expected.symbol)[-1] == expected

    def _events(self, kind, level, symbol):
        messages = list(self.heard[topic_of(f"streamvol/{level}", symbol)])
        rows = ([message[field.name] for field in fields(kind)] for message in messages if message)
        return [kind(*(np.nan if value is None else value for value in row)) for row in rows]


class Running:
    """`with Running(tmp_path, *flags) as daemon:` has `streamvol run` ready, in a process of its own."""

    def __init__(self, directory, *flags, **options):
        self._log = directory / f"daemon-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*PROGRAM, "run", *map(str, flags)], stderr=log, **options)

    def __enter__(self):
        try:
            until(lambda: "ready:" in self.log or self.process.poll() is not None, "for the daemon", 240)
            assert "ready:" in self.log, self.log
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(120)
