"""A feed whose venue is known brings its calendar."""

from contextlib import closing

import pytest

from streamvol.engine import settings as engine_settings
from streamvol.runners.daemon.dry_run import dry_run
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.feeds import VENUES
from tests.support.daemon import library, market, part
from tests.support.state_fixture import crash, feed, open_state

NEW_YORK = "America/New_York"


def estimator_for(symbol, **settings):
    return load_settings(**settings).engine.estimator_for(symbol)


@pytest.mark.parametrize(
    ("symbol", "calendar"),
    [
        *((f"{name}:A", "24/7" if venue.trades_all_day else "XNYS") for name, venue in VENUES.items()),
        *((f"databento:{dataset}:A", "XNYS") for dataset in ("XNAS.ITCH", "XNYS.PILLAR", "EQUS.MINI")),
        *((f"databento:{dataset}:A", None) for dataset in ("GLBX.MDP3", "OPRA.PILLAR", "OCEA.MEMOIR")),
        *((symbol, None) for symbol in ("AAPL", "okx", "my-alpaca:A")),
    ],
)
def test_each_venues_calendar(symbol, calendar):
    assert estimator_for(symbol).calendar == calendar


def test_the_users_hours_overrule_it_and_a_zone_alone_does_not():
    hours = {"trading_hours": "04:00-20:00", "tz": NEW_YORK}
    for settings in ({"estimator": hours}, {"overrides": {"alpaca:*": hours}}):
        chosen = estimator_for("alpaca:A", **settings)
        assert (chosen.calendar, chosen.trading_hours) == (None, "04:00-20:00")
    assert estimator_for("okx:A", estimator={"calendar": "XLON"}).calendar == "XLON"
    share, coin = (estimator_for(s, estimator={"tz": "Asia/Tokyo"}) for s in ("alpaca:A", "okx:A"))
    assert (share.calendar, share.zone.key) == ("XNYS", NEW_YORK)
    assert (coin.calendar, coin.zone.key) == ("24/7", "Asia/Tokyo")


def test_a_share_has_the_exchanges_year_from_its_first_estimate(tmp_path):
    with closing(open_state(tmp_path)) as durable:
        feed(durable, market("alpaca:A"))
        estimate = durable.engine.instruments["alpaca:A"].estimate
    assert estimate.seconds_per_year == pytest.approx(252 * 6.5 * 3600, rel=0.02)


@pytest.mark.parametrize("symbol", ["alpaca:A", "binance:A"])
def test_a_symbol_that_was_stored_without_its_calendar_goes_on_as_it_was(symbol, tmp_path, monkeypatch):
    day = market(symbol)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(engine_settings, "venue_calendar", lambda _: None)
        with closing(open_state(tmp_path / "state")) as durable:
            feed(durable, part(day, 0, 1_000))
        feed(durable := open_state(tmp_path / "state"), part(day, 1_000, 2_000))
        state_dir = crash(durable, tmp_path / "crashed")
    dry_run(load_settings(state_dir=state_dir, listen="127.0.0.1:0"))
    with closing(open_state(state_dir)) as durable:
        feed(durable, part(day, 2_000))
        assert durable.engine.instruments[symbol].estimate == library(day)[0][-1]
    with pytest.raises(StreamvolError, match="adopt-settings"):
        open_state(state_dir, estimator={"block_ticks": 8})
