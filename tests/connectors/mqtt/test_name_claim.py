from contextlib import nullcontext

import pytest

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource, NameClaim, name_claim
from streamvol_connectors.mqtt.embedded.broker import embedded_broker
from tests.support.feeds import until
from tests.support.mqtt import Relay, prices, publish, take, tick

pytestmark = pytest.mark.slow


def claim_at(broker):
    return NameClaim(broker, "daemon.name", "main")


@pytest.mark.parametrize("embedded", [False, True])
async def test_the_second_gives_up_and_the_next_need_not_wait(mosquitto, embedded, monkeypatch):
    monkeypatch.setattr(name_claim, "CONTEST_SECONDS", 3_600)
    async with embedded_broker(port=0) if embedded else nullcontext(mosquitto.broker) as broker:
        async with claim_at(broker) as first:
            for _ in range(2):
                with pytest.raises(StreamvolError, match="another daemon named 'main' is running"):
                    await claim_at(broker).__aenter__()
                await until(lambda: first._connection.alive)
        async with claim_at(broker):
            pass


async def test_a_holder_that_vanished_is_replaced_and_stands_by_on_its_return(mosquitto, caplog):
    async with (
        Relay(mosquitto.broker) as relay,
        claim_at(relay.broker) as first,
        MqttSource(relay.broker, client_id="daemon", may_reconnect=first.secure) as away,
    ):
        relay.go_silent()
        async with claim_at(mosquitto.broker), MqttSource(mosquitto.broker, client_id="daemon") as source:
            relay.cut()
            await until(lambda: "another daemon named 'main'" in caplog.text)
            await publish(mosquitto.broker, "ticks/A", *map(tick, range(20)))
            batches = await take(source.batches(), 20)
            source.acknowledge(batches[-1])
            assert prices(batches) == list(range(20))
            assert (source.health.reconnects, away.health.connected) == (0, False)
        await publish(mosquitto.broker, "ticks/A", tick(20))
        assert prices(await take(away.batches(), 1)) == [20]
