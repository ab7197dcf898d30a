"""Small files that stand for a great deal are read or refused within a cap on memory."""

import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from streamvol_connectors.compression import zstd
from tests.support.tick_files import csv, ns, walk
from tests.support.workbooks import ods, xlsb

T = ns("2024-03-14T14:00") // 10**6
TICKS = [(T + 1001 * n, price) for n, price in enumerate(walk(2000))]
ROWS = [("time", "price"), *TICKS]
CAPPED_READER = """
import resource, sys, warnings
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
warnings.simplefilter("ignore")
import streamvol as sv
for path in sys.argv[1:]:
    try:
        print(sv.read_ticks(path)["price"].to_list())
    except sv.InputError as error:
        print(error)
"""


def workbook(*strays):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(ROWS):
            sheet.write_row(place, 0, row)
        for row, column in strays:
            sheet.write(row, column, "x")
    return content.getvalue()


def hundred_gigabytes(start, line):
    frame = zstd.compress(line * (10**7 // len(line)))
    return zstd.compress(zstd.compress(start) + frame * 10_000)


def zipped(**entries):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        for name, data in entries.items():
            archive.writestr(name, data)
    return content.getvalue()


def parquet_of_repeats():
    pl.select(time=pl.repeat(T + 1, 10**7), price=1.5).write_parquet(
        content := io.BytesIO(), row_group_size=10**7
    )
    return content.getvalue()


def json_lines(extra):
    return "\n".join(f'{{"time":{t},"price":{p},"x":{extra(n)}}}' for n, (t, p) in enumerate(TICKS))


@pytest.mark.slow
def test_under_a_cap_of_one_gibibyte(files):
    whole, row = str([price for _, price in TICKS]), f"{T + 1},1.5\n".encode()
    deep = '{"a":' * 900 + "[[1]]" + "}" * 900
    cases = [
        (workbook((1_048_575, 25)), whole),
        (workbook((1_048_575, 16_383)), whole),
        (workbook((0, 16_383), (500_000, 0)), whole),
        (workbook(*((3000 + n, n) for n in range(16_000))), "mostly empty"),
        (ods(ROWS), whole),
        (ods(ROWS, stray=(1_048_575, 25)), "stray cell"),
        (xlsb(ROWS), whole),
        (xlsb(ROWS, stray=(1_048_575, 16_383)), "stray cell"),
        (Path(__file__).with_name("stray_cell.xls").read_bytes(), "stray cell"),
        (hundred_gigabytes(b"time,price\n", row), "1,000 times its size"),
        (hundred_gigabytes(b"time,price\n" + row * 2000, b"\n"), "1,000 times its size"),
        (zipped(**{f"d{n}": hundred_gigabytes(b"time,price\n", row) for n in range(2)}), "times its size"),
        (parquet_of_repeats(), "repeats"),
        (json_lines(lambda n: json.dumps({f"k{n}": {f"j{n}_{m}": m for m in range(30)}})), whole),
        (deep, "nested over 32 deep"),
        ("[\n" * 900 + "1" + "]\n" * 900, "nested over 32 deep"),
        (json_lines(lambda n: deep), "nested over 32 deep"),
        (json_lines(lambda n: 1) + "\n" + deep + "\n", whole),
        (csv("time,price" + "".join(f",c{n}" for n in range(20_000)), [TICKS[0] * 10_001] * 3), "columns"),
    ]
    paths = [files.write(content, f"ABC_{n}") for n, (content, _) in enumerate(cases)]
    command = [sys.executable, "-c", CAPPED_READER, *paths]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"POLARS_MAX_THREADS": "2"}
    )
    assert done.returncode == 0, done.stderr
    for line, (_, expected) in zip(done.stdout.splitlines(), cases, strict=True):
        assert expected in line
