"""The same ticks as other programs save them, and with the damage that files come by."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile

import polars as pl
import pytest

from streamvol_connectors.compression import zstd
from streamvol_replay.reading import read_ticks
from tests.support.tick_files import ns

HEADER = "time,symbol,price,size\n"
TICKS = [("Zoë", ns("2024-01-02T10:00:00") + n * 123_000_000, 1234 + n * 7 % 19 / 4) for n in range(150)]
STAMPS = pl.Series([time for _, time, _ in TICKS]).cast(pl.Datetime("ns")).dt.to_string("%F %T%.3f")
BODY = "".join(
    f"{stamp},Zoë,{price},{n + 1}\n" for n, (stamp, (*_, price)) in enumerate(zip(STAMPS, TICKS, strict=True))
)
CLEAN = HEADER + BODY
LINES = CLEAN.splitlines(keepends=True)
FRAME = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
RECORDS = pl.read_csv(CLEAN.encode()).to_dicts()


def zipped(entries):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": zstd.compress(CLEAN[:999].encode()) + zstd.compress(CLEAN[999:].encode()),
    "zip": zipped({"a.csv": CLEAN, "readme.txt": "hello", "__MACOSX/._a.csv": "\0"}),
    "parquet": written(FRAME.write_parquet),
    "arrow": written(FRAME.write_ipc),
}
VARIATIONS = PACKED | {
    "zip of two": zipped(
        {"a.csv": HEADER + "".join(LINES[80:]), "b.csv.gz": gzip.compress("".join(LINES[:80]).encode())}
    ),
    "gzipped parquet": gzip.compress(PACKED["parquet"]),
    "parquet of other types": written(
        FRAME.select(
            pl.col("symbol").cast(pl.Categorical),
            pl.col("price").cast(pl.Decimal(10, 2)),
            date=pl.col("time").dt.date(),
            time=pl.col("time").dt.time(),
            tags=pl.lit([1]),
        ).write_parquet
    ),
    "parquet in a zone": written(
        FRAME.with_columns(
            pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
        ).write_parquet
    ),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json lines of arrays": json.dumps(RECORDS[:70]) + "\n" + json.dumps(RECORDS[70:]),
    "json document": json.dumps({"status": "ok", "trades": RECORDS}, indent=2),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ë", "e\u0308", 5),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": re.sub(r";1(\d{3})\.", r";1.\1,", CLEAN.replace(",", ";")),
    "thousands commas": re.sub(r",1(\d{3}\.\d+)", r',"$1,\1"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "runs of spaces": "  " + CLEAN.replace(",", "    ").replace("\n", " \n  "),
    "spaces and split time": "date " + CLEAN.replace(",", " "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "line break in a cell": CLEAN.replace(",3\n", ',"3\nlots"\n'),
    "stray quotes": CLEAN.replace(",3\n", ',"3\n').replace(",9\n", ',"9\n'),
    "capitals": HEADER.upper() + BODY,
    "no header": BODY,
    "titles": "sep=,\nExported 2024-01-03, 09:00\nRows:,150\n\n" + HEADER + "(UTC),,(USD),(lots)\n" + BODY,
    "blank rows": "".join([*LINES[:9], "\n", "   \n", *LINES[9:], ",,,\n,,,\n\n"]),
    "trailing separators": HEADER + BODY.replace("\n", ",\n"),
    "row names": HEADER + "".join(f"{n},{line}" for n, line in enumerate(LINES[1:], 1)),
    "joined": "".join([*LINES[:60], "\ufeff" + HEADER.upper(), *LINES[60:]]),
    "joined without a line end": "".join(LINES[:60]).rstrip() + HEADER + "".join(LINES[60:]),
    "each line in quotes": re.sub(".+", r'"\g<0>"', CLEAN),
    "header as a comment": "# by numpy\n# " + CLEAN.replace(",", " "),
    "numbered columns": "0,1,2,3\n" + BODY,
    "titles and no header": "Exported by us, with care\nSymbol: Zoë, Rows: many, Day: one, Zone: UTC\n"
    + BODY,
    "currency codes": re.sub(r",(1\d{3}\.\d+)", r",\1 USD", CLEAN),
    "json from jq": "".join(json.dumps(record, indent=2) + "\n" for record in RECORDS),
    "json with lists": "".join(json.dumps(record | {"a": [1, 2], "b": [3, 4]}) + "\n" for record in RECORDS),
    "json columns": json.dumps(pl.DataFrame(RECORDS).to_dict(as_series=False)),
    "json columns by row": json.dumps({key: dict(enumerate(r[key] for r in RECORDS)) for key in RECORDS[0]}),
    "parquet of bytes": written(FRAME.cast({"symbol": pl.Binary}).write_parquet),
    "parquet with a uuid": written(FRAME.with_columns(uuid=pl.lit(b"\xff\x00\xfe")).write_parquet),
    "json in a deep envelope": json.dumps(
        {"id": 2, "time": 1704189999000, "result": {"errors": [{"code": 0}], "page": {"list": RECORDS}}}
    ),
    "json beside a last price": json.dumps({"lastPrice": 5, "edges": [{"node": each} for each in RECORDS]}),
    "json from dotnet": json.dumps(
        [each | {"time": f"/Date({tick[1] // 10**6})/"} for each, tick in zip(RECORDS, TICKS, strict=True)]
    ),
    "json pages": json.dumps([{"items": RECORDS[:70]}, {"items": RECORDS[70:]}], indent=1),
    "json lines of envelopes": "".join(
        json.dumps({"params": {"channel": "x", "fills": RECORDS[n : n + 3]}}) + "\n" for n in range(0, 150, 3)
    ),
    "json names and rows": json.dumps(
        {"data": {"fields": list(RECORDS[0]), "items": [list(record.values()) for record in RECORDS]}}
    ),
    "newest first": HEADER + "".join(reversed(LINES[1:])),
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_a_variation_gives_the_clean_result(files, small_blocks, name):
    assert files.read(VARIATIONS[name], "misleading.txt") == TICKS
    assert files.report.warnings == []


def test_another_code_page_is_announced_and_can_be_named(files):
    content = CLEAN.replace("Zoë", "Сбер").encode("cp1251")
    assert files.read(content, encoding="cp1251")[0][0] == "Сбер"
    files.read(content)
    assert any("--encoding" in note for note in files.report.notes())


@pytest.mark.parametrize(
    ("encoding", "header", "symbol"),
    [
        ("gbk", "时间,证券名称,最新价(元),成交量", "平安银行"),
        ("big5", "成交時間,證券名稱,成交價,成交數量", "台積電"),
        ("shift_jis", "日時,銘柄名,約定値,出来高", "ソニー"),
        ("shift_jis", "time,name,price,約定株数量", "ソニー"),
        ("euc_jp", "日時,銘柄名,約定値,出来高", "ソニー"),
        ("cp949", "체결시간,종목명,체결가,체결량", "삼성전자"),
        ("cp1251", "Время,Инструмент,Цена,Объём", "Сбер"),
        ("utf-8", "时间,证券代码,成交价,成交量", "000001"),
    ],
)
def test_a_header_shows_its_code_page(files, small_blocks, encoding, header, symbol):
    content = f"{header}\n{BODY.replace('Zoë', symbol)}".encode(encoding)
    assert files.read(content, tz="UTC") == [(symbol, *tick[1:]) for tick in TICKS]
    assert files.report.guesses == []


def test_a_refusal_of_garbled_names_points_to_the_encoding(files):
    assert "--encoding" in files.refusal("time,τιμή,κλείσιμο\n1704189600,1.5,1.6\n".encode("cp1253"))


def test_the_library_warns_of_each_guess(files):
    with pytest.warns(UserWarning, match="overrules") as caught:
        read_ticks(files.write(BODY.encode("cp1252")))
    flags = {re.search("--[a-z-]+", str(warning.message))[0] for warning in caught}
    assert flags == {"--encoding", "--time-column", "--symbol-column", "--price-column", "--tz"}


def test_aligned_text_may_have_blanks_and_spaces_in_a_column_that_is_not_used(files):
    conditions = ["F", "", "F I", "I", "", "4 I"] * 25
    rows = [f"{t}  N  {s}  {c:4} 5  {p}\n" for (s, t, p), c in zip(TICKS, conditions, strict=True)]
    no_symbol, no_price = f"{TICKS[0][1]}  N    F  5  9\n", f"{TICKS[0][1]}  N  Zoë  F  5\n"
    assert files.read("".join(["time ex symbol cond size price\n", *rows, no_symbol, no_price])) == TICKS
    assert files.report.skipped == {"malformed": 2}


def test_one_comma_before_three_digits_is_ambiguous(files):
    text = "time\tprice\n1704189600\t1,234\n1704189601\t1,235\n"
    assert "--decimal" in files.refusal(text)
    assert files.prices(text, decimal="comma") == [1.234, 1.235]
    assert files.prices(text, decimal="point") == [1234, 1235]
    assert files.prices(text + "1704189602\t1,24\n") == [1.234, 1.235, 1.24]


@pytest.mark.parametrize("name", PACKED)
def test_a_cut_off_archive_is_refused(files, name):
    assert "cut off" in files.refusal(PACKED[name][:-30])


@pytest.mark.parametrize(
    "end", ["2024-01-02 10:0", "2024-01-02 10:01:00.000,Zoë,12", '{"time": "2024-01-02 10:01", "pri']
)
def test_a_cut_off_last_line_is_left_out_and_reported(files, end):
    content = (VARIATIONS["json lines"] if end[0] == "{" else CLEAN) + end
    assert files.read(content) == TICKS
    assert files.report.skipped == {"cut_off": 1}
    with pytest.warns(UserWarning, match="cut off"):
        read_ticks(files.write(content), tz="UTC")


@pytest.mark.parametrize("stump", ["", "1", "12", "123", "1234", "1234.", "1234.5"])
def test_a_price_cut_short_is_never_a_tick(files, stump):
    text = "time,price\n" + "".join(f"{time},{price:.2f}\n" for _, time, price in TICKS)
    assert len(files.read(f"{text}{TICKS[-1][1]},{stump}")) == len(TICKS)
    assert files.report.skipped == {"cut_off": 1}


def test_bad_rows_are_counted_by_reason(files):
    stamp = "2024-01-02 10:00:05"
    bad = [f"{stamp},Zoë,{price},1\n" for price in ("0", "-1", "nan", "inf", "", "#N/A")]
    bad += ["soon,Zoë,1,1\n", "2024-02-30 10:00:00,Zoë,1,1\n", f"{stamp},,1,1\n", f"{stamp},Zoë,1,234.5,1\n"]
    assert files.read("".join(LINES[:40] + bad + LINES[40:])) == TICKS
    assert files.report.skipped == {"bad_price": 6, "bad_time": 2, "bad_symbol": 1, "malformed": 1}
    assert "'#N/A'" in " ".join(files.report.warnings)


def test_quotes_give_the_mid_even_when_crossed(files):
    text = "time,ask,bid\n1704189600,11,10\n1704189601,10,12\n1704189602,0,12\n1704189603,,12\n"
    assert files.prices(text) == [10.5, 11]
    assert files.report.skipped == {"bad_price": 2}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)) * 4, "not text"),
        ("<!DOCTYPE html><p>404, 1, 2", "HTML"),
        (zipped({"[Content_Types].xml": ""}), "save the sheet as CSV"),
        (CLEAN + "time,symbol,size,price\n" + BODY, "columns change"),
        (HEADER + BODY.replace(".", ","), "4 names"),
        ("time,price\n1704189600,0\n", "1 bad_price"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_a_file_without_ticks_is_refused_with_the_cause(files, content, words):
    assert words in files.refusal(content)


@pytest.mark.parametrize("around", ["```json\n{}\n```\n", "// trades\n{}"])
def test_a_json_document_may_have_a_fence_a_comment_or_a_blank_symbol(files, around):
    document = json.dumps({"symbol": "", "trades": [{"time": 1704189600, "price": 7}]}, indent=1)
    assert files.read(around.format(document)) == [("ABC", 1704189600 * 10**9, 7)]
