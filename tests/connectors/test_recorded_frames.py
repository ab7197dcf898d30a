"""Frames recorded from the real venues, served over a connection that drops, repeats and stalls."""

import gzip
import json
import re
from collections import defaultdict

import pandas as pd
import pytest

from streamvol_connectors.exchanges.runner import ExchangeSource
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.feeds import VENUES
from tests.support.feeds import drop, exchange, total, until, watch

RECORDINGS = {
    "binance_usdm_btcusdt_20240808.txt.gz": "binance",
    "binance_usdm_ethusdt_20240808.txt.gz": "binance-futures",
    "binance_futures_aggtrade.txt.gz": "binance-futures",
    "coinbase.txt.gz": "coinbase",
    "kraken_v2.jsonl": "kraken",
    "okx.txt.gz": "okx",
}


def received_frames(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as lines:
        frames = [re.sub(r"^[\d.]+:? ", "", line.strip()) for line in lines if line[0] in "{123456789"]
    # A few hundred of Binance's book frames prove as much as a hundred thousand.
    return [frame for i, frame in enumerate(frames) if i < 2000 or "@" not in frame or "@trade" in frame]


def trades_in(frames):
    """(symbol, time, price, is history), found with other tools than the decoders'."""
    for message in map(json.loads, frames):
        data = message.get("data")
        if message.get("stream", "").endswith(("@trade", "@aggTrade")):
            yield data["s"], data["T"] * 10**6, float(data["p"]), False
        elif message.get("type") in ("match", "last_match"):
            history = message["type"] == "last_match"
            yield message["product_id"], pd.Timestamp(message["time"]).value, float(message["price"]), history
        elif message.get("channel") == "trade":
            yield from ((r["symbol"], pd.Timestamp(r["timestamp"]).value, r["price"], False) for r in data)
        elif data and message.get("arg", {}).get("channel") == "trades":
            yield from ((r["instId"], int(r["ts"]) * 10**6, float(r["px"]), False) for r in data)


@pytest.mark.slow
@pytest.mark.parametrize(("file_name", "venue"), RECORDINGS.items())
async def test_every_live_trade_arrives_once_with_its_values(ticks_dir, file_name, venue):
    frames = received_frames(ticks_dir / "frames" / file_name)
    everything, live = defaultdict(list), defaultdict(list)
    for symbol, time_ns, price, history in trades_in(frames):
        everything[symbol].append((time_ns, price))
        if not history:
            live[f"{venue}:{symbol}"].append((time_ns, price))

    expected = json.loads((ticks_dir / "expected.json").read_text())[f"frames/{file_name}"]
    assert total(everything) == expected["usable_ticks"]
    for symbol, rows in everything.items():
        facts = expected.get("by_symbol", {symbol: expected})[symbol]
        for end, row in ("first", rows[0]), ("last", rows[-1]):
            assert row == (pd.Timestamp(facts[f"{end}_timestamp"]).value, facts[f"{end}_price"])

    # The second connection repeats a quarter of the frames. It then stalls if the recording is short: with
    # a long one, a busy machine could trip so impatient a watchdog.
    quarter, stalls = len(frames) // 4, len(frames) < 500
    second = frames[quarter : 3 * quarter] + ([] if stalls else [drop])
    scripts = [*frames[: 2 * quarter], drop], second, frames[3 * quarter :]
    timing = Timing(first_retry=0.01, without_frames=2 if stalls else 60)
    repeated = len(list(trades_in(frames[quarter : 2 * quarter])))
    async with exchange(*scripts) as server:
        source = ExchangeSource(VENUES[venue], list(everything), server.url, timing)
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= total(live))
    assert ticks == live
    history = total(everything) - total(live)
    assert source.health.drops == {k: n for k, n in {"duplicate": repeated, "history": history}.items() if n}
    assert source.health.gaps == 0
