"""The hours that are kept on disk are never other than the library's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import exchange_calendars
import pytest

ASK = """
import sys
from streamvol.core.calendars import ExchangeCalendar
hours = ExchangeCalendar.named("nyse")
print(hours.zone, hours.year_seconds, hours.schedule(range(16_000, 16_400)).tolist())
print("exchange_calendars" in sys.modules)
"""
REGISTER = """
import exchange_calendars
from exchange_calendars.exchange_calendar_xlon import XLONExchangeCalendar
exchange_calendars.register_calendar_type("XNYS", XLONExchangeCalendar, force=True)
"""


@pytest.mark.slow
def test_the_cache_spares_the_import_until_anything_changes(tmp_path):
    library = tmp_path / "exchange_calendars"
    shutil.copytree(Path(exchange_calendars.__file__).parent, library)
    places = {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def ask(first=""):
        command = [sys.executable, "-c", first + ASK]
        return subprocess.check_output(command, env=os.environ | places, text=True).splitlines()

    hours, imported = ask()
    assert (hours.split()[0], imported) == ("America/New_York", "True")
    assert ask(REGISTER)[0].startswith("Europe/London")
    assert ask() == [hours, "False"]

    for path in tmp_path.glob("streamvol/calendars/*"):
        path.write_text(path.read_text().replace("34200", "36000"))
    assert ask() == [hours, "True"]

    source = library / "exchange_calendar_xnys.py"
    source.write_text(source.read_text().replace("time(9, 30)", "time(9, 45)"))
    assert ask()[0] != hours
