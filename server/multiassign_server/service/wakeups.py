"""Keeps the thread that brings gRPC's events to the event loop from blocking.

It writes a byte to a socket for each event. The loop takes all the events at once, but only one
byte in each round. So a few hundred events fill the socket, and then no caller's message arrives
until the loop has gone round some two hundred times.
"""

import asyncio
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

_MOST_BYTES = 4096


@contextmanager
def wakeups_drained() -> Iterator[None]:
    """Make the loop's first gRPC object inside this, which is when grpcio gives it the socket."""
    loop = asyncio.get_running_loop()
    add_reader = loop.add_reader

    def add_draining_reader(wakeups: socket.socket, take_events: Callable[[], None]) -> None:
        add_reader(wakeups, partial(_drain, wakeups, take_events))

    vars(loop)["add_reader"] = add_draining_reader
    try:
        yield
    finally:
        del vars(loop)["add_reader"]


def _drain(wakeups: socket.socket, take_events: Callable[[], None]) -> None:
    with suppress(BlockingIOError):
        # The last byte is left, since `take_events` reads one.
        if extra := wakeups.recv(_MOST_BYTES, socket.MSG_PEEK)[1:]:
            wakeups.recv(len(extra))
    take_events()
