"""The daemon's peer: aiomqtt decodes each message on bare/#, and sends those on bare/ECHO straight back."""

import asyncio
import json
import socket
import sys

import aiomqtt


def connect(port: int) -> aiomqtt.Client:
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    return aiomqtt.Client("127.0.0.1", port, socket_options=no_delay, keepalive=600)


async def main(port: int) -> None:
    async with connect(port) as client:
        await client.subscribe("bare/#", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            json.loads(message.payload)
            if message.topic.value == "bare/ECHO":
                await client.publish("echo", message.payload)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
