"""Keeps the event loop's rounds short, by giving the connections turns at it.

A round runs all that is ready, and a new stream takes some seven rounds to be answered. If each
round handled one connection's hundred messages, every other caller would wait for them all.
"""

import asyncio
from collections import deque
from typing import Generic, TypeVar

from multiassign.wire.private_layer import known_core
from multiassign_server.service.admission import Connection
from multiassign_server.service.config import STREAMS_PER_CONNECTION

Item = TypeVar("Item")
# So few cannot make a round long, and a tracker with a few threads never waits for a turn. Nor does
# anyone unless `wakeups.py` is at work, since turns would lengthen the blocking that it prevents.
_FEW_STREAMS = 8 if known_core() is not None else STREAMS_PER_CONNECTION


class Rotation(Generic[Item]):
    """A queue for each peer, from which items are taken in turn."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[Item]] = {}  # in the order of their turns
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __contains__(self, peer: str) -> bool:
        return peer in self._queues

    def add(self, peer: str, item: Item) -> None:
        self._queues.setdefault(peer, deque()).append(item)
        self._length += 1

    def take(self) -> Item:
        return self._take_from(next(iter(self._queues)))

    def take_from_longest(self) -> Item:
        return self._take_from(max(self._queues, key=lambda peer: len(self._queues[peer])))

    def _take_from(self, peer: str) -> Item:
        queue = self._queues.pop(peer)
        if len(queue) > 1:
            self._queues[peer] = queue
        self._length -= 1
        return queue.popleft()


class Rounds:
    """Gives each round to one message of all the connections that have many streams."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiting: Rotation[asyncio.Future[None]] = Rotation()
        self._is_taken = False

    async def take(self, connection: Connection) -> None:
        if connection.streams <= _FEW_STREAMS:
            return
        if self._is_taken:
            turn = self._loop.create_future()
            self._waiting.add(connection.peer, turn)
            await turn
        else:
            self._is_taken = True
            self._loop.call_soon(self._give_next)

    def _give_next(self) -> None:
        while self._waiting:
            if not (turn := self._waiting.take()).cancelled():
                turn.set_result(None)
                self._loop.call_soon(self._give_next)
                return
        self._is_taken = False
