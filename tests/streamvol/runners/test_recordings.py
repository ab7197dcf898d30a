"""A feed with losses and wild stamps, recorded as the daemon does, gives its events again by every route."""

from collections import Counter
from contextlib import closing
from dataclasses import replace

import polars as pl
import pytest

from streamvol.cli.progress import ProgressBar
from streamvol.runners.replay import publishing
from streamvol.runners.replay.kafka_publishing import KafkaReplay
from streamvol.runners.replay.outgoing import Numbering, outgoing
from streamvol.runners.replay.playback import Playback
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.recording import Recording
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import decode_mixed, decode_ticks, encode_mixed, encode_ticks
from tests.support.backfill import assert_holds, backfill_here, results
from tests.support.daemon import DAY_NS, START_NS, in_turn, market, part, pieces
from tests.support.engine import Fed
from tests.support.events import event_fields
from tests.support.replay import read_events, replay_here

HORIZONS = (300.0,)
LATER_NS = START_NS + 9 * DAY_NS


def feed(symbol, day):
    """Messages of 50 ticks. Two are missing, too few for a gap, as A tells by `seq` and B by `lost`."""
    whole = market(symbol, 1_500, day=day, seed=day, numbered=symbol == "A")
    messages = pieces(replace(whole, seq=None if whole.seq is None else whole.seq + 1_500 * day), 50)
    messages[14].lost = 100 * (symbol == "B")
    wild = [2, *range(300, 400, 5), 1_499] if day else [900]
    whole.time_ns[wild] += 400 * DAY_NS
    return messages[:12] + messages[14:]


def events_of(fed):
    forecasts = [forecast for made in fed.forecasts for forecast in made]
    return by_kind(map(event_fields, [*fed.estimates, *fed.jumps, *forecasts]))


def by_kind(events):
    return sorted(events, key=lambda event: (event["type"], event["symbol"]))


def drops_of(fed):
    return sum((instrument.drops() for instrument in fed.engine.instruments.values()), Counter())


def record(folder, days):
    """The daemon after these days of messages, and its files."""
    fed, clock = Fed(horizons=HORIZONS), [START_NS]
    take = fed.engine.take
    with closing(Recorder(folder, lambda: clock[0])) as recorder:

        def take_and_record(*arguments, **keywords):
            outcome = take(*arguments, **keywords)
            for step in outcome.steps:
                for batch, first_tick in step.batches():
                    recorder.write(batch, first_tick)
            return outcome

        fed.engine.take = take_and_record
        for day, messages in enumerate(days):
            clock[0] = START_NS + day * DAY_NS
            for message in messages:
                fed.take(message, arrival_ns=clock[0] + 3_600 * 10**9)
            recorder.flush()
    return fed, sorted(folder.glob("*.csv"))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """On the third day, every stamp is wrong."""
    days = [in_turn(feed("A", day), feed("B", day)) for day in range(2)]
    broken = part(market("B", day=500, numbered=False), 0, 30)
    fed, paths = record(tmp_path_factory.mktemp("recorded"), [*days, [broken], feed("B", 3)])
    assert drops_of(fed)["future_time"] == 2 + 3 * 22 + 30
    assert [each.lost_ticks for each in fed.engine.instruments.values()] == [200, 300]
    return fed, paths


def test_a_replay_gives_the_daemons_events(recorded, tmp_path, capsys):
    fed, paths = recorded
    assert replay_here(*paths, "--forecast", "5m", "-o", tmp_path / "events.jsonl") == 0
    assert by_kind(read_events(tmp_path / "events.jsonl")) == events_of(fed)
    assert "98 future_time" in capsys.readouterr().err


def test_the_losses_matter(recorded):
    fed, paths = recorded
    ticks = pl.concat(chunk.drop("lost", strict=False) for chunk in Recording(paths, "A").chunks())
    batch = TickBatch("A", ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy())
    assert Fed().engine.take_ordered(batch).estimate_events() != [e for e in fed.estimates if e.symbol == "A"]


def test_a_backfill_gives_them_file_by_file(recorded, tmp_path):
    fed, paths = recorded
    for path in paths:
        job = backfill_here(tmp_path, path, horizons=HORIZONS)
    assert_holds(tmp_path, events_of(fed))
    days = [day for own in job.symbols.values() for day in own]
    assert {day.date for day in days} == {"2014-05-13", "2014-05-14", "2014-05-16"}
    assert sum((Counter(day.proof.drops) for day in days), Counter()) == drops_of(fed)


def test_hindsight_leaves_out_struck_stamps(recorded, tmp_path):
    job = backfill_here(tmp_path, *recorded[1], hindsight=True)
    assert sum(day.proof.drops["future_time"] for own in job.symbols.values() for day in own) == 98
    assert results(tmp_path, "estimates")["time"].dt.year().unique().to_list() == [2014]


def test_the_clock_passes_over_struck_stamps(recorded):
    ticks = pl.concat(chunk.select("time", "clock") for chunk in Recording(recorded[1][1:2]).chunks())
    lag = ticks.filter(pl.col("time").dt.year() == 2014).select(pl.col("time") - pl.col("clock"))
    assert lag.to_series().abs().max().total_seconds() < 120


async def messages_of(paths, route):
    """What a daemon would decode."""
    playback, drops = Playback(Recording(paths), None, 900, ProgressBar(), print), Counter()
    if route == "kafka":
        with (source := KafkaReplay(playback)).opened():
            return [decode_ticks(b.symbol, encode_ticks(b), drops) async for b in source.batches()]
    chunks = (few for chunk in playback.files.chunks() for few in chunk.iter_slices(777))
    numbering = Numbering()
    batches = [numbering.batch(ticks) async for ticks in outgoing(playback, chunks)]
    if route == "mixed":
        payloads = [encode_mixed(each) for batch in batches for each in publishing._mixed(batch, 9_000)]
        assert max(map(len, payloads)) <= 9_000
        return [decode_mixed(payload, drops) for payload in payloads]
    parts = [each for batch in batches for each in publishing._by_symbol(batch, 9_000)]
    return [decode_ticks(each.symbol, encode_ticks(each), drops) for each in parts]


@pytest.mark.parametrize("route", ["mqtt", "mixed", "kafka"])
async def test_a_second_daemon_gives_them_through_a_broker(recorded, route):
    fed, paths = recorded
    second = Fed(horizons=HORIZONS)
    for message in await messages_of(paths, route):
        second.take(message, arrival_ns=LATER_NS)
    assert events_of(second) == events_of(fed)
    assert drops_of(second) == drops_of(fed)
    assert [each.lost_ticks for each in second.engine.instruments.values()] == [200, 300]


async def test_a_file_that_begins_with_struck_stamps_does_not_mislead_a_daemon(recorded, tmp_path):
    paths, second = recorded[1][2:], Fed()
    second.take(*await messages_of(paths, "mqtt"), arrival_ns=LATER_NS)
    assert replay_here(*paths, "-o", tmp_path / "events.jsonl", "--plot", tmp_path / "day.svg") == 0
    assert events_of(second) == by_kind(read_events(tmp_path / "events.jsonl"))
    assert second.estimates
    assert not second.notices
