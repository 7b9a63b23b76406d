"""Makes an `AsyncClient`'s problems wait their turn, so that a burst fills no buffers.

Threads bound a blocking client's problems by their own number. Tasks are too cheap to do that.
"""

from __future__ import annotations

import asyncio
import math
import time
from typing import NamedTuple

from grpc import StatusCode

from multiassign.clients.exchange import Exchange
from multiassign.model.options import Options
from multiassign.wire.failures import ServiceError

# For each address. These keep a large server's workers busy, with at most some 32 MB on its way.
_SMALL_TURNS, _LARGE_TURNS = 64, 32
# In rows, columns and arcs. Small problems queue apart, so that no scan waits behind a batch.
_MOST_SMALL_SIZE = 4096
# The weight of the latest turn in the running mean of their lengths.
_SMOOTHING = 0.1
# A problem is worth sending with this many usual turns' time left, since their lengths vary.
_TURNS_NEEDED = 2
# A problem is not sent again with less than about this many of a refusal's pauses left.
_PAUSES_NEEDED = 3


class _Refusal(NamedTuple):
    """A problem that the servers had no time for, and how many of ours they had then."""

    size: int
    options: Options
    pause: float
    lasts_until: float
    others: int


class _Queue:
    def __init__(self, turns: int) -> None:
        self._free = asyncio.Semaphore(turns)
        self._usual_seconds = 0.0
        self.taken = 0
        self.last_answer = -math.inf
        self.refusal: _Refusal | None = None

    def spare_the_server(self, exchange: Exchange, size: int) -> None:
        """Refuse here what it has just refused, since refusing takes time from its solving."""
        last, now = self.refusal, time.monotonic()
        if last is None or now > last.lasts_until or self.taken < max(last.others, 1):
            return
        is_alike = 2 * size >= last.size and exchange.options == last.options
        if is_alike and exchange.deadline - now < _PAUSES_NEEDED * last.pause:
            cause = "the server is overloaded: it has just refused a problem like this one"
            raise ServiceError(StatusCode.RESOURCE_EXHAUSTED, cause, last.lasts_until - now)

    async def wait(self, exchange: Exchange) -> None:
        if exchange.deadline == math.inf or not self._free.locked():
            await self._free.acquire()
            return
        try:
            await asyncio.wait_for(self._free.acquire(), exchange.deadline - time.monotonic())
        except asyncio.TimeoutError:
            raise exchange.timed_out("waiting behind this client's other problems") from None
        # Otherwise, in a lasting overload, every problem would be sent just too late.
        needed = min(_TURNS_NEEDED * self._usual_seconds, exchange.timeout / 2)
        if exchange.deadline - time.monotonic() < needed:
            self._free.release()
            cause = "the problem waited too long behind this client's others to be answered in time"
            raise ServiceError(StatusCode.RESOURCE_EXHAUSTED, cause, self._usual_seconds)

    def leave(self) -> None:
        self.taken -= 1
        self._free.release()

    def learn(self, answered_after: float) -> None:
        self.last_answer = time.monotonic()
        weight = _SMOOTHING if self._usual_seconds else 1
        self._usual_seconds += weight * (answered_after - self._usual_seconds)


class Turn:
    """It lasts until the end of its `with` block, unless an answer comes first."""

    def __init__(self, queue: _Queue, size: int, options: Options) -> None:
        queue.taken += 1
        self._size, self._options = size, options
        self._queue, self._started, self._is_over = queue, time.monotonic(), False

    @property
    def last_answer_in_queue(self) -> float:
        return self._queue.last_answer

    def end_with_answer(self) -> None:
        if not self._is_over:
            self._queue.learn(time.monotonic() - self._started)
            self.__exit__(None, None, None)

    def __enter__(self) -> Turn:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._is_over:
            return
        self._is_over, queue = True, self._queue
        queue.leave()
        if isinstance(error, ServiceError) and (pause := error.retry_after):
            until = time.monotonic() + pause
            queue.refusal = _Refusal(self._size, self._options, pause, until, queue.taken)


class Turns:
    """It belongs to one event loop."""

    def __init__(self, addresses: int) -> None:
        self._small = _Queue(_SMALL_TURNS * addresses)
        self._large = _Queue(_LARGE_TURNS * addresses)

    async def take(self, exchange: Exchange) -> Turn:
        size = exchange.size
        queue = self._small if size <= _MOST_SMALL_SIZE else self._large
        queue.spare_the_server(exchange, size)
        await queue.wait(exchange)
        return Turn(queue, size, exchange.options)
