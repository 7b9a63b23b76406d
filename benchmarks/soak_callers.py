"""The soak's bad callers. Each is at work for a few seconds."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import aclosing, suppress
from functools import partial
from typing import NamedTuple

import grpc
import numpy as np

from benchmarks.scenes import scene
from benchmarks.soak_replicas import BUDGET
from benchmarks.soak_trackers import are_close, optimum
from multiassign import AsyncClient, InvalidProblem, Prior, Problem, ServiceError
from multiassign.model.options import checked_options
from multiassign.model.updates import Update
from multiassign.v1 import assignment_pb2 as pb
from multiassign.wire.channel import STREAM_METHOD, open_channel
from multiassign.wire.requests import encode_request
from multiassign.wire.responses import decode_response

EPISODE_SECONDS, PAUSE_SECONDS = 3.0, (2.0, 3.0)
HEAVY = LARGE_FLOOD, BURST = "a flood of large problems", "a burst from AsyncClient"
# Together these are more than the 1,024 problems that a replica admits.
STALLED_CONNECTIONS, STALLED_STREAMS = 9, 120
# Whichever of these fit are admitted, which leaves next to nothing of the memory budget.
STALLED_ARCS = [2**power for power in range(20, 9, -1)]
UNREAD_RANKINGS, UNREAD_K, HUGE_K = 8, 1_000_000, 100_000
FLOOD_STREAMS, BURST_PROBLEMS = 100, 300
CHURN_SECONDS = 0.002  # for which each of its streams lives
OVERSIZED_BYTES = 2 * BUDGET
_BROKEN_CALL = grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError


class Episode(NamedTuple):
    """A spell of trouble, from a caller or in a replica."""

    kind: str
    began: float
    ended: float


class _Solved(NamedTuple):
    problem: Problem
    cost: float


def _with_cost(problem: Problem) -> _Solved:
    return _Solved(problem, optimum(problem)[0])


class BadCallers:
    """`verdicts` counts the answers that they read, by whether they were right."""

    def __init__(self, seed: int) -> None:
        self.verdicts: Counter[bool] = Counter()
        self._small, self._ranked, self._large = (
            _with_cost(scene(name, seed).problem())
            for name in ("dense-30", "dense-100", "dense-240")
        )
        self.kinds = {
            "stalled uploads": self._stall_large,
            "a crowd of stalled streams": self._stall_many,
            "unread rankings": self._leave_unread,
            "huge rankings": self._rank,
            LARGE_FLOOD: partial(self._flood, self._large),
            "a flood of small problems": partial(self._flood, self._small),
            "streams opened and cancelled": _churn,
            "oversized messages": _send_oversized,
            BURST: self._burst,
        }

    async def trouble(self, kind: str, addresses: list[str]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(EPISODE_SECONDS):
                await asyncio.gather(*map(self.kinds[kind], addresses))

    async def _stall_large(self, address: str) -> None:
        await _send_and_stall(address, list(map(_start_of_upload, STALLED_ARCS)))

    async def _stall_many(self, address: str) -> None:
        requests = [_start_of_upload(1)] * STALLED_STREAMS
        await asyncio.gather(
            *(_send_and_stall(address, requests) for _ in range(STALLED_CONNECTIONS))
        )

    async def _leave_unread(self, address: str) -> None:
        request, _ = encode_request(self._ranked.problem, checked_options({"k": UNREAD_K}))
        await _send_and_stall(address, [request] * UNREAD_RANKINGS)

    async def _rank(self, address: str) -> None:
        rows = self._ranked.problem.shape[0]
        priors = [Prior(range(rows)), Prior(range(rows - 1))]

        async def read(client: AsyncClient) -> None:
            last = None
            with suppress(ServiceError, InvalidProblem):  # it may outgrow the memory budget
                async with aclosing(
                    client.stream(self._ranked.problem, k=HUGE_K, priors=priors)
                ) as ranking:
                    async for found in ranking:
                        if last is None:
                            self._check(found.cost, self._ranked.cost)
                        elif found.gap < last.gap:
                            self.verdicts[False] += 1
                        last = found

        async with AsyncClient(address) as client:
            await asyncio.gather(read(client), read(client))

    async def _flood(self, sent: _Solved, address: str) -> None:
        """It sends again as soon as it is refused."""
        request, _ = encode_request(sent.problem, checked_options({}))

        async def keep_sending(call: grpc.aio.StreamStreamCall) -> None:
            with suppress(*_BROKEN_CALL):
                while True:
                    await call.write(request)
                    if (response := await call.read()) is grpc.aio.EOF:
                        return
                    if isinstance(update := decode_response(response), Update):
                        self._check(update.best.cost, sent.cost)

        async with open_channel(grpc.aio, address, None) as channel:
            start = channel.stream_stream(STREAM_METHOD)
            await asyncio.gather(*(keep_sending(start()) for _ in range(FLOOD_STREAMS)))

    async def _burst(self, address: str) -> None:
        async def send(client: AsyncClient) -> None:
            with suppress(ServiceError):
                self._check((await client.solve(self._large.problem)).best.cost, self._large.cost)

        async with AsyncClient(address) as client:
            await asyncio.gather(*(send(client) for _ in range(BURST_PROBLEMS)))

    def _check(self, cost: float, expected: float) -> None:
        self.verdicts[are_close([cost], [expected])] += 1


def _start_of_upload(arcs: int) -> bytes:
    problem = {"row_count": 1, "col_count": 1}
    return pb.SolveStreamRequest(problem=problem, arcs_to_follow=arcs).SerializeToString()


async def _send_and_stall(address: str, requests: list[bytes]) -> None:
    """Send each on a stream of its own, and then neither write nor read."""
    async with open_channel(grpc.aio, address, None) as channel:
        calls = [channel.stream_stream(STREAM_METHOD)() for _ in requests]
        try:
            for call, request in zip(calls, requests, strict=True):
                with suppress(*_BROKEN_CALL):
                    await call.write(request)
            await asyncio.Event().wait()
        finally:
            for call in calls:
                call.cancel()


async def _churn(address: str) -> None:
    async with open_channel(grpc.aio, address, None) as channel:
        start = channel.stream_stream(STREAM_METHOD)
        while True:
            await channel.channel_ready()
            calls = [start() for _ in range(FLOOD_STREAMS)]
            await asyncio.sleep(CHURN_SECONDS)
            for call in calls:
                call.cancel()


async def _send_oversized(address: str) -> None:
    message = bytes(OVERSIZED_BYTES)
    async with open_channel(grpc.aio, address, None) as channel:
        while True:
            with suppress(*_BROKEN_CALL):
                await channel.stream_unary(STREAM_METHOD)(iter([message]), wait_for_ready=True)


def schedule(kinds: Iterable[str], rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """Each kind of trouble in a shuffled turn, for ever, with the seconds to pause before it."""
    while True:
        for kind in rng.permutation(list(kinds)).tolist():
            yield kind, rng.uniform(*PAUSE_SECONDS)


def run_bad_callers(addresses: list[str], seed: int, everywhere: bool, ready, done, report) -> None:
    """One after another until `done`. `report` gets the episodes and the verdicts."""
    callers, episodes, rng = BadCallers(seed), [], np.random.default_rng(seed)

    async def run() -> None:
        for kind, pause in schedule(callers.kinds, rng):
            if await asyncio.to_thread(done.wait, pause):
                return
            began, one = time.monotonic(), [addresses[rng.integers(len(addresses))]]
            await callers.trouble(kind, addresses if everywhere or kind not in HEAVY else one)
            episodes.append(Episode(kind, began, time.monotonic()))

    ready.wait()
    asyncio.run(run())
    report.put((episodes, callers.verdicts))
