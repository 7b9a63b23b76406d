"""The blocking client."""

from __future__ import annotations

import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING, overload

from multiassign.clients import forks
from multiassign.clients.backups import STREAMS_TO_TRY, Backup, Backups
from multiassign.clients.balancer import Balancer
from multiassign.clients.exchange import Exchange, Ranking, StreamBroken, gather, ranking_options
from multiassign.clients.resending import Attempts
from multiassign.clients.settings import Configured
from multiassign.clients.streams import BlockingConnection, BlockingStream
from multiassign.clients.watchdog import Watchdog
from multiassign.model.kinds import Solvable, TwoDimensional
from multiassign.model.multiframe import MultiFrameProblem, MultiFrameResult
from multiassign.model.options import Options, checked_options, documents_options
from multiassign.model.result import Assignment, Result
from multiassign.model.updates import Update

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Client(Configured):
    """A connection to a multiassign service. Make one and keep it; threads may share it.

    It connects on first use. A solve raises `InvalidProblem`, `InfeasibleProblem` and
    `TimeLimitReached` just as in process, and `ServiceError` when the service gives no answer.
    A copy, a pickle and a forked child each connect for themselves.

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
    >>> from multiassign import Client, Problem
    >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
    >>> with Client("localhost:50051") as client:
    ...     client.solve(problem).best
    Assignment(cost=-7.0, pairs=[[0, 0], [1, 1]])
    """

    def _start(self) -> None:
        connect = partial(BlockingConnection, self._settings)
        self._balancer, self._watchdog = Balancer(self._settings.addresses, connect), Watchdog()
        self._backups = Backups()
        forks.register(self._balancer, self._watchdog)

    @overload
    def solve(
        self,
        problem: TwoDimensional,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> Result: ...

    @overload
    def solve(
        self,
        problem: MultiFrameProblem,
        *,
        timeout: float | None = None,
        request_id: str = "",
        **options: Unpack[Options],
    ) -> MultiFrameResult: ...

    @documents_options()
    def solve(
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

        Raises
        ------
        InvalidProblem
            If the problem or an option is malformed.
        InfeasibleProblem
            If capacity that must be used cannot be.

        Examples
        --------
        >>> from multiassign import Client, Problem
        >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
        >>> with Client("localhost:50051") as client:
        ...     result = client.solve(problem, k=2, margins=True)
        >>> [each.cost for each in result.ranked], result.margins.tolist()
        ([-7.0, -4.0], [4.0, 4.0, 4.0, 3.0])
        """
        exchange = Exchange(problem, checked_options(options), timeout, request_id)
        received: list[Update] = []
        for update in self._updates(exchange):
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
    ) -> Generator[Assignment, None, None]:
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
        >>> from multiassign import Client, Problem
        >>> problem = Problem.from_dense([[-4.0, -1.0], [-2.0, -3.0]])
        >>> with Client("localhost:50051") as client:
        ...     [each.cost for each in client.stream(problem, k=3)]
        [-7.0, -4.0, -3.0]
        """
        chosen = ranking_options(problem, options)
        return self._assignments(Exchange(problem, chosen, timeout, request_id))

    def close(self) -> None:
        """Disconnect, cancelling any solve in progress. A `with` block does this at its end.

        Examples
        --------
        >>> client = Client("localhost:50051")
        >>> client.close()
        """
        self._balancer.close()
        self._watchdog.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _assignments(self, exchange: Exchange) -> Generator[Assignment, None, None]:
        ranking = Ranking(exchange)
        with closing(self._updates(exchange)) as updates:
            for update in updates:
                yield from ranking.read(update)

    def _updates(self, exchange: Exchange) -> Generator[Update, None, None]:
        """The answer's updates, which start again from the best if the problem is sent again."""
        patience = self._settings.patience
        attempts = Attempts(
            exchange, self._balancer, self._watchdog, patience, self._backups, _send_backup
        )
        while True:
            with attempts as first_stream:
                stream, response = attempts.choose(_first_read(first_stream))
                yield exchange.read(response)
                while not exchange.finished:
                    yield exchange.read(stream.receive())
                return
            time.sleep(attempts.pause)


def _first_read(stream: BlockingStream) -> bytes | StreamBroken:
    try:
        return stream.receive()
    except StreamBroken as broken:
        return broken


def _send_backup(backup: Backup[BlockingStream]) -> None:
    def race() -> None:
        for _ in range(STREAMS_TO_TRY):
            with backup.sent() as stream:
                if stream is not None:
                    backup.offer(stream.receive())
                return

    with suppress(RuntimeError):  # no thread can be started, and the first copy may yet be answered
        threading.Thread(target=race, name="multiassign-backup", daemon=True).start()
