"""Remake docs/dashboard.png from simulated ticks: python -m benchmarks.picture [FILE]. Needs Chromium."""

import asyncio
import io
import sys
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from PIL import Image
from playwright.async_api import expect

import streamvol as sv
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import publish_ticks
from streamvol_replay.source import ReplaySource
from tests.support.browser import charted_prices, chromium, new_page, settled

SHOWN = "SIM-INDEX"
DAYS = 4
LAST = DAYS - 1
END = datetime(2024, 1, 5, 19, 14, tzinfo=UTC)  # before the close, after which little is forecast
# Instruments simulated together, and how. Each of two is a pair.
MARKETS = {
    (SHOWN, "SIM-FUTURE"): {"start_price": 4750, "correlation": 0.9, "jumps_at": [(LAST + 0.58, -0.0042)]},
    ("SIM-BANK", "SIM-BROKER"): {"variance_per_day": 9e-5, "correlation": 0.55},
    ("SIM-GOLD", "SIM-DOLLAR"): {"variance_per_day": 1.5e-5, "correlation": -0.4},
    ("SIM-COIN",): {"variance_per_day": 3e-4, "ticks": 90_000, "jumps_at": [(LAST + 0.72, 0.0113)]},
    ("SIM-OIL",): {"variance_per_day": 1.2e-4, "ticks": 21_000, "jumps_at": [(LAST + 0.17, 0.0064)]},
}
RULES = [
    {"name": "big jump", "when": "jump", "above": 25},
    {"name": "unusual", "when": "volatility_ratio", "above": 1.8},
    {"name": "fast move", "when": "fast_move"},
]
COMMON = {"days": DAYS, "ticks": 50_000, "variance_per_day": 4e-5, "noise_sd": 2e-5, "times": "u-shape"}


async def screenshot() -> bytes:
    days = [
        sv.simulate(symbols=symbols, seed=seed, **COMMON | market)
        for seed, (symbols, market) in enumerate(MARKETS.items())
    ]
    ticks = pl.concat(days).filter(pl.col("time") < END).sort("time", maintain_order=True)
    pairs = [symbols for symbols in MARKETS if len(symbols) == 2]
    local = {"listen": "127.0.0.1:0", "http": "127.0.0.1:0", "durability": "off"}
    year = {"seconds_per_year": 252 * 6.5 * 3600}
    settings = load_settings(name="simulated", pairs=pairs, estimator=year, alerts=RULES, **local)
    async with Daemon(settings) as daemon:
        await publish_ticks(ReplaySource(ticks.iter_slices(5000), speed=None), daemon.broker)
        while sum(status.ticks for status in daemon.view.symbols()) < len(ticks):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        async with (
            chromium() as browser,
            new_page(browser, 1440, 900, color_scheme="dark", device_scale_factor=2) as page,
        ):
            await page.goto(f"{daemon.http_url}#symbol={SHOWN}")
            await page.get_by_role("button", name="6 h").click()
            await charted_prices(page)
            await expect(page.locator("#ahead dt")).to_have_count(len(settings.forecast_horizons))
            await settled(page, "!document.querySelector('#symbols .line[d=\"\"]')")
            await expect(page.locator("#daemon")).to_have_text("simulated")
            return await page.screenshot()


if __name__ == "__main__":
    path = Path(sys.argv[1] if sys.argv[1:] else "docs/dashboard.png")
    picture = Image.open(io.BytesIO(asyncio.run(screenshot()))).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(path, optimize=True)
    print(f"{path}: {path.stat().st_size / 1e3:.0f} kB")
