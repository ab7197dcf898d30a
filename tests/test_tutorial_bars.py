"""The tutorial on bars, run as it stands."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.support.cli import streamvol_here

TUTORIAL = (Path(__file__).parents[1] / "docs/tutorial-bars.md").read_text().replace("\\\n", "")


def test_from_a_bar_file_to_fills_and_days(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                assert streamvol_here(*shlex.split(line)[1:]).returncode == 0, line
    assert (tmp_path / "acme.png").read_bytes().startswith(b"\x89PNG")
    known = names["known"]
    assert (known["last_jump_size"] < -0.01).tolist()[:2] == [False, True]
    assert known["move_95_1800"][2] == pytest.approx(1.96 * (1e-4 * 1_800 / 23_400) ** 0.5, rel=0.4)
    assert pd.read_csv("known.csv")["move_95_1800"].tolist() == pytest.approx(known["move_95_1800"].tolist())
    assert len(pd.read_parquet("grid.parquet")) == 5 * 78
    volatility = names["days"]["volatility"]
    assert (volatility.median(), volatility[3]) == pytest.approx((0.15, 0.30), abs=0.025)
    assert "continuous_variance" in capfd.readouterr().out
