"""The shipped dashboard and alert rules, against a real Prometheus."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from streamvol_connectors.source import TickBatch
from tests.support.cli import free_port
from tests.support.daemon import library
from tests.support.in_process import Listed, aside, embedded, eventually
from tests.support.market import clock, walk

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("promtool"), reason="install prometheus to test against it"),
]

CONFIG = Path(__file__).parents[5] / "config"
RULES = CONFIG / "prometheus-rules.yml"
PANELS = json.loads((CONFIG / "grafana-dashboard.json").read_text())["panels"]


@contextmanager
def prometheus(folder, target_url):
    """Yields a function that asks its API, and gives None until it answers."""
    address = f"127.0.0.1:{free_port()}"
    settings = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
        "rule_files": [str(RULES)],
        "scrape_configs": [
            {"job_name": "streamvol", "static_configs": [{"targets": [urlsplit(target_url).netloc]}]}
        ],
    }
    (folder / "prometheus.yml").write_text(json.dumps(settings))

    def ask(route, **parameters):
        url = f"http://{address}/api/v1/{route}?{urlencode(parameters)}"
        with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=60) as reply:
            return json.load(reply)["data"]

    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"
    with subprocess.Popen(["prometheus", *flags, "--log.level=warn"], cwd=folder) as server:
        try:
            yield ask
        finally:
            server.kill()


async def test_every_panel_and_rule_has_data_and_a_stopped_feed_takes_its_numbers_away(tmp_path):
    price = walk(60_000)
    price[[10, 20]] = np.nan
    days, more = TickBatch("BTC/USD", clock(60_000, 5), price), asyncio.Event()  # enough to learn the usual
    source = Listed(days, TickBatch.single("NEW", days.time_ns[-1], 1.0), more)
    async with embedded(source, http="127.0.0.1:0", durability="off", stale_seconds=1e6) as daemon:
        with prometheus(tmp_path, daemon.http_url) as ask:

            def values(query):
                query = query.replace("$symbol", "BTC/USD|NEW").replace("$__rate_interval", "1m")
                return [float(row["value"][1]) for row in (ask("query", query=query) or {}).get("result", ())]

            empty = [target["expr"] for panel in PANELS for target in panel["targets"]]

            def all_have_data():
                empty[:] = [query for query in empty if not values(query)]
                return not empty

            await eventually(all_have_data, lambda: empty)
            newest, (_, later) = library(days)[0][-1], daemon.view.forecasts("BTC/USD")
            assert await aside(values, "streamvol_volatility_high") == [newest.volatility_high]
            assert await aside(values, 'streamvol_forecast_touch_99{horizon_s="1800"}') == [later.touch_99]

            rules = [rule for group in (await aside(ask, "rules"))["groups"] for rule in group["rules"]]
            named = {name for rule in rules for name in re.findall(r"streamvol_\w+", rule["query"])}
            assert named - set(await aside(ask, "label/__name__/values")) == {"streamvol_consumer_lag"}
            assert not [rule["name"] for rule in rules if rule["alerts"] or rule["health"] == "err"]

            await daemon.reload(daemon.settings.model_copy(update={"stale_seconds": 0.1}))
            await eventually(lambda: len(values('ALERTS{alertname="StreamvolSymbolStale"}')) == 2)
            assert not await aside(values, '{__name__=~"streamvol_(volatility|forecast|price).*"}')
            assert await aside(values, "streamvol_estimate_age_seconds > 0")


# For each rule, series as in promtool's tests: calm for 20 minutes, and then in trouble for 20.
TROUBLES = {
    "Down": {'up{job="streamvol"}': "1x20 0x20"},
    "NotReady": {"streamvol_ready": "1x20 0x20"},
    "Behind": {'streamvol_queue_depth{queue="inbox"}': "50x20 3000x20"},
    "Undelivered": {'streamvol_queue_depth{queue="outbox"}': "0x20 1x20"},
    "NotificationsLost": {'streamvol_notifications_total{outcome="abandoned"}': "3x20 4+1x20"},
    "SymbolStale": {'streamvol_state{state="stale"}': "_x21 1x20", 'streamvol_state{state="closed"}': "1x40"},
    "TicksLost": {"streamvol_gaps_total": "3x20 4+1x20"},
    "TicksDropped": {"streamvol_drops_total": "0+1x20 40+20x20", "streamvol_ticks_total": "0+1000x41"},
    "SymbolsRefused": {"streamvol_source_refused_symbols": "0x20 1x20"},
    "VolatilityHigh": {"streamvol_volatility_low": "0.3x20 0.5x20", "streamvol_usual_volatility": "0.2x41"},
    "Jump": {"streamvol_jumps_total": "3x20 4+1x20"},
}


def test_each_rule_fires_in_its_own_trouble_alone(tmp_path):
    assert re.findall(r"alert: Streamvol(\w+)", RULES.read_text()) == list(TROUBLES)
    firing = 'count by (alertname) (ALERTS{alertstate="firing"})'
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [
                {"expr": firing, "eval_time": "20m", "exp_samples": []},
                {
                    "expr": firing,
                    "eval_time": "40m",
                    "exp_samples": [{"labels": f'{{alertname="Streamvol{rule}"}}', "value": 1}],
                },
            ],
        }
        for rule, series in TROUBLES.items()
    ]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    result = subprocess.run(
        ["promtool", "test", "rules", "tests.yml"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, "SUCCESS" in result.stdout) == (0, True), result.stdout + result.stderr
