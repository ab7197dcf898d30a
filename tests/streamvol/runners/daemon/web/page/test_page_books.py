"""The views of a book and of a pair, on a real daemon."""

import re

import numpy as np
import pytest
from playwright.async_api import expect

from streamvol_connectors.source import MixedBatch
from tests.support.browser import settled
from tests.support.daemon_books import BOOK, LIMIT, book_daemon, play
from tests.support.portfolios import SECOND, START_NS

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

ODD = "<b>a/b</b>"


async def test_a_book_shows_its_risk_its_shares_and_what_followed(page):
    books = {ODD: {"positions": BOOK | {"__proto__": 1}}}
    async with book_daemon(
        books=books, alerts=[LIMIT | {"above": 11_000}], pairs=["A,B"], http_token="t"
    ) as daemon:
        await play(daemon)
        await page.goto(f"{daemon.http_url}?token=t")
        await page.locator("#books").get_by_role("button", name=ODD).click()
        short, long = daemon.view.books().keeper.latest[ODD]
        await expect(page.locator("[data-field=loss_99]")).to_have_text(f"{short.loss_99:,.0f}")
        rows = {"A": "A2.00 m", "B": "B−1.00 m", "C": "C500,000"}
        largest_first = sorted(rows, key=lambda symbol: -abs(short.contributions[symbol]))
        await expect(page.locator("#shares tbody tr")).to_have_text(
            [re.compile(text) for text in ("__proto__.*unknown", *map(rows.get, largest_first))]
        )
        await expect(page.locator("#map-rows span")).to_have_count(3)
        await expect(page.locator("#common-jumps tbody")).to_contain_text("3 of 3")
        await page.locator("#book-charts").hover()
        await expect(page.locator("[data-field=made]")).to_have_text(re.compile(r"\d"))
        await page.get_by_role("button", name="Next 30 min").click()
        await expect(page.locator("[data-field=loss_99]")).to_have_text(f"{long.loss_99:,.0f}")

        await page.locator("#pairs").get_by_role("button").click()
        await expect(page.locator("#pair-name")).to_have_text("A × B")
        await expect(page.locator("#pair-charts .uplot")).to_have_count(2)
        await page.locator("#chips button").click()
        await expect(page.locator("#book-name")).to_be_visible()
        assert "&at=" in page.url


async def test_what_followed_is_the_sum_of_the_next_minutes_and_never_spans_a_gap(page):
    async with book_daemon() as daemon:
        await page.goto(daemon.http_url)
        risks = [{"horizon_s": 120, "sd": 1, "loss_95": 2, "loss_99": 5}]
        history = [
            {"time_ns": (60 * minute + 4) * SECOND, "profit": profit, "unpriced": 0, "risks": risks}
            for minute, profit in {1: 100, 2: -1, 3: -2, 4: -8, 5: 1, 60: 7}.items()
        ]
        script = """async (history) => {
          const { withOutcomes, tally } = await import("./static/outcomes.js");
          const rows = withOutcomes(history, 120);
          return [rows.map((row) => row.made), tally(rows, 120)];
        }"""
        made, tally = await page.evaluate(script, history)
        assert made == [-3, -10, -7, None, None, None]
        assert tally == "of 2 stretches, 2 beyond 95% and 1 beyond 99%"


async def test_without_a_token_a_phone_gets_the_totals_and_the_reason(phone):
    async with book_daemon(books={"desk": {"positions": BOOK}}) as daemon:
        await play(daemon)
        await phone.goto(f"{daemon.http_url}#book=desk")
        await expect(phone.locator("#no-holdings")).to_contain_text("positions are private")
        await expect(phone.locator("#book-charts .uplot")).to_be_visible()
        assert await phone.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_a_map_of_500_symbols_is_ordered_by_sector_and_can_be_enlarged(page):
    rng, steps = np.random.default_rng(0), 300
    symbols = [f"S{number % 5}-{number}" for number in range(500)]
    moves = rng.standard_normal((steps, 5))[:, np.arange(500) % 5] + 0.7 * rng.standard_normal((steps, 500))
    time_ns = np.repeat(START_NS + 8 * SECOND * np.arange(steps), 500)
    ticks = MixedBatch(
        symbols, np.tile(np.arange(500), steps), time_ns, 100 * np.exp(2e-4 * moves.cumsum(0)).ravel()
    )
    books = {"wide": {"positions": dict(zip(symbols, rng.normal(1e5, 2e5, 500).tolist(), strict=True))}}
    async with book_daemon(books=books, private_books=False, reorder_ms=0) as daemon:
        for part in (slice(1_000), slice(1_000, None)):
            batch = MixedBatch(symbols, ticks.symbol_index[part], ticks.time_ns[part], ticks.price[part])
            daemon._outlets.hear(daemon._durable.commit([batch], START_NS), False)
        await page.goto(f"{daemon.http_url}#book=wide")
        await expect(page.locator("#map-reading")).to_have_text("500 symbols · click to enlarge")
        await page.locator("#map").click()
        names = await settled(page, "[...document.querySelectorAll('#map-rows span')].map((n) => n.title)")
        assert (len(names), len({name[:2] for name in names})) == (16, 1)
        await expect(page.locator("#map-reading")).to_have_text(re.compile(r"S.* × S.*: [01]\.\d\d"))
