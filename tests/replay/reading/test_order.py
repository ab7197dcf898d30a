"""Order and duplicates, across the boundaries of blocks."""

import random

import pytest

from streamvol_replay.reading import OutOfOrderError, TickFile
from tests.support.tick_files import ns, rows_of

T = ns("2024-01-02")
TICKS = [("AB"[n % 3 % 2], T + n // 3 * 10**6, n + 1.0) for n in range(400)]

pytestmark = pytest.mark.usefixtures("small_blocks")


def table(ticks):
    return "symbol,time,price\n" + "".join(f"{symbol},{time},{price}\n" for symbol, time, price in ticks)


def table_with_ids(ticks, spell=int):
    return "symbol,time,price,id\n" + "".join(f"{s},{t},{p},{spell(p)}\n" for s, t, p in ticks)


def test_a_shuffled_file_is_sorted_stably_in_bounded_chunks(files):
    shuffled = random.Random(1).sample(TICKS, len(TICKS))
    assert files.read(table(shuffled)) == sorted(shuffled, key=lambda tick: tick[1])
    assert files.report.order == "out of order"
    assert max(map(len, TickFile(files.write(table(shuffled))).chunks())) < 50


def test_ticks_of_one_time_regain_their_order(files):
    assert files.read(table(reversed(TICKS))) == TICKS
    assert files.report.order == "newest first"
    assert files.read(table_with_ids(random.Random(1).sample(TICKS, len(TICKS)))) == TICKS


def test_disorder_in_the_last_row_stops_a_stream_but_not_the_sorted_read(files):
    late = ("A", T - 1, 0.5)
    file = TickFile(files.write(table([*TICKS, late])))
    stream = file.chunks(assume_ordered=True)
    assert rows_of(next(stream))[0] == TICKS[0]
    assert file.report.rows < len(TICKS) / 4
    with pytest.raises(OutOfOrderError):
        list(stream)
    assert [row for chunk in file.chunks() for row in rows_of(chunk)] == [late, *TICKS]
    assert (file.report.rows, file.report.progress) == (len(TICKS) + 1, 1)


@pytest.mark.parametrize("spell", [int, lambda price: f"a-{price}"], ids=["numbers", "text"])
def test_rows_that_repeat_an_id_are_duplicates(files, spell):
    assert files.read(table_with_ids([*TICKS[:300], *TICKS[200:], TICKS[0]], spell)) == TICKS
    assert files.report.skipped == {"duplicate": 101}


@pytest.mark.parametrize("trade_id", [lambda n: 0, lambda n: -1, lambda n: n // 2, lambda n: n % 150 + 1])
def test_different_trades_are_kept_whatever_their_ids(files, trade_id):
    rows = [f"{T + n // 4 * 10**9},{trade_id(n)},10.5,{n + 1}\n" for n in range(400)]
    assert len(files.read("time,trade_id,price,Stück\n" + "".join(rows))) == 400


def test_equal_trades_whose_id_is_zero_are_kept(files):
    rows = [f"{T + n // 2},{n if n < 50 else 0},10.5\n" for n in range(100)]
    assert len(files.read("time,trade_id,price\n" + "".join(rows))) == 100


def test_a_trade_is_known_again_by_all_but_its_receipt(files):
    rows = [(T + n // 2, n // 2 + 1, 201 + n % 2) for n in range(100)]
    lines = (f"{n},{t},{t + n * 10**9},{i},{desk},10.5\n" for n, (t, i, desk) in enumerate(rows + rows[-10:]))
    assert len(files.read("row,time,local_time,id,facility,price\n" + "".join(lines))) == 100
    assert files.report.skipped == {"duplicate": 10}


def test_equal_rows_without_an_id_are_distinct_trades(files):
    assert files.read(table(TICKS[:1] * 3)) == TICKS[:1] * 3
    assert len(files.read(f"time,price,id\n{T},1,5\n{T},1,\n{T},1,\n")) == 3


def test_an_id_belongs_to_a_symbol_a_venue_and_a_day(files):
    rows = [f"A,N,{T},1", f"B,N,{T},1", f"A,P,{T},1", f"A,N,{T + 86_400 * 10**9},1"]
    assert (
        len(files.read("symbol,exchange,time,trade_id,price\n" + "".join(f"{row},9\n" for row in rows))) == 4
    )


def test_an_id_of_the_instrument_is_not_taken_for_that_of_a_trade(files):
    assert files.read(table_with_ids(TICKS, lambda price: 7)) == TICKS
    assert "not used to find duplicates" in files.report.assumptions[0]
