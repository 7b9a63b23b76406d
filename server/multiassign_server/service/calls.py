"""The open calls: their messages, their number, and what gRPC buffers for them."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable
from contextvars import ContextVar

import grpc
from grpc import StatusCode

from multiassign.wire.columns import PIECE_BYTES
from multiassign_server.service.admission import Admission, Connection
from multiassign_server.service.config import WINDOW_BYTES, Limits
from multiassign_server.service.metrics import MethodMetrics
from multiassign_server.service.reading import read_through
from multiassign_server.service.rounds import Rounds

Context = grpc.aio.ServicerContext[bytes, bytes]

CROWDED = "the server has too many streams open (--max-memory-bytes)"
STARTING, STOPPING = "the server is still starting", "the server is stopping"
# A connection may have this many streams even when the server has its most, and none is idle.
_ASSURED_STREAMS = 2
# Nor are those ended while they are in use, unless the most is passed by this share. A tracker's
# new stream would queue behind all those of the caller who crowded it out.
_IN_USE_SECONDS, _EXCESS_SHARE = 5.0, 8
# A read lets in a whole message. So those that may bring a long one take turns, and a connection
# has as many turns at once as there are pieces in this share of the memory budget.
_READING_SHARE = 16
_TURN_SECONDS = 0.05  # by then the stream is more likely idle than sending
_current_call: "ContextVar[Call | None]" = ContextVar("call", default=None)


class EndCall(Exception):
    """Ends a call with a status. `refusal` is the metrics' label, if the call was turned away."""

    def __init__(
        self, code: StatusCode, cause: str, refusal: str = "", is_logged: bool = True
    ) -> None:
        self.code, self.cause, self.refusal, self.is_logged = code, cause, refusal, is_logged


class Call:
    """A call's messages, counted."""

    ending: EndCall | None = None  # why we or gRPC have ended it
    tokens: object = None  # the list that its token was last found in
    _may_be_long = True  # its next message, going by its last
    _next_message: asyncio.Future[bytes | None] | None = None

    def __init__(
        self,
        context: Context,
        counts: MethodMetrics,
        connection: Connection,
        turns: asyncio.Semaphore,
        rounds: Rounds,
    ) -> None:
        self._turns, self._rounds = turns, rounds
        self.context, self._counts, self.connection = context, counts, connection
        self.task = asyncio.current_task()
        remaining: float | None = context.time_remaining()
        self.deadline = math.inf if remaining is None else time.monotonic() + remaining
        _current_call.set(self)

    def read(self) -> Awaitable[bytes | None]:
        """The next message, or None if the caller has finished sending."""
        begun, self._next_message = self._next_message, None
        return begun or self._read()

    def begin_read(self) -> asyncio.Future[bytes | None]:
        """For waiting on a message without losing it if we give up: `read` will return it."""
        self._next_message = asyncio.ensure_future(self._read())
        return self._next_message

    def write(self, message: bytes) -> Awaitable[None]:
        self._counts.sent += 1
        return self.context.write(message)

    def close(self) -> None:
        if self._next_message is not None and not self._next_message.cancel():
            self._next_message.exception()  # which asyncio would log if nobody asked
        # These lead back here, and gRPC keeps the buffers of a call that is held in a cycle.
        self.task = self.ending = self._next_message = None

    async def _read(self) -> bytes | None:
        if self._may_be_long:
            message = await self._read_in_turn()
        else:
            message = await read_through(self.context)
            await self._rounds.take(self.connection)
        if isinstance(message, bytes):
            self._may_be_long = len(message) > WINDOW_BYTES
            self._counts.received += 1
            return message
        # A cancel first shows as the end of the messages. The news of it is next in gRPC's queue,
        # so it has cancelled our task by the time that another read is done.
        if self.ending is None:
            await read_through(self.context)
            await asyncio.sleep(0)
        if self.ending is not None:
            raise self.ending
        return None

    async def _read_in_turn(self) -> object:
        await self._turns.acquire()
        has_turn = True

        def end_turn() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self._turns.release()

        timer = asyncio.get_running_loop().call_later(_TURN_SECONDS, end_turn)
        try:
            message = await read_through(self.context)
            timer.cancel()  # until it is admitted, only the turn bounds this memory
            await self._rounds.take(self.connection)
            return message
        finally:
            timer.cancel()
            end_turn()


class Calls:
    """Its methods belong to the event loop's thread."""

    def __init__(self, limits: Limits, admission: Admission) -> None:
        self.open: set[Call] = set()
        self._rounds = Rounds()
        self.idle: dict[Call, float] = {}  # since when each waits for a problem, the longest first
        self._connections: dict[str, tuple[Connection, asyncio.Semaphore]] = {}
        self._turns = max(limits.memory_bytes // _READING_SHARE // PIECE_BYTES, 2)
        self._limits, self._admission = limits, admission
        _notice_oversized_messages(limits)

    def add(self, context: Context, counts: MethodMetrics) -> Call:
        peer = context.peer()
        if peer not in self._connections:
            self._connections[peer] = Connection(peer), asyncio.Semaphore(self._turns)
        call = Call(context, counts, *self._connections[peer], self._rounds)
        self.open.add(call)
        call.connection.streams += 1
        self._admission.buffered_bytes += self._limits.stream_bytes
        return call

    def make_room_for(self, call: Call) -> None:
        """Keep to the most streams, by ending an idle one or else this one."""
        excess = len(self.open) - self._limits.streams
        if excess <= 0:
            return
        spares_none = excess > self._limits.streams // _EXCESS_SHARE
        unused_since = math.inf if spares_none else time.monotonic() - _IN_USE_SECONDS
        for idle, since in self.idle.items():
            if since < unused_since or idle.connection.streams > _ASSURED_STREAMS:
                self.end_idle(idle, CROWDED, "streams")
                return
        if call.connection.streams > _ASSURED_STREAMS:
            raise EndCall(StatusCode.UNAVAILABLE, CROWDED, "streams")

    def end_idle(self, call: Call, cause: str, refusal: str = "") -> None:
        del self.idle[call]
        call.ending = EndCall(StatusCode.UNAVAILABLE, cause, refusal, is_logged=bool(refusal))
        if call.task:
            call.task.cancel()

    def remove(self, call: Call) -> None:
        call.close()
        self.open.remove(call)
        self._admission.buffered_bytes -= self._limits.stream_bytes
        call.connection.streams -= 1
        if not call.connection.streams:
            del self._connections[call.connection.peer]


def _notice_oversized_messages(limits: Limits) -> None:
    """gRPC ends such a call by itself, and tells us so only in a debug line of its log."""
    longest = limits.longest_message
    flag = Limits.flag("message_bytes" if longest == limits.message_bytes else "memory_bytes")

    def notice(record: logging.LogRecord) -> bool:
        if str(record.msg).startswith("Failed to receive") and (call := _current_call.get()):
            cause = f"a message has over {longest} bytes ({flag})"
            call.ending = EndCall(StatusCode.RESOURCE_EXHAUSTED, cause, "limit")
        return record.levelno >= logging.WARNING

    logger = logging.getLogger("grpc._cython.cygrpc")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(notice)
