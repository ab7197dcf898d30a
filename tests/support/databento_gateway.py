"""A loopback gateway that speaks Databento's live protocol, written after its documentation."""

import asyncio
import hashlib
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

import databento_dbn as dbn

KEY = "db-" + "k" * 24 + "TAIL5"
START_NS = 1_700_000_000 * 10**9
INSTRUMENTS = {"ESZ6": 1, "ES.c.0": 1, "NQZ6": 2}


def trade(instrument_id, time_ns, price, publisher_id=1):
    fixed = price if price == dbn.UNDEF_PRICE else round(price * 10**9)
    return dbn.TradeMsg(
        publisher_id, instrument_id, time_ns, fixed, 1, dbn.Action.TRADE, dbn.Side.ASK, 0, time_ns
    )


def mapping(symbol, instrument_id):
    raw = dbn.SType.RAW_SYMBOL
    return dbn.SymbolMappingMsg(1, instrument_id, START_NS, raw, symbol, raw, f"C{instrument_id}", 0, 0)


def error(code, text):
    return dbn.ErrorMsg(START_NS, text, code=getattr(dbn.ErrorCode, code))


def notice(code, time_ns):
    return dbn.SystemMsg(time_ns, code.title(), code=getattr(dbn.SystemCode, code))


@dataclass
class SessionScript:
    """One connection: it finds the tape at `live_from`, and follows it to `until`."""

    live_from: int = 0
    until: int | None = None
    hangs_up: bool = False
    refusal: str | None = None
    greets: bool = True
    instruments: dict = field(default_factory=INSTRUMENTS.copy)


@dataclass
class Gateway:
    url: str = ""
    subscriptions: list = field(default_factory=list)
    """For each connection, the fields of each subscription."""
    open_connections: int = 0


def _fields(line):
    return dict(part.split("=", 1) for part in line.decode().strip().split("|"))


def _records(tape, script, subscriptions, kept_from_ns):
    starts = {}
    for subscription in subscriptions:
        start_ns = int(subscription.get("start", 2**64))
        if 0 < start_ns < kept_from_ns:
            yield error(
                "INVALID_SUBSCRIPTION", "Invalid start time. Must be 2023-11-14T22:13:20Z or later, or 0"
            )
            return
        for symbol in subscription["symbols"].split(","):
            if symbol in script.instruments:
                starts[script.instruments[symbol]] = max(start_ns, kept_from_ns)
                yield mapping(symbol, script.instruments[symbol])
            else:
                yield error("SYMBOL_RESOLUTION_FAILED", f"Failed to resolve symbol 1/1: {symbol}")
    for place, record in enumerate(tape[: script.until]):
        if place >= script.live_from or record.ts_event >= starts.get(record.instrument_id, 2**64):
            yield record


@asynccontextmanager
async def gateway(tape, *scripts, kept_from_ns=0):
    """Serve the records of `tape`, with a replay to whoever asks for one. The last script repeats."""
    state, remaining, writers = Gateway(), list(scripts or [SessionScript()]), []

    async def converse(reader, writer):
        script = remaining.pop(0) if len(remaining) > 1 else remaining[0]
        if not script.greets:
            return
        writer.write(b"lsg_version=0.0.0\ncram=challenge\n")
        login = _fields(await reader.readline())
        expected = hashlib.sha256(f"challenge|{KEY}".encode()).hexdigest() + "-" + KEY[-5:]
        if script.refusal or login["auth"] != expected:
            writer.write(f"success=0|error={script.refusal or 'Authentication failed.'}\n".encode())
            return
        writer.write(b"success=1|session_id=1\n")
        state.subscriptions.append(subscriptions := [])
        while (line := await reader.readline()) and not line.startswith(b"start_session"):
            subscriptions.append(_fields(line))
        writer.write(dbn.Metadata(login["dataset"], START_NS, None, dbn.SType.INSTRUMENT_ID, None).encode())
        writer.write(b"".join(map(bytes, _records(tape, script, subscriptions, kept_from_ns))))
        if not script.hangs_up:
            await reader.read()

    async def serve(reader, writer):
        writers.append(writer)
        state.open_connections += 1
        with suppress(ConnectionError):
            await converse(reader, writer)
        writer.close()
        state.open_connections -= 1

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        state.url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield state
        finally:
            for writer in writers:
                writer.close()
