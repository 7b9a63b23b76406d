"""Whatever a caller holds has an end and a bound. One small server bears all of it."""

import asyncio
import json
import math
import re
import sys
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import grpc
import numpy as np
import pytest

from benchmarks.scenes import scene
from multiassign import Client, Prior, Problem
from multiassign.model.options import DEFAULTS
from multiassign.v1 import assignment_pb2 as pb
from multiassign.wire.channel import CHANNEL_OPTIONS, STREAM_METHOD
from multiassign.wire.requests import encode_request
from multiassign_server import solve
from multiassign_server.service.child import child_server
from multiassign_server.service.config import STREAMS_PER_CONNECTION, Limits
from service.callers import caller, holds_nothing, streams_ended
from service.support import (
    ENDLESS,
    SMALL,
    admitted,
    as_message,
    diagonal,
    eventually,
    metrics,
    outcomes,
    raw_stream,
    refusals,
)

BUDGET, STALL_SECONDS = 100_000_000, 1.0
# Most of the budget, and all that a heavy problem may have of it.
UPLOAD = {"problem": {"row_count": 1}, "arcs_to_follow": 430_000}
LONG_RANKING = {"problem": as_message(diagonal(40)), "options": {"k": 30_000}}
ONE_ARC = {"problem": {"rows": [0], "cols": [0], "costs": [-1]}}


@pytest.fixture(scope="module")
def log_file(tmp_path_factory):
    return tmp_path_factory.mktemp("bounds") / "log"


@pytest.fixture(scope="module")
def small_server(log_file):
    flags = ["--workers=1", f"--max-memory-bytes={BUDGET}", f"--stall-seconds={STALL_SECONDS}"]
    flags += ["--max-message-bytes=1MB", "--log-format=json"]
    with open(log_file, "w") as log, child_server(*flags, log=log) as child:
        yield child, resident(child, "VmRSS")


@pytest.fixture
def small(small_server, log_file):
    """After each test the server holds nothing, has kept to its memory, and has logged no fault."""
    child, idle = small_server
    yield child
    eventually(lambda: holds_nothing(child))
    assert resident(child, "VmHWM") <= idle + 1.25 * BUDGET
    assert [event for event in events(log_file) if event["level"] == "error"] == []


def resident(child, measure):
    if sys.platform != "linux":
        return 0
    status = Path(f"/proc/{child.process.pid}/status").read_text()
    return 1024 * int(re.search(rf"{measure}:\s*(\d+)", status)[1])


def events(log_file):
    return [json.loads(line) for line in log_file.read_text().splitlines()]


def status_at_end(call):
    with pytest.raises(grpc.RpcError) as end:
        list(call)
    return end.value.code(), end.value.details()


def test_a_stalled_upload_is_dropped_at_its_timeout_and_its_stream_lives_on(small):
    timed = metrics(small)["multiassign_problem_seconds_count"]
    with caller(small) as slow:
        call = slow.open(problem={"row_count": 1}, arcs_to_follow=1, timeout_seconds=0.05)
        assert next(call).error.kind == pb.ERROR_KIND_DEADLINE_EXCEEDED
        assert admitted(small) == 0
        assert metrics(small)["multiassign_problem_seconds_count"] == timed + 1
        call.send(**ONE_ARC)
        call.send(problem=as_message(SMALL))
        assert next(call).update.best.cost == -7


def test_an_unread_ranking_is_dropped_at_its_timeout_and_its_stream_lives_on(small):
    late = outcomes(small, "deadline_exceeded")
    with caller(small) as slow:
        call = slow.open(**LONG_RANKING, timeout_seconds=0.3)
        eventually(lambda: outcomes(small, "deadline_exceeded") == late + 1)
        eventually(lambda: metrics(small)["multiassign_admitted_bytes"] == 0)
        error = next(response.error for response in call if response.HasField("error"))
        assert error.kind == pb.ERROR_KIND_DEADLINE_EXCEEDED
        call.send(problem=as_message(SMALL))
        assert next(call).update.best.cost == -7


def test_silent_trickling_and_deaf_callers_are_dropped_at_the_stall_limit(small, log_file):
    stalled = outcomes(small, "stalled")
    with caller(small) as slow:
        silent = slow.open(problem={"row_count": 1}, arcs_to_follow=1, timeout_seconds=1e9)
        trickling = slow.open(problem={"row_count": 1}, arcs_to_follow=10_000, id="trickle")
        deaf = slow.open(**LONG_RANKING)
        eventually(lambda: trickling.send(**ONE_ARC) or outcomes(small, "stalled") == stalled + 3)
        assert metrics(small)["multiassign_admitted_bytes"] == 0
        for code, details in map(status_at_end, (silent, trickling, deaf)):
            assert code == grpc.StatusCode.UNAVAILABLE
            assert "--stall-seconds" in details
    (told,) = (event for event in events(log_file) if event.get("id") == "trickle")
    assert (told["outcome"], told["peer"][:14]) == ("stalled", "ipv4:127.0.0.1")
    assert told["seconds"] >= STALL_SECONDS


def test_a_stalled_caller_loses_its_room_sooner_if_another_needs_it(small):
    with caller(small) as slow, Client(small.address) as client:
        call = slow.open(**UPLOAD)
        eventually(lambda: admitted(small) == 1)
        assert client.solve(diagonal(50_000)).best.cost == -50_000
        assert "while room was short" in status_at_end(call)[1]


def test_a_python_reader_that_was_dropped_still_gets_every_rank_once(small):
    problem = Problem.from_dense(np.random.default_rng(0).uniform(-1, 0, (30, 30)))
    stalled, k = outcomes(small, "stalled"), 20_000
    with pytest.MonkeyPatch.context() as patch:
        narrow = [*CHANNEL_OPTIONS, ("grpc.http2.bdp_probe", 0)]
        patch.setattr("multiassign.wire.channel.CHANNEL_OPTIONS", narrow)
        with Client(small.address) as client:
            ranking = client.stream(problem, k=k)
            costs = [each.cost for each in islice(ranking, 10)]
            eventually(lambda: outcomes(small, "stalled") == stalled + 1)
            costs += [each.cost for each in ranking]
    assert costs == [each.cost for each in solve(problem, k=k).ranked]


def test_idle_streams_are_capped_and_cost_a_tracker_nothing(small):
    most, ended = Limits(memory_bytes=BUDGET).streams, refusals(small, "streams")

    async def flood(tracker):
        channels = [grpc.aio.insecure_channel(small.address, CHANNEL_OPTIONS) for _ in range(3)]
        calls = [channels[0].stream_stream(STREAM_METHOD)() for _ in range(300)]
        await asyncio.to_thread(eventually, lambda: open_streams() >= STREAMS_PER_CONNECTION)
        assert open_streams() == STREAMS_PER_CONNECTION
        calls += [each.stream_stream(STREAM_METHOD)() for each in channels[1:] for _ in range(128)]
        await asyncio.to_thread(eventually, lambda: refusals(small, "streams") > ended + 100)
        assert tracker.solve(SMALL).best.cost == -7
        await asyncio.to_thread(eventually, lambda: open_streams() <= most)
        assert 0 < metrics(small)["multiassign_buffered_bytes"] <= BUDGET / 3
        for channel in channels:
            await channel.close()
        await asyncio.sleep(0.5)  # gRPC's last events must not find this loop closed

    def open_streams():
        return metrics(small)["multiassign_open_streams"]

    with Client(small.address) as tracker:
        asyncio.run(flood(tracker))


def test_a_burst_of_large_messages_waits_in_its_callers(small):
    """They do not wait their turn, as our own client's would."""
    request, _ = encode_request(Problem.from_dense(-np.eye(240)), DEFAULTS)

    with grpc.insecure_channel(small.address, CHANNEL_OPTIONS) as channel:
        calls = [raw_stream(channel, [request], timeout=120) for _ in range(200)]
        responses = [response for call in calls for response in call]
    ends = {(each.error.kind, each.update.best.cost) for each in responses}
    assert len(responses) == len(calls)
    assert ends - {(pb.ERROR_KIND_OVERLOADED, 0)} == {(0, -240)}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (Problem.from_dense(-np.random.default_rng(0).random((5, 5))), {}),
        (ENDLESS, {"max_gap": 0.002}),
    ],
    ids=["few assignments", "a small gap"],
)
def test_a_ranking_is_charged_for_the_ranks_that_it_has(small, problem, options):
    with Client(small.address) as client:
        found = client.solve(problem, k=1_000_000, **options)
    expected = solve(problem, k=1_000_000, **options)
    assert found.complete
    assert [each.cost for each in found.ranked] == [each.cost for each in expected.ranked]


def test_a_ranking_that_outgrows_the_budget_names_the_flag_after_the_ranks_that_fitted(small):
    with caller(small) as greedy:
        call = greedy.open(problem=as_message(diagonal(40)), options={"k": 1_000_000})
        costs = []
        while not (response := next(call)).HasField("error"):
            costs += response.update.alternatives.costs
    assert response.error.kind == pb.ERROR_KIND_INVALID_PROBLEM
    assert "--max-memory-bytes" in response.error.message
    # Leaving out any `count` of the 40 arcs costs `count` more.
    expected = (count - 40 for count in range(1, 41) for _ in range(math.comb(40, count)))
    assert len(costs) > 10_000
    assert costs == list(islice(expected, len(costs)))


def test_a_growing_ranking_waits_for_room_and_does_not_start_again(small):
    with caller(small) as slow, Client(small.address, retry_seconds=0) as client:
        holding = slow.open(**UPLOAD)
        eventually(lambda: admitted(small) == 1)
        assert len(client.solve(diagonal(40), k=120_000).ranked) == 120_000
        assert "while room was short" in status_at_end(holding)[1]


def test_a_long_list_of_priors_fits_the_messages_and_the_budget(small):
    rng = np.random.default_rng(0)
    problem = scene("radar-2k").problem()
    members = np.ones((1000, problem.shape[0]), bool)
    members[:, :20] = rng.random((1000, 20)) < 0.5
    priors = [Prior(np.flatnonzero(own), rng.random()) for own in members]
    with Client(small.address) as client:
        for some in (priors[:119], priors):  # just under a megabyte, and 8 MB
            found, expected = (each(problem, k=1000, priors=some) for each in (client.solve, solve))
            assert [(each.cost, each.prior) for each in found.ranked] == [
                (each.cost, each.prior) for each in expected.ranked
            ]


def test_scans_are_served_beside_endless_rankings_of_parents(small):
    dense = as_message(scene("dense-100").problem())
    options = {"k": 100_000, "priors": [{"rows": range(100)}, {"rows": range(99)}]}
    scan, expected = scene("radar-100").problem(), solve(scene("radar-100").problem()).best.cost
    with caller(small) as greedy, Client(small.address) as tracker:
        calls = [greedy.open(problem=dense, options=options) for _ in range(2)]
        assert all(next(call).update.HasField("best") for call in calls)
        results = [tracker.solve(scan, margins=True) for _ in range(10)]
        assert admitted(small) >= 2
    assert {result.best.cost for result in results} == {expected}


def test_a_message_past_the_limit_is_refused_counted_and_logged(small, log_file):
    before = refusals(small, "limit"), streams_ended(small, "ResourceExhausted")
    with grpc.insecure_channel(small.address, CHANNEL_OPTIONS) as channel:
        code, details = status_at_end(raw_stream(channel, [bytes(1_000_001)]))
    assert (code, "1000001 vs. 1000000" in details) == (grpc.StatusCode.RESOURCE_EXHAUSTED, True)
    eventually(lambda: streams_ended(small, "ResourceExhausted") == before[1] + 1)
    assert refusals(small, "limit") == before[0] + 1
    assert "--max-message-bytes" in events(log_file)[-1]["cause"]


def test_a_message_that_the_budget_could_never_admit_is_refused_like_one_past_the_limit(tmp_path):
    flags = ["--workers=1", "--max-memory-bytes=15MB", "--log-format=json"]
    with (
        open(tmp_path / "log", "w") as log,
        child_server(*flags, log=log) as child,
        grpc.insecure_channel(child.address, CHANNEL_OPTIONS) as channel,
    ):
        code, details = status_at_end(raw_stream(channel, [bytes(5_000_001)]))
        eventually(lambda: refusals(child, "limit") == 1)
    assert (code, "5000001 vs. 5000000" in details) == (grpc.StatusCode.RESOURCE_EXHAUSTED, True)
    assert any("--max-memory-bytes" in each.get("cause", "") for each in events(tmp_path / "log"))


def test_streams_are_counted_by_how_they_ended(small):
    def counts():
        ends = [streams_ended(small, code) for code in ("OK", "Canceled", "InvalidArgument")]
        return np.array([*ends, outcomes(small, "invalid"), outcomes(small, "cancelled")])

    before = counts()
    with ExitStack() as stack:
        leaving = stack.enter_context(caller(small))
        for _ in range(20):  # as a client retires them
            retired = leaving.open(problem=as_message(SMALL))
            assert next(retired).HasField("update")
            retired.cancel()
        abandoned = leaving.open(**UPLOAD)
        eventually(lambda: admitted(small) == 1)
        abandoned.cancel()
        malformed = leaving.open(problem={"row_count": 1}, arcs_to_follow=1)
        malformed.send(problem={"rows": [0]})
        assert status_at_end(malformed)[0] == grpc.StatusCode.INVALID_ARGUMENT
        channel = stack.enter_context(grpc.insecure_channel(small.address, CHANNEL_OPTIONS))
        assert list(raw_stream(channel, [])) == []
    eventually(lambda: holds_nothing(small))
    assert (counts() - before).tolist() == [1, 21, 1, 1, 1]
