"""Sorted queues of ticks for compiled code, which share one pool, so that an empty queue takes no room."""

from collections.abc import Iterator
from typing import Any

from streamvol.core.compiling import step
from streamvol.core.records import Array, Record


class Node(Record):
    """Node 0 stands for none. Its `later` is the first free node, and its `earlier` the last ever used."""

    earlier: int
    later: int
    time_ns: int
    seq: int
    price: float
    lost: int
    takes_next_seq: bool


class Queue(Record):
    """In the order of `time_ns`, then of `seq`, then of arrival."""

    first: int
    last: int
    length: int


def places(nodes: Any, first: int) -> Iterator[int]:
    """For Python: the nodes of the queue that begins at `first`."""
    while first:
        yield first
        first = int(nodes["later"][first])


@step
def find(nodes: Array[Node], queue: Queue, time_ns: int, seq: int) -> int:
    """The node after which such a one belongs. Most belong near the end."""
    place = queue.last
    while place and (nodes[place].time_ns, nodes[place].seq) > (time_ns, seq):
        place = nodes[place].earlier
    return place


@step
def insert(nodes: Array[Node], queue: Queue, after: int, time_ns: int, seq: int) -> Node:
    """The pool must have a node to spare."""
    pool = nodes[0]
    place = pool.later
    if place:
        pool.later = nodes[place].later
    else:
        place = pool.earlier = pool.earlier + 1
    node = nodes[place]
    node.time_ns, node.seq = time_ns, seq
    node.earlier, node.later = after, nodes[after].later if after else queue.first
    if after:
        nodes[after].later = place
    else:
        queue.first = place
    if node.later:
        nodes[node.later].earlier = place
    else:
        queue.last = place
    queue.length += 1
    return node


@step
def pop(nodes: Array[Node], queue: Queue) -> Node:
    """The first node, which is valid until the next `insert`."""
    place = queue.first
    node = nodes[place]
    queue.first, queue.length = node.later, queue.length - 1
    if queue.first:
        nodes[queue.first].earlier = 0
    else:
        queue.last = 0
    node.later, nodes[0].later = nodes[0].later, place
    return node
