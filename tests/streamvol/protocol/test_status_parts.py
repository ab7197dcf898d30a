import json
from dataclasses import replace

import pytest

from streamvol.protocol.schemas import decode_status
from streamvol.protocol.status import Status, SymbolReport
from streamvol.protocol.status_parts import StatusJoiner, split_status

SYMBOLS = {f'é"{number}': SymbolReport("live", 1.0, number, number) for number in range(300)}
STATUS = Status("main", "online", "2024-10-18T12:30:01Z", SYMBOLS, {"late": 2})


def parts_of(status, max_bytes):
    return [decode_status(payload) for payload in split_status(status, max_bytes, status.symbols)]


def test_a_status_that_fits_has_the_released_fields_and_order():
    (payload,) = split_status(STATUS, 1 << 20, reversed(SYMBOLS))
    assert list(json.loads(payload)) == ["name", "state", "time", "symbols", "drops", "type", "schema"]
    assert list(json.loads(payload)["symbols"]) == list(SYMBOLS)


@pytest.mark.parametrize("max_bytes", [350, 1_000, 20_000])
def test_the_parts_fit_and_join_in_any_order(max_bytes):
    payloads, joiner = split_status(STATUS, max_bytes, reversed(SYMBOLS)), StatusJoiner()
    assert max(map(len, payloads)) <= max_bytes
    assert 'é"299' in json.loads(payloads[0])["symbols"]
    *early, last = [joiner.add(decode_status(payload)) for payload in reversed(payloads)]
    assert (any(early), last) == (False, STATUS)


def test_parts_that_an_earlier_status_left_behind_are_passed_over():
    joiner, will = StatusJoiner(), Status("main", "offline")
    left_behind = parts_of(STATUS, 1_000)[1:]
    assert joiner.add(will) == will
    assert not any(map(joiner.add, left_behind))
    newer = replace(STATUS, time="2024-10-18T12:31:00Z", drops={})
    assert list(filter(None, map(joiner.add, parts_of(newer, 10_000)))) == [newer]
