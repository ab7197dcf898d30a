import json
import math
from dataclasses import replace

import pytest

from streamvol.core.book_events import CommonJump, Risk
from streamvol.protocol.encoding import encode_event, encode_forecasts
from streamvol.protocol.positions import decode_positions
from streamvol.protocol.schemas import decode_event, decode_risks
from streamvol_connectors.errors import InputError
from tests.streamvol.protocol.test_schemas import validate

RISK = Risk("desk", 10**18, 300.0, 10.0, 16.0, 27.0, 35.0, {"A": 12.0, "B/C": -2.0}, {"D": "unknown"})
JUMP = CommonJump(3, 10**18, 10**18 + 1, {"A": 0.01, "B": -0.02}, {"A": [0], "B": [4, 5]}, 9)


def test_risks_and_common_jumps_fit_their_schemas_and_read_back():
    validate("risk", json.loads(encode_event(RISK)))
    validate("common_jump", json.loads(encode_event(JUMP)))
    assert decode_risks(encode_forecasts([RISK, RISK])) == [RISK, RISK]
    assert decode_event(CommonJump, encode_event(JUMP)) == JUMP


def test_an_unknown_risk_is_null():
    payload = encode_forecasts([replace(RISK, sd=math.nan)])
    assert json.loads(payload)[0]["sd"] is None
    assert math.isnan(decode_risks(payload)[0].sd)


def test_positions_may_come_with_other_fields_and_a_byte_order_mark():
    assert decode_positions(b'\xef\xbb\xbf{"at": 1, "positions": {"IBM": 2e6}}') == {"IBM": 2e6}


@pytest.mark.parametrize(
    "payload",
    [b"{", b"\xff", b"[]", b'{"IBM": 1}', b'{"positions": {"IBM": 1, "IBM": 2}}', b'{"positions": {"": 1}}'],
)
def test_bad_positions_are_refused_without_quoting_them(payload):
    with pytest.raises(InputError) as refusal:
        decode_positions(payload.replace(b"IBM", b"SECRET"))
    assert "SECRET" not in str(refusal.value)
