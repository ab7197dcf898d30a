import json
import math
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol.core.events import Estimate, Jump
from streamvol.protocol.encoding import encode_event
from streamvol.protocol.schemas import decode_event, decode_status, json_schemas
from streamvol.protocol.status import Status, SymbolReport, encode_status
from streamvol.protocol.topics import Topics
from tests.support.events import alert, covolatility, estimate, forecast, jump

SCHEMAS = Path(__file__).parents[3] / "config" / "schemas"
STATUS = Status("desk", "online", "2024-10-18T12:30:00Z", {"A": SymbolReport("live", 1.0, drops={"late": 2})})


def validate(name, message):
    jsonschema.validate(message, json.loads((SCHEMAS / f"{name}.json").read_text("utf-8")))


def test_the_shipped_schemas_are_current():
    shipped = {path.name: json.loads(path.read_text("utf-8")) for path in SCHEMAS.iterdir()}
    assert shipped == json_schemas(), "run: python -m streamvol.protocol.schemas config/schemas"


def test_a_jump_on_the_wire():
    assert json.loads(encode_event(jump("BTC/USD"))) == {
        "type": "jump",
        "schema": 1,
        "time": "2024-10-18T12:30:00.123456789Z",
        "symbol": "BTC/USD",
        "seq": 0,
        "tick": 500,
        "time_ns": 1_729_254_600_123_456_789,
        "size": -0.0042,
        "score": 9.5,
        "release": "",
        "detected_tick": 512,
        "detected_time_ns": 1_729_254_601_123_456_789,
    }


@pytest.mark.parametrize("event", [estimate(), jump(), covolatility(), forecast(), alert()])
def test_events_fit_their_schema_and_read_back(event):
    message = json.loads(encode_event(event))
    validate(message["type"], message)
    assert decode_event(type(event), json.dumps(message | {"added": [1]}).encode()) == event
    with pytest.raises(jsonschema.ValidationError):
        validate(message["type"], message | {"time_ns": "one"})


@pytest.mark.parametrize("status", [STATUS, Status("desk", "offline")])
def test_the_status_fits_its_schema_and_reads_back(status):
    validate("status", json.loads(encode_status(status)))
    assert decode_status(encode_status(status)) == status


def test_the_schema_of_ticks():
    validate("ticks", {"time": "2024-10-18T12:30:00Z", "price": 1.5})
    validate("ticks", [{"time": 1729254600, "bid": 1, "ask": 2, "seq": 0}])
    with pytest.raises(jsonschema.ValidationError):
        validate("ticks", {"time": 1729254600, "bid": 1})


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_are_exact(value):
    payload = encode_event(estimate(volatility=value))
    assert json.loads(payload)["volatility"].hex() == value.hex()
    assert decode_event(Estimate, payload).volatility.hex() == value.hex()


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_a_value_that_is_not_finite_becomes_null(value):
    payload = encode_event(jump(score=value))
    assert json.loads(payload)["score"] is None
    assert math.isnan(decode_event(Jump, payload).score)


@given(st.binary(), st.integers(0, 200))
def test_damage_is_only_ever_a_value_error(junk, place):
    whole = encode_event(jump())
    try:
        event = decode_event(Jump, whole[:place] + junk + whole[place:])
    except ValueError:
        return
    assert isinstance(event, Jump)


def test_topics():
    topics = Topics("desk/vol/")
    assert topics.of(estimate("BTC/USD")) == "desk/vol/estimates/BTC%2FUSD"
    assert topics.of(jump("a+#")) == "desk/vol/jumps/a%2B%23"
    assert topics.of(covolatility("x/y", "z")) == "desk/vol/covolatility/x%2Fy/z"
    assert Topics().status("main") == "streamvol/status/main"


@pytest.mark.slow
def test_encoding_does_not_wait_for_pydantic():
    code = "import sys, streamvol.protocol.encoding; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
