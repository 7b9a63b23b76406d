"""Limits, admission and the queue, on a server with one worker."""

import asyncio
import math
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import grpc
import pytest

from benchmarks.scenes import scene
from multiassign import (
    Client,
    InvalidProblem,
    Prior,
    Problem,
    ServiceError,
    TimeLimitReached,
)
from multiassign.clients.exchange import Exchange
from multiassign.clients.turns import Turns
from multiassign.model.kinds import PROBLEM
from multiassign.model.options import checked_options
from multiassign.v1 import assignment_pb2 as pb
from multiassign.v1.assignment_pb2_grpc import AssignmentServiceStub
from multiassign.wire.channel import CHANNEL_OPTIONS
from multiassign.wire.responses import encode_update
from multiassign_server.engine.pipeline import answer, estimate
from multiassign_server.engine.runtime.pool import WorkerPool
from multiassign_server.engine.runtime.stop import Stop
from multiassign_server.engine.warmup import compile_kernels
from multiassign_server.service.probe import health_status
from service.callers import caller
from service.support import (
    ENDLESS,
    SMALL,
    admitted,
    as_message,
    diagonal,
    eventually,
    is_idle,
    machol_wien,
    metrics,
    outcomes,
    raw_stream,
    refusals,
)

HEAVY = diagonal(50_000)
# The margins of one giant component take many seconds, in one step.
SLOW = as_message(scene("random-30k").problem())


@pytest.fixture
def channel(tight):
    with grpc.insecure_channel(tight.address, CHANNEL_OPTIONS) as opened:
        yield opened
    eventually(lambda: admitted(tight) == metrics(tight)["multiassign_admitted_bytes"] == 0)


@contextmanager
def holding(server, count, rows=1):
    """Keep `count` problems admitted, each on its own connection, by not sending their last arc."""
    before = admitted(server)
    with ExitStack() as stack:
        first = {"problem": {"row_count": rows}, "arcs_to_follow": 1}
        calls = [stack.enter_context(caller(server)).open(**first) for _ in range(count)]
        eventually(lambda: admitted(server) == before + count)
        yield calls


@contextmanager
def heavy_worker_taken(server, channel):
    call = raw_stream(channel, [pb.SolveStreamRequest(problem=SLOW, options={"margins": True})])
    try:
        assert next(call).update.HasField("best")
        eventually(lambda: not is_idle(server))
        yield
        assert not is_idle(server)
    finally:
        call.cancel()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"arcs_to_follow": 600_001}, "arcs is 600001: this server's limit is 600000 (--max-arcs)"),
        ({"arcs_to_follow": 2**64 - 1}, "(--max-arcs)"),
        ({"problem": {"row_count": 10**7, "col_count": 10**7}}, "(--max-memory-bytes)"),
    ],
)
def test_a_limit_is_named_before_the_problem_is_sent(tight, channel, fields, cause):
    before = refusals(tight, "limit")
    error = next(raw_stream(channel, [pb.SolveStreamRequest(**fields)])).error
    assert error.kind == pb.ERROR_KIND_INVALID_PROBLEM
    assert cause in error.message
    assert refusals(tight, "limit") == before + 1


def test_the_arc_limit_is_exact(connect, tight):
    client = connect(tight.address)
    with pytest.raises(InvalidProblem, match="arcs is 600001"):
        client.solve(diagonal(600_001))
    assert client.solve(diagonal(600_000)).best.cost == -600_000


def test_past_the_count_a_refusal_comes_with_a_hint_and_health_still_answers(tight, channel):
    before = refusals(tight, "problems")
    with holding(tight, 8), Client(tight.address, retry_seconds=0) as client:
        with pytest.raises(ServiceError, match=r"RESOURCE_EXHAUSTED.*--max-problems") as refusal:
            client.solve(SMALL)
        assert refusal.value.retry_after > 0
        with pytest.raises(grpc.RpcError, match="RESOURCE_EXHAUSTED") as refusal:
            list(AssignmentServiceStub(channel).Solve(pb.SolveRequest(problem=as_message(SMALL))))
        assert int(dict(refusal.value.trailing_metadata())["grpc-retry-pushback-ms"]) > 0
        assert health_status(channel) == "SERVING"
    assert refusals(tight, "problems") == before + 2


@pytest.mark.parametrize(
    ("count", "rows", "flag"), [(7, 1, "--max-problems"), (1, 10_000_000, "--max-memory-bytes")]
)
def test_heavy_problems_leave_room_for_light_ones(tight, channel, count, rows, flag):
    with holding(tight, count, rows), Client(tight.address, retry_seconds=0) as client:
        with pytest.raises(ServiceError, match=f"RESOURCE_EXHAUSTED.*{flag}"):
            client.solve(Problem((4_000_000, 1), [], [], []))
        assert client.solve(SMALL, k=2).best.cost == -7


def test_one_connection_leaves_room_for_others_and_keeps_to_its_share_while_they_wait(
    tight, channel
):
    stalled = {"problem": {"row_count": 1}, "arcs_to_follow": 1}
    with caller(tight) as greedy, Client(tight.address, retry_seconds=0) as other:
        calls = [greedy.open(**stalled) for _ in range(3)]
        eventually(lambda: admitted(tight) == 3)
        with holding(tight, 4):
            assert next(greedy.open(**stalled)).error.kind == pb.ERROR_KIND_OVERLOADED
            assert other.solve(SMALL).best.cost == -7
            eventually(lambda: admitted(tight) == 7)  # its room is freed just after its answer
            with holding(tight, 1):
                with pytest.raises(ServiceError, match="--max-problems"):
                    other.solve(SMALL)
                calls[0].cancel()
                eventually(lambda: admitted(tight) == 7)
                assert "has its share" in next(greedy.open(**stalled)).error.message


def test_a_refused_problem_is_sent_again_or_elsewhere(connect, tight, server, channel):
    with holding(tight, 8) as calls:
        both = connect([tight.address, server.address])
        assert [both.solve(SMALL).best.cost for _ in range(4)] == [-7] * 4
        with pytest.raises(ServiceError, match="RESOURCE_EXHAUSTED"):
            connect(tight.address).solve(SMALL, timeout=0.1)
        threading.Timer(0.1, calls[0].cancel).start()
        assert connect(tight.address).solve(SMALL, timeout=60).best.cost == -7


@pytest.fixture(scope="module")
def kernels():
    compile_kernels(lambda: None)


@pytest.mark.parametrize("name", ["radar-10k", "multi-1k", "dense-50"])
@pytest.mark.parametrize(
    "asked",
    [
        {"duals": True},
        {"k": 250},  # a longer ranking asks for more as it grows
        {"k": 100, "per_cluster": True},
        {"k": 10, "priors": [Prior(range(start, 50, 2)) for start in range(10)]},
        {"margins": True},
        {"probabilities": True},
        {"probabilities": True, "probability_tolerance": 0.5},
    ],
    ids=lambda asked: "-".join(asked),
)
def test_admission_counts_what_the_engine_allocates(kernels, name, asked):
    problem, options, pool = scene(name).problem(), checked_options(asked), WorkerPool(1)
    tracemalloc.start()
    for update in answer(problem, options, pool, Stop()):
        encode_update(update)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pool.close()
    assert peak <= estimate(PROBLEM, PROBLEM.size(problem), options).memory <= 50 * peak


def test_a_ranking_is_charged_for_the_ranks_that_it_reaches(connect, tight):
    client = connect(tight.address)
    # Five rows and five columns have 1,546 partial assignments.
    assert len(client.solve(scene("dense-5").problem(), k=1_000_000).ranked) == 1546
    near = client.solve(scene("dense-40").problem(), k=1_000_000, max_gap=0.02)
    assert (near.complete, 0 < near.ranked[-1].gap <= 0.02) == (True, True)


def test_light_problems_do_not_wait_for_a_heavy_one(tight, channel):
    with heavy_worker_taken(tight, channel), Client(tight.address) as client:
        assert client.solve(SMALL).stats.queue_seconds == 0
        assert len(client.solve(scene("radar-1k").problem(), k=10).ranked) == 10
        assert health_status(channel) == "SERVING"


def test_a_light_problem_with_one_long_step_gives_up_the_lane(tight, channel):
    slow, scan = as_message(machol_wien(290)), scene("radar-100").problem()
    slow["row_unassigned_cost"] = [math.inf]
    with caller(tight) as greedy, Client(tight.address) as client:
        calls = [
            greedy.open(problem=slow, options={"algorithm": "ALGORITHM_PRIMAL_DUAL"})
            for _ in range(6)
        ]
        # Its one worker and the heavy lane's would make two.
        eventually(lambda: metrics(tight)["multiassign_busy_workers"] >= 3)
        assert client.solve(scan, margins=True).complete
        for call in calls:
            call.cancel()


def test_a_client_spares_the_server_what_it_has_just_refused():
    async def main():
        turns = Turns(addresses=1)

        def take(problem=HEAVY, timeout=60, **options):
            return turns.take(Exchange(problem, checked_options(options), timeout, ""))

        with await take():
            with pytest.raises(ServiceError), await take():
                raise ServiceError(grpc.StatusCode.RESOURCE_EXHAUSTED, "overloaded", 60)
            with pytest.raises(ServiceError, match=r"RESOURCE_EXHAUSTED.*just refused"):
                await take()
            for unlike in ({"problem": diagonal(5000)}, {"timeout": None}, {"k": 2}):
                with await take(**unlike):
                    pass
        with await take():  # in the place of the one that has ended
            pass

    asyncio.run(main())


def test_work_that_expired_in_the_queue_is_never_started(tight, channel):
    # Once started, it would be found invalid.
    late = pb.SolveStreamRequest(problem={"row_count": 200_000, "rows": [0]}, timeout_seconds=0.01)
    invalid = outcomes(tight, "invalid")
    with heavy_worker_taken(tight, channel):
        (response,) = raw_stream(channel, [late])
        assert metrics(tight)["multiassign_queue_depth"] == 0
    assert response.error.kind == pb.ERROR_KIND_DEADLINE_EXCEEDED
    assert outcomes(tight, "invalid") == invalid


def test_a_time_limit_holds_in_the_queue(tight, channel):
    with Client(tight.address) as client, heavy_worker_taken(tight, channel):
        with pytest.raises(TimeLimitReached, match="waited for a worker"):
            client.solve(HEAVY, time_limit=0.02)
        # It starts as a light problem, and is then left waiting among the heavy ones.
        result = client.solve(ENDLESS, k=100_000, time_limit=0.4)
    assert (result.complete, result.best.cost) == (False, result.lower_bound)


def test_a_problem_that_would_queue_past_its_time_is_refused_at_once(tight, channel):
    with ThreadPoolExecutor(5) as threads, Client(tight.address, retry_seconds=0) as client:
        client.solve(HEAVY)
        with heavy_worker_taken(tight, channel):
            queued = [threads.submit(client.solve, HEAVY) for _ in range(5)]
            eventually(lambda: metrics(tight)["multiassign_queue_depth"] == 5)
            hurried = pb.SolveStreamRequest(problem={"row_count": 200_000}, timeout_seconds=1e-4)
            (response,) = raw_stream(channel, [hurried])
        assert [solve.result().best.cost for solve in queued] == [-50_000] * 5
    assert response.error.kind == pb.ERROR_KIND_OVERLOADED
    assert "half the timeout" in response.error.message
