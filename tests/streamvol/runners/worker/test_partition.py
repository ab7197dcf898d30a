import random
from dataclasses import replace
from itertools import chain
from pathlib import Path

import msgspec
import pytest

from streamvol.engine.engine import Engine
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.protocol.encoding import encode_event
from streamvol.runners.worker import partition, stored
from streamvol.runners.worker.partition import Partition
from streamvol_connectors.errors import StreamvolError
from tests.support.daemon import DAY_NS, START_NS, in_turn, market, pieces
from tests.support.engine import jittered
from tests.support.news import calendar, news_of

RULES = (
    AlertRule(name="jumpy", when="jump"),
    AlertRule(name="quiet", when="stale", above=2.0, quiet_seconds=0),
)
SETTINGS = EngineSettings(reorder_ms=1_500, forecast_horizons=(300.0,), alerts=RULES)
SAMPLE = Path(__file__).parent / "fixtures" / "format-1.msgpack"


def topic(ticks=2_000):
    """Records of three symbols, one of which stops early, with some of the clock between them."""
    markets = market("A", ticks, jump_every=700), market("B", ticks, numbered=False), market("C", ticks // 2)
    rng, records = random.Random(0), []
    for batch in in_turn(*(pieces(each, 40) for each in markets)):
        records += [batch, None] if rng.random() < 0.3 else [batch]
    return [
        (offset, START_NS + DAY_NS + offset // 3 * 1_800_000_000, batch)
        for offset, batch in enumerate(records)
    ]


def events(*outcomes):
    made = [estimate for outcome in outcomes for step in outcome.steps for estimate in step.estimate_events()]
    for outcome in outcomes:
        made += [*chain(*outcome.forecasts), *(jump for _, jump in outcome.jumps), *outcome.alerts]
    return sorted(map(encode_event, made))


def apply(store, changes):
    for key, value in changes.items():
        store.pop(key, None) if value is None else store.update({key: value})
    return store


def stored_after(records, settings=SETTINGS, every=7):
    state, store = Partition(settings, {}), {}
    for record in records:
        state.take([record])
        if record[0] % every == 0:
            apply(store, state.checkpoint())
    return apply(store, state.checkpoint())


class Machine:
    """Recovers as Quix Streams does: from where it left the changelog, passing over what is not committed."""

    def __init__(self):
        self.store, self.position = {}, 0

    def recover(self, changelog, committed):
        for offset, changes in changelog[self.position :]:
            if offset < committed:
                apply(self.store, changes)
        self.position = len(changelog)
        return Partition(SETTINGS, dict(self.store))


@pytest.mark.parametrize("seed", range(6))
def test_kills_late_writes_and_empty_folders_change_no_event(seed, monkeypatch):
    monkeypatch.setattr(partition, "JOURNAL_BYTES_PER_SAVED_BYTE", 2)
    monkeypatch.setattr(stored, "PART_BYTES", 5_000)
    records, engine, rng = topic(), Engine(SETTINGS), random.Random(seed)
    expected = [events(engine.take([b] if b else [], ns, wake=b is None)) for _, ns, b in records]
    assert all(any(word in event for each in expected for event in each) for word in (b"jumpy", b"quiet"))
    machines, changelog, committed, late = [Machine(), Machine()], [], 0, []

    def advance(state, count):
        taken = slice(state.offset + 1, state.offset + 1 + count)
        assert events(*(outcome for outcome, _ in state.take(records[taken]))) == sorted(
            chain(*expected[taken])
        )
        return state.offset, state.checkpoint()

    while committed < len(records):
        machine = rng.choice([*machines, Machine()])
        state = machine.recover(changelog, committed)
        assert state.offset == committed - 1
        for _ in range(rng.randrange(4)):
            changelog.append(written := advance(state, rng.choice([3, 6])))
            apply(machine.store, written[1])
            machine.position, committed = len(changelog), state.offset + 1
        if late and rng.random() < 0.5:
            changelog.append(late.pop(rng.randrange(len(late))))
        offset, changes = advance(state, rng.choice([3, 6]))
        if rng.random() < 0.5:  # It stalls, and writes this much later.
            late.append((offset, changes))
        else:  # It dies, perhaps in the middle of writing.
            changelog.append((offset, dict(list(changes.items())[: rng.randrange(2 * len(changes) + 1)])))


def test_the_store_does_not_grow(monkeypatch):
    monkeypatch.setattr(partition, "MOST_JOURNALS", 5)
    kinds = [stored.item_of(key).kind for key in stored_after(topic(), every=1)]
    assert kinds.count("manifest") == 2
    assert kinds.count("journal") <= 6
    assert 3 <= kinds.count("symbol") <= 6


def test_a_damaged_state_gives_way_to_the_one_before_or_is_refused():
    records = topic()[:10]
    store = stored_after(records)
    newest = max(item for item in map(stored.item_of, store) if item.kind == "manifest")
    assert Partition(SETTINGS, store).offset == 9
    assert Partition(SETTINGS, store | {newest.keys()[0]: b"junk"}).offset == 7
    with pytest.raises(StreamvolError, match="damaged or incomplete"):
        Partition(SETTINGS, {key: value for key, value in store.items() if b'"A"' not in key})


def test_changed_estimator_settings_are_refused_unless_adopted():
    records, changed = topic(), replace(SETTINGS, estimator=EstimatorSettings(false_jumps_per_day=1.0))
    store = stored_after(records[:-1])
    with pytest.raises(StreamvolError, match=r"false_jumps_per_day.*--adopt-settings"):
        Partition(changed, store).adopt(changed, renew=False)
    state = Partition(changed, store)
    state.adopt(changed, renew=True)
    state.take(records[-1:])
    again = Partition(changed, apply(store, state.checkpoint()))
    assert again.adopt(changed, renew=False) == []
    assert again.engine.instruments["A"].ticks > 1_900


def test_the_journal_is_read_under_the_old_rules_and_a_rule_that_went_clears_once():
    records, changed = topic(), replace(SETTINGS, alerts=(), reorder_ms=0.0)
    store = stored_after(records[:-1])
    state = Partition(changed, store)
    assert ("C", "quiet", "cleared") in [
        (a.symbol, a.rule, a.state) for a in state.adopt(changed, renew=False)
    ]
    state.take(records[-1:])
    again = Partition(changed, apply(store, state.checkpoint()))
    assert again.adopt(changed, renew=False) == []
    assert again.engine.instruments["C"].alerts == state.engine.instruments["C"].alerts


def test_a_later_format_is_refused():
    with pytest.raises(StreamvolError, match="not in format 1"):
        Partition(SETTINGS, {b'[2,"anything"]': b"x"})


def test_the_stored_sample_of_format_1_opens():
    """It is `stored_after(topic()[:30])`, as the first release with workers wrote it."""
    then = Partition(SETTINGS, msgspec.msgpack.decode(SAMPLE.read_bytes()))
    now = Partition(SETTINGS, stored_after(topic()[:30]))
    assert (then.offset, then.origin) == (29, START_NS + DAY_NS)
    for symbol in "ABC":
        old, new = then.engine.instruments[symbol], now.engine.instruments[symbol]
        assert (old.ticks, old.position) == (new.ticks, new.position)
        assert old.ticks > 200


def test_a_state_of_release_0_2_0_opens_warm_and_goes_on():
    """It is `stored_after(topic()[:122])` with warm symbols saved. The figures are that release's."""
    store = msgspec.msgpack.decode(SAMPLE.with_name("release-0.2.0.msgpack").read_bytes())
    state = Partition(SETTINGS, store)
    assert state.adopt(SETTINGS, renew=False) == []
    assert (state.offset, state.origin) == (121, START_NS + DAY_NS)
    a, b, c = (state.engine.instruments[symbol] for symbol in "ABC")
    assert [(each.ticks, each.jump.seq) for each in (a, b, c)] == [(1_560, 1), (1_557, 0), (1_000, 0)]
    assert (c.estimate.seq, c.estimate.volatility) == (226, 0.7176044545401473)
    assert [alert.rule for alert in c.raised] == ["jumpy", "quiet"]

    jumps = [jump for outcome, _ in state.take(topic()[122:]) for _, jump in outcome.jumps]
    assert [(jump.symbol, jump.seq, jump.tick) for jump in jumps] == [("B", 1, 1_900)]
    for each, seq, variance_per_second in ((a, 470, 1.795e-8), (b, 465, 1.237e-8)):
        assert each.estimate.seq == pytest.approx(seq, abs=30)
        assert each.estimate.variance_per_second == pytest.approx(variance_per_second, rel=0.25)


def test_a_successor_goes_on_with_the_window_that_was_learned():
    messages = pieces(jittered(market(), 2_500), 60)
    records = [(offset, START_NS + DAY_NS, batch) for offset, batch in enumerate(messages)]
    alone, successor = (
        Partition(EngineSettings(), {}),
        Partition(EngineSettings(), stored_after(records[:30], EngineSettings())),
    )
    alone.take(records[:30])
    found, expected = (
        events(*(outcome for outcome, _ in each.take(records[30:]))) for each in (successor, alone)
    )
    assert found == expected != []
    assert successor.engine.instruments["A"].drops()["late"] < 30


def test_news_that_change_between_two_checkpoints_are_those_of_a_successor_too():
    records = topic()
    old, new = (
        replace(SETTINGS, news=news_of(calendar((second, "Payrolls", "USD", 3), start_ns=START_NS)))
        for second in (5_000, 1_200)
    )
    state, store = Partition(old, {}), {}
    state.take(records[:40])
    apply(store, state.checkpoint())
    state.take(records[40:50])
    state.configure(new)
    state.take(records[50:60])
    successor = Partition(new, apply(store, state.checkpoint()))
    assert successor.engine.settings.news == new.news
    unchanged = Partition(old, {})
    unchanged.take(records[:60])
    ours, theirs, others = (
        events(*(outcome for outcome, _ in each.take(records[60:]))) for each in (state, successor, unchanged)
    )
    assert ours == theirs != others
