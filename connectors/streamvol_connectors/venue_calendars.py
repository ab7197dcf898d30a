"""The calendar that a symbol's venue is certain to keep. It goes by the name, so it holds in every runner."""

import re

_CRYPTO = re.compile(r"(binance(-futures)?|bybit(-linear|-inverse)?|coinbase(-advanced)?|kraken|okx):")
# All of these keep the New York Stock Exchange's regular session. Venues of futures and options are left out,
# since their products keep different hours, and so is OCEA, which trades US shares at night.
_US_SHARES = re.compile(
    r"alpaca(-sip)?:|databento:"
    r"(ARCX|BATS|BATY|DBEQ|EDGA|EDGX|EPRL|EQUS|FINN|FINY|IEXG|MEMX|XASE|XBOS|XCHI|XCIS|XNAS|XNYS|XPSX)\."
)


def venue_calendar(symbol: str) -> str | None:
    """For a symbol as a feed names it, such as `alpaca:AAPL`. None if the venue is unknown or cannot tell."""
    return "24/7" if _CRYPTO.match(symbol) else "XNYS" if _US_SHARES.match(symbol) else None
