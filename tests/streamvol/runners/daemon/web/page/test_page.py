"""The page in Chromium, over a view whose events the test chooses."""

import math
import re
from dataclasses import asdict, replace
from itertools import pairwise

import pytest
from playwright.async_api import expect
from yarl import URL

import streamvol as sv
from streamvol import SettledJump
from streamvol.engine.releases import Expected
from streamvol.runners.daemon.web import relay
from streamvol.runners.daemon.web.routes import serve_http
from tests.support.browser import PLOTS, charted_prices, new_page, prices_of, set_hidden, settled
from tests.support.dashboard import AWKWARD_SYMBOLS, START_NS, a_jump, an_estimate, walk
from tests.support.events import alert, forecast
from tests.support.feeds import until

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

NAMES = "#symbols td.symbol"
JUMPS = "#jumps tbody tr"
VOLATILITY = "[data-figure=volatility]"
PAINT = """([chart, x, y]) => {
  const plot = uPlot.sync('charts').plots[chart];
  return plot.ctx.getImageData(plot.valToPos(x, "x", true), plot.valToPos(y, "y", true), 1, 1).data[3];
}"""


def emit_estimates(view, symbol, seqs, **fields):
    for seq in seqs:
        view.emit(an_estimate(symbol, seq, **fields))


async def test_history_on_opening_then_live_events(view, url, page):
    emit_estimates(view, "A", range(50))
    view.emit(a_jump("A", 10))
    await page.goto(url)
    await charted_prices(page, prices_of(range(50)))
    await expect(page.locator("#symbols .line")).to_have_attribute("d", re.compile(r"^M([^L]+L){49}[^L]+$"))
    await expect(page.locator(JUMPS)).to_have_text(["14 Nov 2023, 22:13:30.123+20.0 bp9.0 σ5 ticks, 1.0 s"])

    view.emit(replace(a_jump("A", 49), size=-0.0123))
    view.emit(an_estimate("A", 50, volatility=0.4567))
    await charted_prices(page, prices_of(range(51)))
    await expect(page.locator(VOLATILITY)).to_have_text("45.7%")
    await expect(page.locator("#symbols td.jump")).to_have_text("−123 bp22:14:09")
    await expect(page.locator(JUMPS)).to_have_count(2)
    for hear in view.listeners:
        hear(SettledJump(**asdict(a_jump("A", 49)) | {"size": -0.0345}))
    await expect(page.locator("#symbols td.jump")).to_have_text("−345 bp22:14:09")
    await expect(page.locator(JUMPS)).to_contain_text(["−345 bp", "+20.0 bp"])
    await page.click("#zone")
    await expect(page.locator(JUMPS).last).to_contain_text("15 Nov 2023, 03:43:30.123")


async def test_states_and_pairs(view, url, page):
    view.pair_events["A", "B"] = None
    await page.goto(url)
    await expect(page.locator("#no-symbols")).to_contain_text("No ticks yet")
    await expect(page.locator("#pairs tbody")).to_contain_text("Warming up")
    view.feed("A", *walk(20))
    await expect(page.locator("#state")).to_have_text(f"Warming up, {int(100 * view.symbol('A').warm_up)}%")
    await expect(page.locator(VOLATILITY)).to_have_text("–")

    view.stale.add("A")
    view.reasons = ["the broker is away"]
    view.emit(sv.Covolatility("A", "B", 0, START_NS, -1e-9, -0.5, -0.4))
    await expect(page.locator("#symbols td.status")).to_have_text("Stale")
    await expect(page.locator("#alert")).to_contain_text("the broker is away")
    await expect(page.locator("#pairs td")).to_have_text(["A × B", "−0.50 (stale)", "", "−0.40"])
    view.emit(sv.Covolatility("A", "B", 0, START_NS, -1e-9, -0.5, -0.4, age_seconds=600))
    await expect(page.locator("#pairs tbody")).to_contain_text("(10 min old)")


async def test_closed_is_not_stale_a_notice_shows_and_a_retired_symbol_leaves(view, url, page):
    for symbol in "ABC":
        emit_estimates(view, symbol, range(3))
    view.changes |= {"A": {"state": "closed"}, "B": {"state": "stale", "notice": "<b>frozen</b>"}}
    await page.goto(url)
    await expect(page.locator("#symbols td.status")).to_have_text(["Closed", "Stale", "Live"])
    await expect(page.locator("#counts")).to_have_text("1 live · 1 stale · 1 closed")
    colours = "[...document.querySelectorAll('#symbols .state')].map((node) => getComputedStyle(node).color)"
    closed, stale, _ = await page.evaluate(colours)
    assert closed != stale
    await expect(page.locator(".noticed")).to_have_attribute("title", "<b>frozen</b>")
    await page.click(".noticed")
    await expect(page.locator("#notice")).to_have_text("Note: <b>frozen</b>.")
    await expect(page.locator("#daemon")).to_have_text("desk")
    view.retire("B")
    emit_estimates(view, "D", range(3))
    await expect(page.locator(NAMES)).to_have_text(["A", "C", "D"])


async def test_the_usual_level_and_the_range_ahead(view, url, page):
    for seq in range(100):
        estimate = replace(an_estimate("A", seq, second=100 * seq), price=100.0)
        view.emit(replace(estimate, usual_volatility=0.08) if seq >= 50 else estimate)
    emit_estimates(view, "B", range(3))
    view.emit(forecast("A"))
    view.emit(forecast("A", 1800.0, move_95=0.004, move_99=0.006))
    await page.goto(url)
    await expect(page.locator("#symbols td.ratio")).to_have_text(["2.50×", "–"])
    await expect(page.locator("[data-figure=usual]")).to_have_text("8.00%")
    await expect(page.locator("#ahead dt + dd")).to_have_text(["±17.0 bp / ±26.0 bp", "±40.0 bp / ±60.0 bp"])
    await expect(page.locator("#ahead .touch").first).to_have_text("touch 18.0 bp / 27.0 bp")
    await expect(page.locator("#ahead dt").last).to_contain_text("Next 30 min")
    await settled(page, f"{PLOTS}[1]?.data[4]", lambda usual: usual == [None] * 50 + [8] * 50)
    await settled(page, f"{PLOTS}[0].scales.x.max", lambda ms: ms == pytest.approx((9900 + 1800) * 1000))
    # Just before the cone's end, each range that holds a price adds paint. None is on a grid line.
    prices = [100 * math.exp(move) for move in (0.0065, 0.0055, 0.0035, -0.0035, -0.0055, -0.0065)]
    paint = [await page.evaluate(PAINT, [0, 11_650_000, price]) for price in prices]
    assert paint == paint[::-1]
    assert 0 == paint[0] < paint[1] < paint[2]
    await page.locator(NAMES).last.click()
    await expect(page.locator("#ahead dd")).to_have_count(0)


async def test_releases_past_and_coming(view, url, page):
    def due(second, name, minutes):
        return Expected(START_NS + second * 10**9, name, 3, minutes, 0.0025)

    view.calendar = [due(3_000, "<b>CPI</b>", 40), due(5_000, "Petty", 0.1), due(11_000, "Payrolls", 90)]
    for seq in range(100):
        view.emit(replace(an_estimate("A", seq, second=100 * seq), price=100.0))
    view.emit(replace(a_jump("A", 30), release="<b>CPI</b>"))
    view.emit(forecast("A", 1800.0, to_close=True))
    await page.goto(url)
    await expect(page.locator("#next-release")).to_have_text("Next release, 15 Nov 01:16, σ 25.0 bpPayrolls")
    await expect(page.locator("#ahead dt")).to_have_text("To the close, 95% / 99%")
    await expect(page.locator("#jumps .release")).to_have_text("<b>CPI</b>")
    dots = """(ms) => {
      const plot = uPlot.sync('charts').plots[2];
      const x = Math.round(plot.valToPos(ms, "x", true)) - 1;
      const column = plot.ctx.getImageData(x, plot.bbox.top, 1, 60);
      return column.data.filter((alpha, i) => i % 4 === 3 && alpha === 255).length;
    }"""
    marked = [await page.evaluate(dots, 1000 * second) >= 15 for second in (3_000, 5_000, 11_000)]
    assert marked == [True, False, True]


async def test_alerts_at_a_glance_in_the_list_and_on_the_chart(view, url, page):
    rule, rows = AWKWARD_SYMBOLS[0], page.locator("#alerts tbody tr")

    def turn(symbol, seq, second, **fields):
        view.emit(alert(symbol, seq, time_ns=START_NS + second * 10**9, **fields))

    for symbol in "AB":
        emit_estimates(view, symbol, range(100))
    turn("A", 0, 21, rule=rule)
    turn("B", 0, 30, when="fast_move", value=7.25)
    await page.goto(url)
    await expect(page.locator("#chips button")).to_have_text(["B wild: move of 7.3 σ", f"A {rule}: 62.0%"])
    await expect(page.locator(".alerted")).to_have_text(["A", "B"])

    turn("A", 1, 41, rule=rule, state="cleared")
    await expect(page.locator("#raised-count")).to_have_text("1 alert raised")
    await expect(page.locator(".alerted")).to_have_text(["B"])
    await expect(rows).to_contain_text([f"A{rule}cleared", "Bwild", f"22:13:41A{rule}62.0%"])
    await charted_prices(page, prices_of(range(100)))
    shaded = f"[18, 23, 39, 43].map((second) => ({PAINT})([0, 1000 * second, 185]) > 0)"
    await settled(page, shaded, lambda at: at == [False, True, True, False])
    await page.get_by_role("button", name="this symbol").click()
    await expect(rows).to_have_count(2)
    await page.click("#chips button")
    await expect(page.locator("#name")).to_have_text("B")
    await expect(rows).to_have_count(1)
    await expect(page.locator("main img, #raised img")).to_have_count(0)


async def test_any_symbol_stays_text_and_works(view, url, page):
    symbols = [*AWKWARD_SYMBOLS, ".."]
    for number, symbol in enumerate(symbols):
        emit_estimates(view, symbol, range(number, 10))
    view.pair_events[symbols[0], symbols[1]] = None
    await page.goto(url)
    for number, symbol in enumerate(symbols):
        await page.locator(NAMES).get_by_text(symbol, exact=True).click()
        await expect(page.locator("#name")).to_have_text(symbol)
        await charted_prices(page, prices_of(range(number, 10)))
    await expect(page.locator("main img")).to_have_count(0)

    await page.locator(NAMES).get_by_text("50%2F").click()
    await page.reload()
    await expect(page.locator("#name")).to_have_text(AWKWARD_SYMBOLS[3])


async def test_a_thousand_symbols_sort_search_and_follow_the_keyboard(view, url, page):
    for number in range(1000):
        emit_estimates(view, f"S{number}", range(3), volatility=0.1 + 7 * number % 1000 / 1000)
    view.feed("NEW", *walk(20))
    await page.goto(url)
    await expect(page.locator("#counts")).to_have_text("1,000 live · 1 warming up")
    assert await page.locator(NAMES).count() < 50

    await page.click("[data-sort=volatility]")
    await expect(page.locator(NAMES).first).to_have_text("S857")  # 7 × 857 = 5999
    await page.keyboard.press("Enter")
    await expect(page.locator(NAMES).first).to_have_text("S0")
    await page.keyboard.press("End")
    await expect(page.locator("#name")).to_have_text("NEW")
    await page.keyboard.press("ArrowUp")
    await expect(page.locator("[aria-selected=true] .symbol")).to_have_text("S857")
    await expect(page.locator("[aria-selected=true]")).to_be_in_viewport(ratio=0.9)
    await expect(page.locator("[aria-selected=true] .line")).to_have_attribute("d", re.compile("^M"))

    await page.keyboard.type("/s99")
    await expect(page.locator(NAMES)).to_have_text(["S99", *(f"S99{digit}" for digit in range(10))])
    await page.keyboard.press("Enter")
    await expect(page.locator("#name")).to_have_text("S99")


async def test_the_charts_share_a_cursor_and_zoom(view, url, page):
    for seq in range(200):
        view.emit(an_estimate("A", seq, second=60 * seq))
    view.emit(a_jump("A", 6030))
    await page.goto(url)
    await charted_prices(page, prices_of(range(200)))

    box = await page.locator(".u-over").nth(1).bounding_box()
    await page.mouse.move(box["x"] + box["width"] * 50 / 199, box["y"] + 20)
    await expect(page.locator("[data-figure=price]")).to_have_text("150.000")
    assert await page.evaluate("uPlot.sync('charts').plots.map((plot) => plot.cursor.idx)") == [50, 50, 50]
    await page.mouse.move(box["x"] + box["width"] * 50.5 / 199, box["y"] + 20)
    await page.mouse.down()
    await page.mouse.move(box["x"] + box["width"] * 70.5 / 199, box["y"] + 20, steps=3)
    await page.mouse.up()
    await charted_prices(page, prices_of(range(51, 71)))
    await page.keyboard.press("Escape")
    await charted_prices(page, prices_of(range(200)))

    await page.locator(JUMPS).get_by_role("button").press("Enter")
    await charted_prices(page, prices_of(range(86, 116)))
    await page.keyboard.press("ArrowLeft")
    await expect(page.locator("[data-figure=price]")).to_have_text("215.000")
    await page.get_by_role("button", name="15 min").click()
    await charted_prices(page, lambda prices: prices[0] in (284, 285) and prices[-1] == 299)


async def test_a_night_takes_little_room(view, url, page):
    for seq in range(200):
        view.emit(an_estimate("A", seq, second=10 * seq + 60_000 * (seq >= 100)))
    await page.goto(url)
    await charted_prices(page, prices_of(range(200)))
    xs = await page.evaluate("uPlot.sync('charts').plots[0].data[0]")
    assert all(0 < right - left < 0.02 * xs[-1] for left, right in pairwise(xs))


@pytest.mark.parametrize(("price", "volatility"), [(1e-8, 0.0), (1e6, 50.0), (1.0, float("nan"))])
async def test_flat_and_extreme_values_have_a_scale(view, url, page, price, volatility):
    for seq in range(5):
        view.emit(replace(an_estimate("A", seq, volatility), price=price))
    await page.goto(url)
    await charted_prices(page)
    scales = "uPlot.sync('charts').plots.map(({ scales: { y } }) => y.min < y.max && isFinite(y.max))"
    await settled(page, scales, all)
    assert not re.search("NaN|undefined|∞", await page.inner_html("main"))


async def test_what_the_stream_skips_is_filled_in_and_a_replay_may_start_over(view, url, page):
    emit_estimates(view, "A", range(10))
    await page.goto(url)
    await charted_prices(page, prices_of(range(10)))
    view.emit(a_jump("A", 90))
    emit_estimates(view, "A", range(10, 100))
    await charted_prices(page, prices_of(range(100)))
    await expect(page.locator(JUMPS)).to_have_count(1)

    for seq in range(100, 120):
        view.emit(an_estimate("A", seq, second=seq - 100))
    await charted_prices(page, prices_of(range(100, 120)))
    await expect(page.locator(JUMPS)).to_have_count(0)
    await expect(page.locator("#symbols td.jump")).to_have_text("–")


async def test_a_lost_connection_is_shown_and_what_was_missed_is_loaded(view, page):
    emit_estimates(view, "A", range(10))
    async with serve_http(view, "127.0.0.1", 0) as url:
        await page.goto(url)
        await charted_prices(page)
    await expect(page.locator("#alert")).to_contain_text("out of date")
    view.emit(a_jump("A", 12))
    emit_estimates(view, "A", range(10, 20))
    async with serve_http(view, "127.0.0.1", URL(url).port):
        await charted_prices(page, prices_of(range(20)))
        await expect(page.locator(JUMPS)).to_have_count(1)
        await expect(page.locator("#alert")).to_be_hidden()


async def test_a_silent_connection_is_replaced(view, url, page, monkeypatch):
    monkeypatch.setattr(relay, "STATUS_SECONDS", 1000)
    await page.clock.install()
    await page.goto(url)
    await expect(page.locator("#daemon")).to_have_text("desk")
    async with page.expect_request("**/api/events?*"):
        await page.clock.fast_forward(16_000)


async def test_a_hidden_tab_lets_go_and_catches_up(view, url, page):
    emit_estimates(view, "A", range(10))
    await page.goto(url)
    await charted_prices(page)
    await set_hidden(page, True)
    await until(lambda: not view.listeners)
    emit_estimates(view, "A", range(10, 20))
    await set_hidden(page, False)
    await charted_prices(page, prices_of(range(20)))


async def test_the_token_is_asked_for_or_taken_from_the_link(view, page):
    emit_estimates(view, "A", range(10))
    async with serve_http(view, "127.0.0.1", 0, "s3cret-é") as url:
        await page.goto(f"{url}?token=wrong")
        await expect(page.locator("#refused")).to_be_visible()
        assert page.url == url
        await page.fill("#token", "s3cret-é")
        await page.keyboard.press("Enter")
        await charted_prices(page)
        await page.reload()
        await charted_prices(page)


async def test_a_phone_in_the_dark(view, url, browser):
    for symbol in ("binance:BTCUSDT", "X" * 128):
        emit_estimates(view, symbol, range(10))
        view.emit(a_jump(symbol, 5))
        view.emit(alert(symbol, rule="W" * 64))
        view.emit(forecast(symbol))
    view.pair_events["binance:BTCUSDT", "X" * 128] = None
    paper = "getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)"
    async with new_page(browser, 360, 740, color_scheme="dark", has_touch=True) as page:
        await page.goto(url)
        await page.locator(NAMES).last.tap()
        await expect(page.locator("#name")).to_have_text("X" * 128)
        await charted_prices(page)
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        assert max(await page.evaluate(paper)) < 50
        await page.tap("#theme")
        await page.reload()
        await settled(page, paper, lambda colour: min(colour) > 200)
