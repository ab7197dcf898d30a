"""Events with made-up values, for tests of what carries and shows them."""

import json
from dataclasses import replace

from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump
from streamvol.protocol.encoding import encode_event

TIME_NS = 1_729_254_600_123_456_789


def event_fields(event):
    return json.loads(encode_event(event))


def estimate(symbol="A", seq=0, **changes):
    made = Estimate(symbol, seq, 400 + seq, TIME_NS, 101.25, 1e-9, 2.5, 2.5e-9, 0.281, 0.25, 0.312, 1e-4, 12)
    return replace(made, **changes)


def jump(symbol="A", seq=0, **changes):
    return replace(Jump(symbol, seq, 500, TIME_NS, 512, TIME_NS + 10**9, -0.0042, 9.5), **changes)


def forecast(symbol="A", horizon_s=300.0, **changes):
    return replace(
        Forecast(symbol, TIME_NS, horizon_s, 7.5e-7, 0.281, 0.0017, 0.0026, 0.0018, 0.0027, 101.25), **changes
    )


def alert(symbol="A", seq=0, **changes):
    return replace(Alert(symbol, seq, TIME_NS, "wild", "volatility", "raised", 0.62, 0.5), **changes)


def covolatility(a="A", b="B"):
    return Covolatility(a, b, 0, TIME_NS, 1e-9, 0.62, 0.8)
