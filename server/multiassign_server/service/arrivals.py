"""Takes up new calls from each connection in turn, so that none waits behind another's burst.

grpc.aio fetches one call from gRPC's core at a time, in the order that they came, and each takes a
round or two of the event loop. Where its private layer is the one we know, we fetch many at once
and choose the order in which it gets them.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import grpc
from grpc import StatusCode

from multiassign.wire.private_layer import known_core
from multiassign_server.service import outcomes
from multiassign_server.service.admission import Admission
from multiassign_server.service.calls import CROWDED, STOPPING, EndCall
from multiassign_server.service.config import STREAMS_PER_CONNECTION, Limits
from multiassign_server.service.metrics import Metrics
from multiassign_server.service.rounds import Rotation
from multiassign_server.service.wakeups import wakeups_drained

# With half as many, calls came faster than they were fetched. More make for longer rounds.
_FETCHERS = 64
_MOST_WAITING = 3000  # as in gRPC's own queue

_core = known_core()


class _Arrival(NamedTuple):
    peer: str
    call: object  # grpcio's record, which cancels the call when it is freed


class Arrivals:
    """The calls that have come, and have no handler yet.

    They may use what is free of the memory budget, and one connection's worth may always wait.
    They give way to problems, and so are not in `Admission`'s accounts.
    """

    def __init__(self, limits: Limits, admission: Admission, metrics: Metrics) -> None:
        self._limits, self._admission, self._metrics = limits, admission, metrics
        self._lone: dict[str, _Arrival] = {}  # from peers that had none waiting: these go at once
        self._waiting: Rotation[_Arrival] = Rotation()
        self._changed = asyncio.Event()
        self._fetchers: list[asyncio.Task[None]] = []
        self._end: Exception | None = None  # how gRPC told us that no more will come

    @property
    def buffered_bytes(self) -> int:
        return len(self._waiting) * self._limits.stream_bytes

    def server(
        self, handlers: Sequence[grpc.GenericRpcHandler], options: Sequence[tuple[str, int]]
    ) -> grpc.aio.Server:
        """A server whose calls pass through here, if this release of grpcio allows it."""
        if _core is None:
            return grpc.aio.server(handlers=handlers, options=options)
        plain = _core.AioServer

        def request_call(server: Any) -> Awaitable[object]:
            while len(self._fetchers) < _FETCHERS:
                fetching = self._keep_fetching(partial(plain._request_call, server))
                self._fetchers.append(asyncio.create_task(fetching))
            return self._take()

        _core.AioServer = type("AioServer", (plain,), {"_request_call": request_call})
        try:
            with wakeups_drained():
                return grpc.aio.server(handlers=handlers, options=options)
        finally:
            _core.AioServer = plain

    async def _take(self) -> object:
        if self._waiting and not self._lone:
            await asyncio.sleep(0)  # one in each round
        while not (self._lone or self._waiting):
            if self._end is not None:
                raise self._end
            self._changed.clear()
            await self._changed.wait()
        return self._next().call

    def _next(self) -> _Arrival:
        return self._lone.pop(next(iter(self._lone))) if self._lone else self._waiting.take()

    async def _keep_fetching(self, fetch: Callable[[], Awaitable[object]]) -> None:
        """It awaits nothing but `fetch`, or the server might have been freed by the next one."""
        try:
            while True:
                self._add(await fetch())
        except Exception as end:
            self._end = end
            self._changed.set()
            while self._lone or self._waiting:
                self._cancel(self._next(), STOPPING, "unavailable")

    def _add(self, call: object) -> None:
        peer = _core._ServicerContext(call, None, None, None).peer()
        if peer in self._lone or peer in self._waiting:
            self._waiting.add(peer, _Arrival(peer, call))
        else:
            self._lone[peer] = _Arrival(peer, call)
        self._changed.set()
        fitting = self._admission.free_bytes // max(self._limits.stream_bytes, 1)
        while len(self._waiting) > min(max(fitting, STREAMS_PER_CONNECTION), _MOST_WAITING):
            self._cancel(self._waiting.take_from_longest(), CROWDED, "streams")

    def _cancel(self, arrival: _Arrival, cause: str, refusal: str) -> None:
        """Count a call that is being dropped. To send each a status would hold up the rest."""
        end = EndCall(StatusCode.CANCELLED, cause, refusal)
        outcomes.record_call(end, arrival.peer, self._metrics)
