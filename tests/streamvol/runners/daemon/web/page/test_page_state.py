"""What the page shows follows its address, and stays true in an outage and on a phone."""

import re

import pytest
from playwright.async_api import expect
from yarl import URL

import streamvol as sv
from streamvol.runners.daemon.web.routes import serve_http
from tests.support.browser import PLOTS, charted_prices, prices_of, set_hidden, settled
from tests.support.dashboard import START_NS, a_jump, an_estimate
from tests.support.events import alert, forecast
from tests.support.feeds import until

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

PRICE = "[data-figure=price]"
MINUTE_NS = 60 * 10**9


def emit_minutes(view, symbol, minutes):
    for minute in minutes:
        view.emit(an_estimate(symbol, minute, second=60 * minute))


def alert_at(symbol, minute, **fields):
    return alert(symbol, time_ns=START_NS + int(minute * MINUTE_NS), **fields)


def choose(page, symbol):
    return page.locator("#symbols td.symbol").get_by_text(symbol, exact=True).click()


async def test_an_alert_leads_to_its_moment_which_the_address_keeps(view, url, page):
    for symbol in "AB":
        emit_minutes(view, symbol, range(200))
    view.emit(alert_at("A", 40.5))
    view.emit(alert_at("B", 150.5))
    await page.goto(url)
    await page.locator("#chips button", has_text="B").click()
    await charted_prices(page, prices_of(range(136, 166)))
    await page.locator("#alerts tbody tr").last.click()
    await charted_prices(page, prices_of(range(26, 56)))
    assert dict(URL(f"?{URL(page.url).raw_fragment}").query) == {
        "symbol": "A",
        "since": "2023-11-14T22:38:50.123Z",
        "until": "2023-11-14T23:08:50.123Z",
        "at": "2023-11-14T22:53:50.123Z",
    }

    await page.reload()
    await charted_prices(page, prices_of(range(26, 56)))
    solid = f"""[14.5, 15.2].map((minutes) => {{
      const plot = {PLOTS}[2];
      const x = Math.round(plot.valToPos(60_000 * minutes, "x", true)) - 1;
      return plot.ctx.getImageData(x, plot.bbox.top + 30, 1, 1).data[3] === 255;
    }})"""
    await settled(page, solid, lambda marked: marked == [True, False])
    await page.go_back()
    await expect(page.locator("#name")).to_have_text("B")
    await charted_prices(page, prices_of(range(136, 166)))
    await page.get_by_role("button", name="Back to now").click()
    await charted_prices(page, prices_of(range(200)))


async def test_a_zoom_fills_in_and_ends_with_its_symbol(view, url, page):
    emit_minutes(view, "A", range(100))
    emit_minutes(view, "B", range(300, 310))
    view.emit(a_jump("A", 5910))
    await page.goto(f"{url}#symbol=A&span=6h")
    await page.click("#jumps tbody tr")
    await charted_prices(page, prices_of(range(84, 100)))
    emit_minutes(view, "A", [100])
    await charted_prices(page, prices_of(range(84, 101)))
    emit_minutes(view, "A", range(101, 130))
    await charted_prices(page, prices_of(range(84, 114)))

    await choose(page, "B")
    await charted_prices(page, prices_of(range(300, 310)))
    await expect(page.locator("#detail .spans [aria-pressed=true]")).to_have_text("6 h")
    assert page.url == f"{url}#symbol=B&span=6h"


async def test_what_the_daemon_lacks_is_named_and_back_returns(view, url, page):
    emit_minutes(view, "BAC", range(10))
    await page.goto(f"{url}#symbol=MSFT&span=soon&since=never")
    await expect(page.locator("#missing")).to_have_text("This daemon has no symbol MSFT.")
    await expect(page.locator("#detail")).to_be_hidden()
    await expect(page.locator("[aria-selected=true]")).to_have_count(0)
    await choose(page, "BAC")
    await expect(page).to_have_title("BAC · streamvol")
    await page.go_back()
    await expect(page.locator("#missing")).to_be_visible()
    emit_minutes(view, "MSFT", range(5))
    await charted_prices(page, prices_of(range(5)))
    await expect(page.locator("#missing")).to_be_hidden()
    await page.goto(f"{url}#constructor=<b>x</b>")
    await expect(page.locator("#missing")).to_have_text("This daemon has no constructor <b>x</b>.")


async def test_the_title_names_the_newest_alert_even_in_a_hidden_tab(view, url, page):
    emit_minutes(view, "A", range(10))
    view.emit(alert_at("A", 1))
    await page.clock.install()
    await page.goto(url)
    await expect(page).to_have_title("▲ A wild · A · streamvol")
    await set_hidden(page, True)
    await until(lambda: not view.listeners)
    view.emit(alert_at("B", 2, rule="news"))
    await page.clock.fast_forward(11_000)
    await expect(page).to_have_title("▲ B news +1 · A · streamvol")


async def test_the_past_has_no_forecast(view, url, page):
    emit_minutes(view, "A", range(100))
    view.emit(forecast("A"))
    await page.goto(url)
    ahead, chart = page.locator("#ahead dt + dd"), page.locator(".u-over").first
    await expect(ahead).to_have_text("±17.0 bp / ±26.0 bp")
    await charted_prices(page)
    box = await chart.bounding_box()
    await chart.hover()
    await expect(page.locator("#as-of")).to_contain_text("at the cursor")
    assert not re.search(r"\d", "".join(await page.locator("#ahead dd").all_inner_texts()))
    assert await chart.bounding_box() == box
    await page.mouse.move(0, 0)
    await expect(ahead).to_have_text("±17.0 bp / ±26.0 bp")


async def test_silence_is_told_truly(view, url, page):
    for symbol in "AB":
        emit_minutes(view, symbol, range(60))
    view.emit(sv.Covolatility("A", "B", 0, START_NS, 1e-9, 0.5, 0.4))
    await page.goto(url)
    correlation = page.locator("#pairs td").nth(1)
    await expect(correlation).to_have_text("0.50")
    view.stale |= {"A", "B"}
    view.emit(alert_at("A", 60, rule="feed", when="stale", value=24.0))
    await expect(correlation).to_have_text("0.50 (stale)")
    await expect(page.locator("#chips button")).to_have_text("A feed: silent since 14 Nov 23:12:56")

    # In a replay, the daemon's clock is years ahead of the chart.
    view.emit(alert_at("B", 10**6, rule="feed", when="stale", value=24.0))
    await page.locator("#chips button", has_text="B feed").click()
    await expect(page).to_have_url(f"{url}#symbol=B")


async def test_a_history_that_did_not_load_claims_nothing(view, url, page):
    emit_minutes(view, "A", range(10))
    view.emit(a_jump("A", 70))
    view.emit(alert("B"))
    await page.route("**/page/history?*", lambda route: route.fulfill(status=503, json={"error": "busy"}))
    await page.goto(url)
    await page.get_by_role("button", name="this symbol").click()
    await expect(page.locator("#no-charts")).to_contain_text("did not load: busy")
    await expect(page.locator("#jump-count")).to_have_text("A: jumps did not load")
    await expect(page.locator("#no-alerts")).to_contain_text("did not load")
    await page.unroute("**/page/history?*")
    await expect(page.locator("#jump-count")).to_have_text("A: 1 jump")
    await expect(page.locator("#no-alerts")).to_have_text("This symbol has had none.")


async def test_nothing_is_live_without_a_connection_and_a_locked_page_is_bare(view, phone):
    emit_minutes(view, "SECRET", range(10))
    view.emit(alert("SECRET"))
    view.emit(sv.Covolatility("SECRET", "B", 0, START_NS, 1e-9, 0.5, 0.4))
    async with serve_http(view, "127.0.0.1", 0) as url:
        await phone.goto(url)
        await charted_prices(phone)
    await expect(phone.locator("#symbols td.status, #state")).to_have_text(["Unknown", "Unknown"])
    await expect(phone.locator("#counts")).to_have_text("1 unknown")
    await expect(phone.locator("#pairs tbody")).to_contain_text("(unknown)")
    await expect(phone).to_have_title(re.compile("^Reconnecting"))
    assert await phone.evaluate("scrollTo(0, 1e4), scrollY") > 300
    await expect(phone.locator("#alert")).to_be_in_viewport(ratio=1)

    async with serve_http(view, "127.0.0.1", URL(url).port, "a-new-token"):
        await expect(phone.locator("#connection")).to_have_text("Locked")
        await expect(phone.locator("#token")).to_be_visible()
        assert "SECRET" not in await phone.inner_text("body")


async def test_every_raised_alert_can_be_opened(view, url, page):
    for number in range(31):
        emit_minutes(view, f"S{number}", range(3))
        view.emit(alert_at(f"S{number}", 1 + number / 60))
    await page.goto(url)
    await page.get_by_role("button", name="and 25 more").click()
    await expect(page.locator("#chips b")).to_have_text([f"S{number}" for number in reversed(range(31))])
    await page.locator("#chips b").get_by_text("S1", exact=True).click()
    await expect(page.locator("#name")).to_have_text("S1")
    await page.get_by_role("button", name="fewer").click()
    await expect(page.locator("#chips b")).to_have_count(6)


async def test_a_finger_reads_and_zooms(view, url, phone):
    emit_minutes(view, "A", range(101))
    await phone.goto(url)
    await charted_prices(phone)
    await phone.evaluate("scrollTo(0, 1e4)")
    chart = phone.locator(".u-over").nth(1)
    box, screen = await chart.bounding_box(), await phone.context.new_cdp_session(phone)

    async def touch(kind, second, minute=None):
        points = [{"x": box["x"] + box["width"] * minute / 100, "y": box["y"] + 30}] if minute else []
        event = {"type": f"touch{kind}", "touchPoints": points, "timestamp": 2e9 + second}
        await screen.send("Input.dispatchTouchEvent", event)

    await touch("Start", 0, 20)
    await expect(phone.locator("#reading")).to_have_text("14 Nov 2023, 22:33:20 · 120.000 · 20.0%")
    await expect(phone.locator("#reading")).to_be_in_viewport(ratio=1)
    await touch("Move", 1, 60)
    await expect(phone.locator(PRICE)).to_have_text("160.000")
    await touch("End", 2)
    await expect(phone.locator(PRICE)).to_have_text("200.000")
    await touch("Start", 3, 40)
    await touch("End", 3.05)
    await expect(phone.locator("#reading")).to_be_hidden()
    assert phone.url == f"{url}#symbol=A"

    await touch("Start", 5, 30.5)
    await touch("Move", 5.1, 50)
    await touch("Move", 5.2, 70.5)
    await touch("End", 5.3)
    await charted_prices(phone, prices_of(range(31, 71)))
    await expect(phone.locator(PRICE)).to_have_text("200.000")


async def test_a_phone_shows_whole_alerts_and_goes_to_their_chart(view, url, phone):
    for symbol in ("EUR/USD", "binance:BTCUSDT"):
        emit_minutes(view, symbol, range(100))
        view.emit(
            alert_at(symbol, 50.5, rule="unusually fast move of the price", when="fast_move", value=7.3)
        )
    await phone.goto(url)
    await charted_prices(phone)
    parts = phone.locator("#alerts td, #chips button")
    await expect(parts).to_have_count(10)
    assert await parts.evaluate_all("(all) => all.every((node) => node.scrollWidth <= node.clientWidth)")
    assert await phone.evaluate("document.documentElement.scrollWidth") == 390
    await phone.locator("#chips button").first.tap()
    await charted_prices(phone, prices_of(range(36, 66)))
    await expect(phone.locator("#charts")).to_be_in_viewport(ratio=0.8)
