"""The packets that we read and write ourselves, against the bytes of the MQTT 5.0 standard."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.mqtt.packets import Message, puback, read_publish, retained_publish


def test_a_repeated_message_of_qos_1_with_a_subscription_identifier():
    body = b"\x00\x03a/b" + b"\x01\x02" + b"\x02\x0b\x01" + b"{}"
    assert read_publish(0x3A, body, True) == Message("a/b", b"{}", 258, True, False, True)


def test_what_we_write():
    assert retained_publish("a/b", b"x" * 200, True) == b"\x31\xce\x01\x00\x03a/b\x00" + b"x" * 200
    assert retained_publish("a/b", b"", False) == b"\x31\x05\x00\x03a/b"
    assert puback(258) == b"\x40\x02\x01\x02"


@given(st.integers(0x30, 0x3F), st.binary(max_size=4), st.binary(max_size=40), st.booleans())
def test_arbitrary_bytes_are_a_message_or_malformed(flags, topic, rest, version_5):
    for body in (rest, len(topic).to_bytes(2) + topic + rest):
        with suppress(ValueError):  # which ends the connection
            message = read_publish(flags, body, version_5)
            assert body.endswith(message.payload)
            assert 0 <= message.packet_id <= 0xFFFF
