"""A market maker's loop: quote as wide as the forecast calls for, and pull the quotes when in doubt.

    python examples/quoting_loop.py mqtt://127.0.0.1:1883 binance:BTCUSDT

It prints each change where a real one would send orders.
"""

import math
import sys
import time
from contextlib import suppress

import streamvol as sv

SHARE_OF_TOUCH = 0.1
"""The half spread, as a share of the distance that the price touches one time in 20."""
PAUSE_SECONDS = 0.01


def wanted_quotes(now: sv.Reading) -> str:
    if not now.usable:
        return f"no quotes: {now.state}"
    ahead = now.forecasts[0]
    # A real program has a fresher price, from its own feed.
    bid, ask = (ahead.price * math.exp(side * SHARE_OF_TOUCH * ahead.touch_95) for side in (-1, 1))
    return f"bid {bid:.7g} ask {ask:.7g}"


def main(url: str, symbol: str) -> None:
    with sv.watch(url, [symbol]) as board:
        shown = None
        while True:
            if (quotes := wanted_quotes(board[symbol])) != shown:
                print(shown := quotes, flush=True)
            time.sleep(PAUSE_SECONDS)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
