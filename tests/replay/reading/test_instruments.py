"""Several instruments are never read as one without a word, and one is never split."""

import numpy as np
import pytest

from streamvol_replay.reading import OutOfOrderError, TickFile
from tests.support.tick_files import csv, ns, walk

T = ns("2024-03-14T14:00")
SECOND = 10**9


def mixed(levels, count=240, shares=None):
    """(name, time, price) of instruments that trade side by side."""
    names = np.random.default_rng(1).choice(list(levels), count, p=shares).tolist()
    prices = {name: walk(count, level, seed) for seed, (name, level) in enumerate(levels.items())}
    return [(name, T + n * SECOND, prices[name][n]) for n, name in enumerate(names)]


@pytest.mark.parametrize("arrange", [list, sorted], ids=["by time", "in blocks"])
@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("Arvopaperi", {"NOKIA": 13, "KONE": 170, "UPM": 31}),
        ("หลักทรัพย์", {"PTT": 100, "AOT": 101.5}),
        ("kod", {"600519": 1700, "000001": 13}),
        ("stock_id", {"1": 50, "2": 80}),
        ("vto", {"202403": 100, "202406": 100.8}),
        ("銘柄コード", {"7203": 100, "6758": 100}),
    ],
)
def test_a_symbol_column_is_found_whatever_its_name(files, header, levels, arrange):
    ticks = mixed(levels)
    assert files.read(csv(f"{header},time,price", arrange(ticks))) == ticks


@pytest.mark.parametrize("later", ["in a block", "side by side", "afterwards"])
def test_a_second_instrument_is_found_beyond_the_first_rows(files, later):
    first = [("AAA", T - (1100 - n) * SECOND, price) for n, price in enumerate(walk(1100, 100))]
    rest = mixed({"BBB": 330} if later == "afterwards" else {"AAA": 100, "BBB": 330})
    text = csv("papier,time,price", first + (sorted(rest) if later == "in a block" else rest))
    assert files.read(text) == first + rest
    assert "papier was taken as the symbol" in files.report.guesses[0]
    assert {symbol for symbol, *_ in files.read(text, symbol="BBB")} == {"BBB"}


def test_a_stream_that_has_begun_is_stopped_when_a_second_instrument_comes(files, small_blocks):
    ticks = [("AAA" if n < 1050 else "BBB", T + n, 100 if n < 1050 else 330) for n in range(1100)]
    with pytest.raises(OutOfOrderError):
        list(TickFile(files.write(csv("papier,time,price", ticks))).chunks(assume_ordered=True))


@pytest.mark.parametrize("arrange", [list, sorted], ids=["by time", "in blocks"])
@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("expiry", {"202403": 100, "202406": 100}),
        ("限月", {"202403": 100, "202406": 100.8}),
        ("lejárat", {"2024-03-15": 100, "2024-06-21": 100.8}),
        ("contract", {"H4": 100, "M4": 100}),
        ("strike", {"102.5": 41, "105.0": 25}),
        ("K", {"4000": 41, "4100": 25, "4200": 12}),
        ("type", {"C": 41, "P": 40}),
    ],
)
def test_contracts_under_one_root_are_refused_by_their_column(files, header, levels, arrange):
    ticks = mixed(levels)
    text = csv(f"symbol,{header},time,price", [("ZZ", *tick) for tick in arrange(ticks)])
    assert f"--symbol-column symbol,{header}" in files.refusal(text)
    assert files.read(text, symbol_column=f"symbol,{header}") == [(f"ZZ.{s}", t, p) for s, t, p in ticks]
    assert len(files.read(text, symbol_column="symbol")) == len(ticks)
    assert header in files.report.warnings[0]


def test_two_unknown_columns_may_part_the_prices_together(files):
    ticks = mixed({"4000,call": 90, "4000,put": 20, "4100,call": 45, "4100,put": 60})
    message = files.refusal(csv("symbol,kk,art,time,price", [("ZZ", *tick) for tick in ticks]))
    assert "symbol,kk,art" in message or "symbol,art,kk" in message


@pytest.mark.parametrize("arrange", [list, sorted], ids=["by time", "in blocks"])
@pytest.mark.parametrize("levels", [{"A": 13, "B": 1700}, {"A": 100, "B": 101}, {"A": 10, "B": 20, "C": 45}])
def test_leaps_that_no_column_explains_are_refused(files, levels, arrange):
    ticks = mixed(levels)
    text = csv("time,price", [tick[1:] for tick in arrange(ticks)])
    assert "leap between levels" in files.refusal(text)
    assert files.prices(text, leaps="keep") == [price for *_, price in ticks]
    assert "leap between levels" in files.refusal(
        csv("time,bid,ask", [(t, p, p + 0.01) for _, t, p in ticks])
    )


@pytest.mark.parametrize("level", [101, 105, 130, 400])
@pytest.mark.parametrize(("run", "share"), [(1, 0.05), (10, 0.5), (10, 0.1), (60, 0.5)])
def test_a_second_instrument_is_noticed_in_bursts_and_in_the_middle_of_a_file(files, level, run, share):
    is_other = np.repeat(np.random.default_rng(5).random(3000 // run) < share, run)
    prices = np.where(np.pad(is_other, 1500), walk(6000, level, seed=1), walk(6000))
    assert "leap" in files.refusal(csv("time,price", zip(range(T, T + 6000), prices, strict=True)))


def test_bad_prints_and_jumps_are_no_second_instrument(files):
    rng = np.random.default_rng(6)
    is_rare, sizes = rng.random(6000) < 0.005, rng.normal(0, 0.02, 6000)
    for factor in (np.exp(is_rare * sizes), np.where(is_rare, 100, 1), np.exp(np.cumsum(is_rare * sizes))):
        prices = (walk(6000) * factor).tolist()
        assert files.prices(csv("time,price", zip(range(T, T + 6000), prices, strict=True))) == prices


def test_a_wide_spread_before_the_open_and_a_price_of_one_tick_are_read(files):
    sides = np.random.default_rng(4).integers(0, 2, 1000)
    early = [round(price + (n < 128) * sides[n], 2) for n, price in enumerate(walk(1000))]
    for prices in (early, (0.01 * (1 + sides)).tolist()):
        assert files.prices(csv("time,price", [(T + n, price) for n, price in enumerate(prices)])) == prices


def test_a_leap_as_an_unknown_code_changes_is_refused(files):
    rows = [(T + n * SECOND, p + 5 * (n > 99), "BBB" if n > 99 else "AAA") for n, p in enumerate(walk(200))]
    assert "--symbol-column papier" in files.refusal(csv("time,price,papier", rows))


@pytest.mark.parametrize("levels", [{"ZZA": 20, "ZZB": 140, "ZZC": 610}, {"7203": 13, "6758": 170}])
@pytest.mark.parametrize("arrange", [list, sorted], ids=["by time", "in blocks"])
def test_tickers_may_stand_under_id(files, levels, arrange):
    ticks = mixed(levels)
    assert files.read(csv("id,time,price", arrange(ticks))) == ticks


def test_a_whole_market_is_parted_or_refused(files):
    ticks = mixed({f"S{n}X": 10 + 7 * n for n in range(100)})
    assert files.read(csv("hisse,time,price", ticks)) == ticks
    assert "leap between levels" in files.refusal(csv("time,price", [tick[1:] for tick in ticks]))


def test_a_date_of_delivery_is_not_the_date_of_the_ticks(files):
    ticks = mixed({"2024-03-15": 100, "2024-06-21": 101})
    rows = [(day, "2024-03-14", f"14:{n // 60:02}:{n % 60:02}", p) for n, (day, _, p) in enumerate(ticks)]
    assert files.read(csv("prompt_date,trade_date,time,price", rows)) == ticks


def test_one_level_after_another_is_refused(files, small_blocks):
    text = csv("time,price", [(T + n, 13 if n < 100 else 1700) for n in range(200)])
    assert "leap from 13 to 1700" in files.refusal(text)


def one_instrument():
    rng, calm = np.random.default_rng(2), np.array(walk(400))
    some, side = rng.random(400) < 0.04, rng.integers(0, 2, 400)
    wild = 100 + rng.normal(size=400).cumsum()
    late = np.arange(400) > 200
    return {
        "crash": (np.where(late, "halted", "open"), calm * np.where(late, 0.5, 1)),
        "flash crash": (
            rng.choice(["XA", "XB"], 400),
            calm * (1 - 0.3 * np.exp(-(np.arange(-200, 200) ** 2) / 50)),
        ),
        "bad prints": (np.where(some, "Z", "@"), calm * np.where(some, 1.3, 1)),
        "late prints": (np.where(some, "late", "regular"), calm * np.where(some, 1.04, 1)),
        "penny bounce": (np.where(side, "osto", "myynti"), 0.2 + 0.01 * side),
        "wide spread": (np.where(side, "O", "M"), calm + 0.5 * side),
        "lots": (rng.choice([1, 100, 200], 400), calm),
        "rounded change": (np.round(wild - 50), wild),
        "a phase that ends in a crash": (np.where(late, "T2", "T1"), calm * np.where(late, 0.6, 1)),
        "change": (np.round((calm - 100) * 100), 1 + (calm - 100)),
    }


@pytest.mark.parametrize("name", one_instrument())
@pytest.mark.parametrize("has_symbol", [False, True])
def test_one_instrument_stays_one(files, name, has_symbol):
    marks, prices = one_instrument()[name]
    rows = [("ABC", T + n * SECOND, round(prices[n], 2), marks[n]) for n in range(400)]
    text = (
        csv("symbol,time,price,xx", rows) if has_symbol else csv("time,price,xx", [row[1:] for row in rows])
    )
    assert files.read(text) == [row[:3] for row in rows]


@pytest.mark.parametrize("marks", [{"0": 100, "35": 135}, {"1": 60, "30": 100}])
def test_wide_and_common_leaps_are_refused_though_their_column_could_be_a_size(files, marks):
    text = csv("xx,time,price", ticks := mixed(marks))
    assert "--symbol-column xx" in files.refusal(text)
    assert files.read(text, leaps="keep") == [("ABC", *tick[1:]) for tick in ticks]


def test_a_gap_overnight_needs_no_word(files):
    rows = [
        (T + n * SECOND + (n > 99) * 86_400 * SECOND, p * (1 + (n > 99) / 4)) for n, p in enumerate(walk(200))
    ]
    files.read(csv("time,price", rows))
    assert files.report.notes() == []


def test_stub_quotes_do_not_make_a_symbol_of_their_size(files):
    rows = [(T + n, p / 2 if n % 3 else p, p + 0.1, 1 if n % 3 else 30) for n, p in enumerate(walk(120))]
    assert {symbol for symbol, *_ in files.read(csv("time,bid,ask,määrä", rows))} == {"ABC"}


@pytest.mark.parametrize(("bid", "ask"), [(0.01, None), (None, 199_999.99), (88, None), (0.01, 199_999.99)])
def test_a_stub_does_not_move_the_mid(files, small_blocks, bid, ask):
    quotes = [(T + n * SECOND, p, p + 0.02) for n, p in enumerate(walk(400))]
    stubs = {*range(50, 130), *range(200, 400, 7)}
    rows = [(t, bid or b, ask or a) if n in stubs else (t, b, a) for n, (t, b, a) in enumerate(quotes)]
    mids = [b + 0.01 for n, (_, b, _) in enumerate(quotes) if not (bid and ask and n in stubs)]
    assert files.prices(csv("time,bid,ask", rows)) == pytest.approx(mids, abs=1e-9)
    assert files.prices(csv("time,bid,ask", rows), leaps="keep") == [(b + a) / 2 for _, b, a in rows]


def test_stubs_before_the_first_true_quote_give_no_price(files):
    rows = [(T + n * SECOND, p if n >= 30 else 0.01, p + 0.02) for n, p in enumerate(walk(100))]
    assert files.prices(csv("time,bid,ask", rows)) == [(b + a) / 2 for _, b, a in rows[30:]]


def test_a_spread_that_is_always_wide_is_no_stub(files):
    assert (
        len(files.read(csv("time,bid,ask", [(T + n, 0.05, 0.06 + 0.01 * (n % 3)) for n in range(90)]))) == 90
    )


def test_one_side_that_leaps_by_less_than_a_stub_is_refused(files):
    rows = [(T + n, p * (0.93 if n % 3 else 1), p + 0.02) for n, p in enumerate(walk(120))]
    assert "only the ask is calm" in files.refusal(csv("time,bid,ask", rows))


@pytest.mark.parametrize("header", ["time,price,code\n", ""])
def test_codes_that_share_one_price_are_no_symbols(files, header):
    codes = np.random.default_rng(3).choice(["AT", "OB", "UT"], 200)
    rows = "".join(f"{T + n},{price},{codes[n]}\n" for n, price in enumerate(walk(200)))
    assert {symbol for symbol, *_ in files.read(header + rows)} == {"ABC"}
