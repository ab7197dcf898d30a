"""Plain MQTT clients that share no code with ours, and a network that can fail."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import aiomqtt
import numpy as np

from streamvol_connectors.source import Source, TickBatch

START_NS = 1_700_000_000 * 10**9


def plain_client(broker, **options):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    login = {"username": broker.username, "password": broker.password}
    return aiomqtt.Client(broker.host, broker.port, socket_options=no_delay, timeout=60, **login, **options)


async def publish(broker, topic, *payloads, qos=1, retain=False):
    async with plain_client(broker) as client:
        for payload in payloads:
            await client.publish(topic, payload, qos, retain)


@asynccontextmanager
async def listening(broker, topic_filter, qos=1, **options):
    """Yield a list that fills with the messages heard."""
    heard = []

    async def listen(client):
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                heard.append(message)

    async with plain_client(broker, **options) as client:
        await client.subscribe(topic_filter, qos)
        task = asyncio.create_task(listen(client))
        try:
            yield heard
        finally:
            task.cancel()


async def retained(broker, topic):
    async with plain_client(broker) as client, asyncio.timeout(60):
        await client.subscribe(topic)
        return (await anext(client.messages)).payload


def tick(number, padding=0):
    """A tick without `seq`, whose price tells which it is."""
    return json.dumps({"time": START_NS + number, "price": number}) + " " * padding


async def take(events, count):
    async with asyncio.timeout(120):
        return [await anext(events) for _ in range(count)]


def prices(batches):
    return [int(price) for batch in batches for price in batch.price]


class CountingSource(Source):
    """`count` batches of `size` ticks whose prices count from 0. `before(i)` runs ahead of batch i."""

    def __init__(self, count, size=1, symbol="A", before=lambda i: None):
        super().__init__("counting")
        self._count, self._size, self._symbol, self._before = count, size, symbol, before

    async def batches(self):
        for i in range(self._count):
            self._before(i)
            numbers = np.arange(i * self._size, (i + 1) * self._size)
            yield TickBatch(self._symbol, START_NS + numbers, numbers.astype(float))


class Relay:
    """`async with Relay(broker) as relay`: `relay.broker` leads to the broker by way of this process."""

    def __init__(self, broker):
        self._target = broker
        self._writers = []
        self._silenced = set()
        self.admitting = True

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._join, "127.0.0.1", 0)
        self.broker = replace(self._target, port=self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *exception):
        self._server.close()
        self.cut()
        await asyncio.sleep(0)

    def go_silent(self):
        """Swallow all that the present connections carry, and tell neither end."""
        self._silenced.update(self._writers)

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _join(self, client_reader, client_writer):
        if not self.admitting:
            client_writer.close()
            return
        broker_reader, broker_writer = await asyncio.open_connection(self._target.host, self._target.port)
        self._writers += [client_writer, broker_writer]
        await asyncio.gather(
            self._carry(client_reader, broker_writer), self._carry(broker_reader, client_writer)
        )

    async def _carry(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if writer not in self._silenced:
                    writer.write(data)
                    await writer.drain()
        if writer not in self._silenced:
            writer.close()
