"""Long jobs on the event loop, cut into turns so that ticks keep moving."""

import asyncio
import time
from collections.abc import Callable, Iterable
from typing import TypeVar
from weakref import WeakValueDictionary

TURN_SECONDS = 0.004

T = TypeVar("T")
R = TypeVar("R")

_queues: WeakValueDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakValueDictionary()


def turn() -> asyncio.Lock:
    """While it is held, no long job takes a turn."""
    return _queues.setdefault(asyncio.get_running_loop(), asyncio.Lock())


async def in_turns(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on each item. All jobs share one queue, so ticks wait for one turn however many there are."""
    queue = turn()
    results: list[R] = []
    left, done = iter(items), False
    while not done:
        async with queue:
            until = time.perf_counter() + TURN_SECONDS
            for item in left:
                results.append(work(item))
                if time.perf_counter() >= until:
                    break
            else:
                done = True
            await asyncio.sleep(0)
    return results
