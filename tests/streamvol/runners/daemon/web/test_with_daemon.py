"""The page in Chromium while a day is replayed through the broker into `streamvol run`."""

import polars as pl
import pytest
from playwright.async_api import expect

import streamvol as sv
from streamvol_connectors.mqtt import Broker, publish_ticks
from streamvol_replay.source import ReplaySource
from tests.support.browser import charted_prices, chromium, new_page
from tests.support.cli import free_port
from tests.support.daemon import Running

SYMBOL, OTHER = "<img src=x onerror=alert(1)>", "BTC/USD"


async def shows_a_direct_run(page, ticks):
    own = ticks.filter(pl.col("symbol") == SYMBOL)
    direct = sv.SpotVolatility().update_many(own["time"], own["price"])
    estimates = direct.estimates
    ends = (estimates["price"][0], estimates["price"][-1])
    prices = await charted_prices(page, lambda p: len(p) > 50 and (p[0], p[-1]) == ends)
    assert set(prices) <= set(estimates["price"])
    await expect(page.locator("[data-figure=volatility]")).to_have_text(
        f"{100 * estimates['volatility'][-1]:#.3g}%"
    )
    await expect(page.locator("#jumps tbody tr")).to_have_count(len(direct.jumps))
    return direct


@pytest.mark.slow
async def test_a_replay_a_crash_and_the_same_day_again(tmp_path):
    day = sv.simulate(6000, symbols=[SYMBOL, OTHER], correlation=0.7, noise_sd=2e-5, jumps_at=[(0.3, 0.01)])
    morning, afternoon = day[: len(day) // 2], day[len(day) // 2 :]
    http, broker = f"127.0.0.1:{free_port()}", Broker("127.0.0.1", free_port())
    flags = ["--http", http, "--listen", f"127.0.0.1:{broker.port}", "--state-dir", tmp_path / "state"]
    flags += ["--pair", f"{SYMBOL},{OTHER}"]

    async with chromium() as browser, new_page(browser) as page:
        with Running(tmp_path, *flags):
            await page.goto(f"http://{http}/")
            await expect(page.locator("#no-symbols")).to_contain_text("No ticks yet")
            await publish_ticks(ReplaySource([morning], speed=6000), broker)
            await page.locator("#symbols").get_by_text(SYMBOL).click()
            assert len((await shows_a_direct_run(page, morning)).jumps) > 0
            await expect(page.locator("#pairs td").nth(1)).to_contain_text("0.")
        await expect(page.locator("#connection")).to_have_text("Reconnecting")

        with Running(tmp_path, *flags):
            await expect(page.locator("#connection")).to_have_text("Connected")
            await page.reload()
            await shows_a_direct_run(page, morning)
            await publish_ticks(ReplaySource([afternoon], speed=None), broker)
            await shows_a_direct_run(page, day)

            await publish_ticks(ReplaySource([morning], speed=None), broker)
            await expect(page.locator("#notice")).to_be_visible()
            await shows_a_direct_run(page, morning)
