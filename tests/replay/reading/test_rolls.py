"""The step from one contract to the next is no return: the ticks give what those of one contract would."""

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol.cli.file_flags import FileFlags, load_ticks
from streamvol_replay.opening import merge_files
from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import OutOfOrderError, TickFile
from tests.support.backfill import backfill_here, results
from tests.support.tick_files import csv, ns, walk

T = ns("2024-03-14T14:00")
SECOND = 10**9
DAY = 86_400 * SECOND


def rolling(contracts, count=1500, symbol="ZZ"):
    """Rows of `contracts`, a name for each premium, in turn; and the last one's prices throughout."""
    spot, each = np.array(walk(count)), count // len(contracts)
    spot[each::each] = spot[each - 1 : -1 : each]
    names, premiums = (np.repeat(list(part), each) for part in (contracts, contracts.values()))
    rows = [(symbol, names[n], T + n * SECOND, spot[n] * premiums[n]) for n in range(count)]
    return rows, pytest.approx(spot * premiums[-1], rel=1e-12)


@pytest.mark.parametrize("arrange", [list, reversed])
@pytest.mark.parametrize(
    ("header", "contracts"),
    [
        ("instrument_id", {"17": 1, "5": 1.008}),
        ("expiry", {"202403": 1, "202406": 1.008, "202409": 0.99}),
        ("front", {"ZZH4": 1, "ZZM4": 1.0003}),
        ("主力", {"zz2405": 1, "zz2410": 0.97}),
    ],
)
def test_earlier_contracts_are_scaled_to_the_newest(files, small_blocks, header, contracts, arrange):
    rows, expected = rolling(contracts)
    text = csv(f"symbol,{header},time,price", arrange(rows))
    prices = files.prices(text)
    assert prices == expected
    assert prices[-1] == rows[-1][-1]
    assert f"where {header} changes" in files.report.guesses[0]
    assert files.prices(text, leaps="keep") == [row[-1] for row in rows]


def test_a_stream_stops_before_the_step(files, small_blocks):
    rows, _ = rolling({"H4": 1, "M4": 1.01})
    prices, file = [], TickFile(files.write(csv("symbol,expiry,time,price", rows)))
    with pytest.raises(OutOfOrderError):
        prices.extend(price for chunk in file.chunks(assume_ordered=True) for price in chunk["price"])
    assert 0 < len(prices) <= 750


def test_both_sides_of_a_quote_are_scaled(files):
    rows, expected = rolling({"H4": 1, "M4": 1.01})
    quotes = [(*row, price * 0.9999, price * 1.0001) for *row, price in rows]
    assert files.prices(csv("symbol,expiry,time,bid,ask", quotes)) == expected


def test_each_symbol_rolls_by_itself(files):
    first, first_prices = rolling({"H4": 1, "M4": 1.01}, symbol="AA")
    second, second_prices = rolling({"H4": 3, "M4": 2.9, "U4": 2.8}, symbol="BB")
    ticks = files.read(csv("symbol,expiry,time,price", sorted(first + second, key=lambda row: row[2])))
    assert [price for symbol, _, price in ticks if symbol == "AA"] == first_prices
    assert [price for symbol, _, price in ticks if symbol == "BB"] == second_prices


@pytest.mark.parametrize(("symbol", "step"), [("AAPL", 1.02), ("ES.c.0", 1)])
def test_an_id_that_changes_overnight_is_a_roll_only_in_a_continuous_symbol(files, symbol, step):
    rows = [(symbol, 17 + day, T + day * DAY + n, 100 + 2 * day) for day in (0, 1) for n in range(20)]
    prices = files.prices(csv("symbol,instrument_id,time,price", rows))
    assert prices[-1] / prices[0] == pytest.approx(step)


@pytest.mark.parametrize(
    "parts",
    [[(0, 500), (500, 1000), (1000, 1500)], [(0, 200), (200, 700), (700, 1500)], [(0, 700), (300, 1500)]],
    ids=["between files", "within files", "in both of two downloads"],
)
def test_rolls_are_followed_through_files(files, parts):
    rows, expected = rolling({"H4": 1, "M4": 1.01, "U4": 1.03})
    paths = [files.write(csv("symbol,expiry,time,price", rows[a:b]), f"{a}.csv") for a, b in parts]
    assert load_ticks(paths, FileFlags())["price"].to_numpy() == expected
    merged = merge_files(paths, ReadOptions())
    assert pl.concat(merged.chunks())["price"].to_numpy() == expected
    assert len(merged.warnings) == 2


def test_two_contracts_at_a_time_are_refused_across_files(files):
    texts = [csv("symbol,expiry,time,price", rolling({name: 1}, 100)[0]) for name in ("H4", "M4")]
    paths = [files.write(text, f"{n}.csv") for n, text in enumerate(texts)]
    with pytest.raises(sv.InputError, match="--symbol-column symbol,expiry"):
        load_ticks(paths, FileFlags())


def test_read_ticks_gives_prices_as_traded_and_estimators_take_the_adjusted(files):
    rows, expected = rolling({"H4": 1, "M4": 1.01}, 4000)
    with pytest.warns(UserWarning, match="rolls at 2024-03-14T14:33:20"):
        ticks = sv.read_ticks(files.write(csv("symbol,expiry,time,price", rows)))
    assert ticks["price"].to_list() == [row[-1] for row in rows]
    assert ticks["adjusted_price"].to_numpy() == expected
    assert len(sv.estimate(ticks["time"], ticks["price"]).jumps) == 1
    fit = sv.estimate(ticks)
    assert len(fit.jumps) == len(sv.SpotVolatility().update_many(ticks).jumps) == 0
    assert fit.integrated_variance == pytest.approx(4000 * 2 / 3 * 1e-8, rel=0.25)


@pytest.mark.parametrize("hindsight", [False, True])
def test_a_backfill_joins_files_that_it_reads_one_by_one(files, hindsight):
    rows, _ = rolling({"H4": 1, "M4": 1.01, "U4": 1.03}, 6000)
    output = files.folder / "out"
    for a, b in (0, 1000), (1000, 3000), (3000, 4000), (4000, 6000):
        path = files.write(csv("symbol,expiry,time,price", rows[a:b]), f"{a}.csv")
        backfill_here(output, path, hindsight=hindsight)
    assert results(output, "jumps").is_empty()
    assert results(output, "estimates")["variance_per_second"].max() < 2e-8
