"""The asyncio client."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from typing import TYPE_CHECKING, overload

from multiassign.clients.async_streams import COUNTS_CANCELS, AsyncConnection, AsyncStream
from multiassign.clients.backups import STREAMS_TO_TRY, Backup, Backups
from multiassign.clients.balancer import Balancer
from multiassign.clients.exchange import Exchange, Ranking, StreamBroken, gather, ranking_options
from multiassign.clients.resending import Attempts
from multiassign.clients.settings import Configured
from multiassign.clients.turns import Turns
from multiassign.model.kinds import Solvable, TwoDimensional
from multiassign.model.multiframe import MultiFrameProblem, MultiFrameResult
from multiassign.model.options import Options, checked_options, documents_options
from multiassign.model.result import Assignment, Result
from multiassign.model.updates import Update

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

# Some loops round a delay down by this much, and an alarm must not come before its deadline.
_TIMER_STEP = 0.001


class AsyncClient(Configured):
    """`Client` for asyncio. The tasks of one event loop may share it.

    Once that loop has closed, another may use the client, which then connects again.
    Cancelling a task stops its solve on the server. Any number of problems may be given at once:
    they wait their turn here.

    It connects on first use. A solve raises `InvalidProblem`, `InfeasibleProblem` and
    `TimeLimitReached` just as in process, and `ServiceError` when the service gives no answer.

    Parameters
    ----------
    address : str or list of str
        "host:port" or "unix:/path", or several in a list or joined by commas. Problems are spread
        over them, and over the replicas that a name resolves to.
    credentials : grpc.ChannelCredentials or callable, optional
        As made by `grpc.ssl_channel_credentials`. They turn on TLS. For a client that is to be
        pickled, give a function that makes them.
    token : str, optional
        Sent as a bearer token.
    retry_seconds : float, optional
        How long to keep sending a problem that is refused for overload, or whose server goes
        away. By default that is until its `timeout`, or for 5 s if it has none. With 0, a problem
        that is late is not sent to a second replica either.

    Examples
    --------
    >>> import asyncio
    >>> from multiassign import AsyncClient, Problem
    >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
    >>> async def main():
    ...     async with AsyncClient("localhost:50051") as client:
    ...         return (await client.solve(problem)).best
    >>> asyncio.run(main())
    Assignment(cost=-7.0, pairs=[[0, 0], [1, 1]])
    """

    def _start(self) -> None:
        self._closing: set[asyncio.Task[None]] = set()
        connect = partial(AsyncConnection, self._settings, self._closing)
        self._balancer: Balancer[AsyncStream] = Balancer(self._settings.addresses, connect)
        self._turns = Turns(len(self._settings.addresses))
        self._backups = Backups()
        self._loop: asyncio.AbstractEventLoop | None = None

    @overload
    async def solve(
        self,
        problem: TwoDimensional,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> Result: ...

    @overload
    async def solve(
        self,
        problem: MultiFrameProblem,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> MultiFrameResult: ...

    @documents_options()
    async def solve(
        self,
        problem: Solvable,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> Result | MultiFrameResult:
        """Solve a problem on the server, and give its `Result`.

        Parameters
        ----------
        problem : Problem, Scan or MultiFrameProblem
            What to solve. The last gives a `MultiFrameResult`.
        timeout : float, optional
            After this many seconds, stop the work and raise a `TimeoutError`.
        request_id : str, optional
            Names the problem in the server's log.
        **options

        Examples
        --------
        >>> import asyncio
        >>> from multiassign import AsyncClient, Problem
        >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
        >>> async def main():
        ...     async with AsyncClient("localhost:50051") as client:
        ...         return await client.solve(problem, k=2)
        >>> [each.cost for each in asyncio.run(main()).ranked]
        [-7.0, -4.0]
        """
        exchange = Exchange(problem, checked_options(options), timeout, request_id)
        received: list[Update] = []
        async for update in self._updates(exchange):
            gather(received, update)
        result: Result | MultiFrameResult = exchange.result(received)
        return result

    @documents_options(ranks_only=True)
    def stream(
        self,
        problem: TwoDimensional,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> AsyncGenerator[Assignment, None]:
        """Yield the `k` best assignments in rank order, as they arrive.

        Reading slowly holds the ranking back, and closing the generator stops it. If `time_limit`
        cuts it short, `TimeLimitReached` follows the last assignment.

        Parameters
        ----------
        problem : Problem
            What to rank the assignments of.
        timeout : float, optional
            After this many seconds, stop the work and raise a `TimeoutError`.
        request_id : str, optional
            Names the problem in the server's log.
        **options

        Examples
        --------
        >>> import asyncio
        >>> from multiassign import AsyncClient, Problem
        >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
        >>> async def main():
        ...     async with AsyncClient("localhost:50051") as client:
        ...         return [each.cost async for each in client.stream(problem, k=3)]
        >>> asyncio.run(main())
        [-7.0, -4.0, -3.0]
        """
        chosen = ranking_options(problem, options)
        return self._assignments(Exchange(problem, chosen, timeout, request_id))

    async def close(self) -> None:
        """Disconnect, cancelling any solve in progress. `async with` does this at its end.

        Examples
        --------
        >>> import asyncio
        >>> asyncio.run(AsyncClient("localhost:50051").close())
        """
        self._enter_loop()
        self._balancer.close()
        await asyncio.gather(*self._closing)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _enter_loop(self) -> None:
        """Streams and channels work only in the loop that opened them."""
        loop = asyncio.get_running_loop()
        if loop is self._loop or self._balancer.closed:
            return
        if self._loop is not None and not self._loop.is_closed():
            raise RuntimeError(
                "this AsyncClient is in use by another event loop, which is still open: "
                "make a client for each loop"
            )
        self._loop = loop
        self._turns = Turns(len(self._settings.addresses))
        self._closing.clear()
        for connection in self._balancer.start_afresh():
            connection.close()

    async def _assignments(self, exchange: Exchange) -> AsyncGenerator[Assignment, None]:
        ranking = Ranking(exchange)
        async with aclosing(self._updates(exchange)) as updates:
            async for update in updates:
                for assignment in ranking.read(update):
                    yield assignment

    async def _updates(self, exchange: Exchange) -> AsyncGenerator[Update, None]:
        self._enter_loop()
        patience = self._settings.patience
        attempts = Attempts(
            exchange, self._balancer, _LoopAlarms(), patience, self._backups, self._send_backup
        )
        # The turn ends with the first update, so that a ranking which is read slowly holds none.
        with await self._turns.take(exchange) as turn:
            while True:
                with attempts as first_stream:
                    stream, response = attempts.choose(await _first_read(first_stream))
                    update = exchange.read(response)
                    turn.end_with_answer()
                    yield update
                    while not exchange.finished:
                        yield exchange.read(await stream.receive())
                    return
                await asyncio.sleep(attempts.pause)
                attempts.note_answer_to_another(turn.last_answer_in_queue)

    def _send_backup(self, backup: Backup[AsyncStream]) -> None:
        async def race() -> None:
            for _ in range(STREAMS_TO_TRY):
                with backup.sent() as stream:
                    if stream is not None:
                        backup.offer(await stream.receive())
                    return

        if COUNTS_CANCELS:  # or a backup that wins might hide a cancel of the caller's task
            task = asyncio.ensure_future(race())
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)


async def _first_read(stream: AsyncStream) -> bytes | StreamBroken:
    try:
        return await stream.receive()
    except StreamBroken as broken:
        return broken


class _LoopAlarms:
    """Alarms on the running loop."""

    def __init__(self) -> None:
        self._timers: dict[Callable[[], object], tuple[asyncio.TimerHandle, float]] = {}

    def set(self, alarm: Callable[[], object], deadline: float) -> None:
        delay = deadline - time.monotonic() + _TIMER_STEP
        self._timers[alarm] = asyncio.get_running_loop().call_later(delay, alarm), deadline

    def clear(self, alarm: Callable[[], object]) -> bool:
        timer, deadline = self._timers.pop(alarm)
        timer.cancel()
        return time.monotonic() < deadline
