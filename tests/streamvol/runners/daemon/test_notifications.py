"""Across restarts, each receiver hears of each alert once, whatever the others do."""

from contextlib import closing

import pytest

from streamvol.runners.daemon.storage.schema import seal
from tests.support.daemon import market, part
from tests.support.in_process import Listed, embedded
from tests.support.receivers import Webhook
from tests.support.state_fixture import feed, open_state

pytestmark = pytest.mark.slow

RULE = {"name": "big", "when": "jump", "above": 50, "quiet_seconds": 100}
DAY = market(ticks=2_000)


async def run(state_dir, hooks, *batches):
    alerts = [RULE | {"notify": [hook.url for hook in hooks]}]
    async with embedded(Listed(*batches), state_dir=state_dir, alerts=alerts) as daemon:
        await daemon.wait()


def titles(hook):
    return [message["title"].removeprefix("streamvol main: ") for message in hook.messages]


async def test_a_receiver_that_fails_at_a_stop_catches_up_and_nobody_hears_twice(tmp_path):
    with Webhook() as sound, Webhook(failures=2) as failing, Webhook() as new:
        await run(tmp_path, [sound, failing], part(DAY, 0, 1_000))
        await run(tmp_path, [sound, failing])
        assert (titles(sound), titles(failing)) == (["1 alert raised"], [])
        await run(tmp_path, [new, failing, sound], part(DAY, 1_000))
        await run(tmp_path, [new, failing, sound])
    assert titles(sound) == ["1 alert raised", "1 alert raised, 1 alert cleared"]
    assert titles(failing) == ["2 alerts raised, 1 alert cleared"]
    assert titles(new) == ["1 alert raised, 1 alert cleared"]


async def test_one_mark_for_all_receivers_as_0_2_0_stored_it_still_holds(tmp_path):
    with closing(open_state(tmp_path, alerts=[RULE])) as durable:
        feed(durable, DAY)
        with durable.store.transaction() as connection:
            connection.execute("INSERT INTO checkpoints VALUES ('notified', '', 1, ?)", (seal(b""),))
    with Webhook() as hook:
        await run(tmp_path, [hook])
    assert titles(hook) == ["1 alert raised, 1 alert cleared"]
