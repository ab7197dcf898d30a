import io
import math
import re

import pytest
from rich.console import Console

from streamvol.cli import event_text
from streamvol.cli.live_table import LiveTable
from streamvol.cli.watching import show_status
from streamvol.protocol.status import Status, SymbolReport
from tests.support.events import alert, covolatility, estimate, forecast, jump

HOSTILE = "[red]x\x1b[2J:smile:"


def shown(fill, *, terminal=True, width=100, height=24):
    """The lines that are left when the table has closed."""
    output = io.StringIO()
    options = {"width": width, "height": height, "color_system": None, "_environ": {"TERM": "xterm"}}
    with LiveTable(console=Console(file=output, force_terminal=terminal, **options)) as table:
        fill(table)
    last_frame = output.getvalue().rpartition("\x1b[2K")[2]
    return re.sub(r"\x1b\[\?25[hl]", "", last_frame).splitlines()


def adding(*events):
    return lambda table: [table.add(event) for event in events]


def test_a_pipe_gets_every_jump_and_the_newest_values():
    events = estimate(volatility=0.5), jump(), estimate(), covolatility()
    assert shown(adding(*events), terminal=False) == [
        "2024-10-18 12:30:00 UTC  A  jump -42.0 bp  score 9.5  flagged in 12 ticks",
        "2024-10-18 12:30:00 UTC  A  volatility 28.1% (25.0-31.2%)  price 101.250  year 8,773 h",
        "2024-10-18 12:30:00 UTC  A ~ B  correlation +0.62  beta 0.80",
    ]


def test_a_terminal_gets_a_row_for_each_symbol():
    lines = shown(adding(estimate(), jump(), jump(seq=1)))
    assert lines[2].split() == [
        "A",
        "live",
        "12:30:00",
        "101.250",
        "28.1%",
        "8,773",
        "h",
        "25.0-31.2%",
        "2.50",
        "2",
    ]


def test_a_pipe_gets_every_alert_and_the_newest_forecasts():
    events = forecast(move_95=0.5), alert(), forecast(), alert(seq=1, state="cleared", value=0.31)
    assert shown(adding(*events), terminal=False) == [
        "2024-10-18 12:30:00 UTC  A  alert wild raised: volatility 62.0% (level 50.0%)",
        "2024-10-18 12:30:00 UTC  A  alert wild cleared: volatility 31.0% (level 50.0%)",
        "2024-10-18 12:30:00 UTC  A  next 5 min: volatility 28.1%  95% within ±17.0 bp",
    ]


def test_forecasts_and_raised_alerts_get_columns():
    events = estimate(), forecast(), forecast(horizon_s=3600.0, move_95=0.006)
    alerts = alert(rule="gone"), alert(seq=1), alert(seq=2, rule="gone", state="cleared")
    lines = shown(adding(*events, *alerts), width=80)
    assert " ".join(lines[0].split()).endswith("Jumps 95% in 5 min 95% in 1 h Alerts")
    assert " ".join(lines[2].split()) == "A live 28.1% 8,773 h 0 ±17.0 bp ±60.0 bp wild"
    assert "alert gone cleared" in lines[-1]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_hostile_symbol_stays_text(terminal):
    text = "\n".join(shown(adding(estimate(HOSTILE), jump(HOSTILE)), terminal=terminal))
    assert text.count(r"[red]x\x1b[2J:smile:") == 2
    assert "\x1b" not in text


@pytest.mark.parametrize("width", [40, 62, 80, 120])
def test_many_symbols_fit_the_screen(width):
    events = [kind(f"binance:SYMBOL{i:04}") for i in range(1_000) for kind in (estimate, jump)]
    lines = shown(adding(*events), width=width, height=20)
    assert len(lines) < 20
    assert max(map(len, lines)) <= width
    assert "28.1%" in lines[2]
    assert f"and {1_000 - sum('28.1%' in line for line in lines)} more" in lines


def test_states_follow_the_status_and_the_will():
    online = Status(
        "main", "online", symbols={"A": SymbolReport("warming_up", 0.4), "B": SymbolReport("stale")}
    )

    def states(wanted, *statuses):
        memory = {}
        lines = shown(lambda table: [show_status(table, frozenset(wanted), memory, s) for s in statuses])
        return [" ".join(line.split()[:-1]) for line in lines[2:]]

    assert states("", online, Status("other", "offline")) == ["A warm 40%", "B stale"]
    assert states("", Status("main", "online", symbols={"A": SymbolReport("closed")})) == ["A closed"]
    assert states("B", online, Status("main", "offline")) == ["B offline"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(68_123.456, "68,123.46"), (1.08765, "1.08765"), (1.234e-8, "0.0000000123400"), (math.nan, "nan")],
)
def test_prices(value, text):
    assert event_text.price(value) == text
