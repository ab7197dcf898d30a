"""Refused symbols and dead streams, against a model of a venue and on a clock of the test's own."""

import json

import pytest

from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import VENUES
from streamvol_connectors.refusals import named_in
from tests.connectors.test_venues import Listener, frames

REFUSALS = {
    "alpaca": lambda s: [{"T": "error", "code": 400, "msg": "invalid syntax"}],
    "binance": lambda s: {"error": {"code": 2, "msg": "Invalid request"}, "id": 1},
    "bybit": lambda s: {"op": "subscribe", "success": False, "ret_msg": f"Invalid symbol :[publicTrade.{s}]"},
    "coinbase": lambda s: {"type": "error", "message": "Failed to subscribe", "reason": f"{s} is delisted"},
    "kraken": lambda s: {"method": "subscribe", "success": False, "error": "Pair not supported", "symbol": s},
    "okx": lambda s: {"event": "error", "code": "60018", "msg": f"channel:trades,instId:{s} doesn't exist."},
}
SYMBOLS = [f"S{number}" for number in range(12)]


class Model(Listener):
    """A venue that refuses a whole request for its first unknown symbol, and may hang up after that."""

    def __init__(self, name, unknown=(), symbols=SYMBOLS, hangs_up=False):
        super().__init__(name, symbols)
        self.symbols, self.unknown, self.hangs_up = symbols, set(unknown), hangs_up
        self.subscribed, self.dead, self.sent, self.trade_id = set(), set(), 0, 0

    def reconnect(self):
        self.subscribed.clear()
        self.subscription.open()

    def answer(self):
        while texts := self.subscription.next_requests():
            for text in map(str.upper, texts):
                self.sent += 1
                asked = [s for s in self.symbols if f'{s}"' in text or f"{s}@" in text]
                if "UNSUBSCRIBE" in text:
                    self.subscribed -= set(asked)
                    self.dead -= set(asked)
                elif bad := [symbol for symbol in asked if symbol in self.unknown]:
                    self.receive(REFUSALS[self.name.partition("-")[0]](bad[0]))
                    if self.hangs_up:
                        self.reconnect()
                else:
                    self.subscribed |= set(asked)
                    if VENUES[self.name].answers_requests:
                        self.receive([{"T": "subscription", "trades": sorted(self.subscribed)}])

    def run(self, rounds=1):
        """The symbols that traded in the last of so many half minutes."""
        for _ in range(rounds):
            self.answer()
            for _ in range(3):
                self.now, self.trade_id = self.now + 10, self.trade_id + 1
                running = self.subscribed - self.dead
                sent = [frame for s in running for frame in frames(self.name, [self.trade_id], symbol=s)]
                trades = self.receive(*sent)
            self.subscription.renew()
        return {trade.symbol for trade in trades}


@pytest.mark.parametrize("hangs_up", [False, True])
@pytest.mark.parametrize("name", VENUES)
def test_typos_are_named_and_the_rest_go_on(name, hangs_up, caplog):
    venue = Model(name, ["S1", "S11"], hangs_up=hangs_up)
    assert venue.run() == set(SYMBOLS) - {"S1", "S11"}
    assert venue.health.refused_symbols == {"S1", "S11"}
    errors = [record.message for record in caplog.records if record.levelname == "ERROR"]
    assert sorted(error.partition(":")[0] for error in errors) == [
        f"{name} refused {s}" for s in ("S1", "S11")
    ]


@pytest.mark.parametrize("name", VENUES)
def test_a_feed_of_nothing_but_typos_ends(name):
    with pytest.raises(InputError, match="check the symbols"):
        Model(name, SYMBOLS).run()


@pytest.mark.parametrize("expired", [["S3"], SYMBOLS])
@pytest.mark.parametrize("name", VENUES)
def test_symbols_refused_at_a_reconnect_end_nothing_and_may_come_back(name, expired):
    venue = Model(name)
    venue.run()
    venue.unknown = set(expired)
    venue.reconnect()
    assert venue.run(2) == set(SYMBOLS) - set(expired)
    assert venue.health.refused_symbols == set(expired)
    venue.unknown.clear()
    assert (venue.run(4), venue.health.refused_symbols) == (set(SYMBOLS), set())


@pytest.mark.parametrize("name", [name for name, venue in VENUES.items() if not venue.answers_requests])
def test_a_dead_stream_is_subscribed_to_again_and_no_other(name):
    venue = Model(name)
    venue.run(2)
    venue.dead, sent = {"S4"}, venue.sent
    assert "S4" not in venue.run(2)
    (unsubscribe, subscribe, *_) = map(str.upper, texts := venue.subscription.next_requests())
    assert ("UNSUBSCRIBE" in unsubscribe, "UNSUBSCRIBE" in subscribe, venue.sent) == (True, False, sent)
    assert [symbol for symbol in SYMBOLS if symbol in json.dumps(texts).upper()] == ["S4"]
    assert venue.run(6) == set(SYMBOLS)


def test_quiet_and_expired_symbols_stay_within_okxs_hourly_allowance():
    symbols = [f"S{number}" for number in range(200)]
    venue = Model("okx", symbols[:60], symbols)
    for _ in range(120):
        venue.answer()
        venue.now += 30
        venue.subscription.renew()
    assert 100 < venue.sent < 480


def test_an_error_that_quotes_the_request_blames_none_of_it():
    venue = Model("okx", ["S1"])
    (request,) = venue.subscription.next_requests()
    venue.receive({"event": "error", "code": "60012", "msg": f"Illegal request: {request}"})
    assert (venue.run(), venue.health.refused_symbols) == (set(SYMBOLS) - {"S1"}, {"S1"})


def test_a_passing_fault_of_one_symbol_does_not_cut_off_the_others():
    venue = Model("kraken")
    venue.run()
    venue.receive({"method": "subscribe", "success": False, "error": "Market S2 is in maintenance"})
    assert venue.health.refused_symbols == {"S2"}


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("instId:BTC-USD-250328 doesn't exist.", ["BTC-USD-250328"]),
        ("Invalid symbol :[publicTrade.ETH,publicTrade.BTC-USD]", ["BTC-USD", "ETH"]),
        ("a bad stream eth@trade", ["ETH"]),
        ("WETH, ETH/USD or ETH.X", []),
    ],
)
def test_only_whole_symbols_are_blamed(words, named):
    assert named_in(words, ["A", "BTC-USD", "BTC-USD-250328", "ETH"]) == named
