"""Balancing, reconnecting and resending."""

import asyncio
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2

import multiassign_server
from benchmarks.observing import metrics
from multiassign import AsyncClient, Client, Problem, ServiceError
from multiassign.clients import balancer
from multiassign.wire.channel import SERVICE_NAME
from multiassign_server.service.child import child_server
from service.relay import Relay
from service.support import (
    ENDLESS,
    ENDLESS_K,
    SMALL,
    diagonal,
    eventually,
    frozen,
    outcomes,
)

# Every choice of arcs is an assignment, and very many of them tie.
TIES = Problem((30, 30), range(30), range(30), [-1.0] * 30)


def listed(ranking):
    return [(found.cost, found.arcs.tobytes()) for found in ranking]


def solved_by(servers, work):
    before = [outcomes(server, "solved") for server in servers]
    work()
    return [outcomes(server, "solved") - old for server, old in zip(servers, before, strict=True)]


def test_problems_are_spread_over_the_addresses_that_answer(connect, server, tight):
    with socket.socket() as absent:
        absent.bind(("127.0.0.1", 0))
        client = connect(f"{server.address}, 127.0.0.1:{absent.getsockname()[1]},{tight.address}")
        shares = solved_by([server, tight], lambda: [client.solve(SMALL) for _ in range(40)])
    assert min(shares) >= 15


def test_one_trackers_stream_moves_between_the_replicas_of_one_target(server, tight):
    with Client(f"ipv4:{server.address},{tight.address}") as client:
        shares = solved_by([server, tight], lambda: [client.solve(SMALL) for _ in range(1600)])
    assert min(shares) >= 99


def is_lost(client):
    time.sleep(0.02)
    try:
        assert client.solve(SMALL, timeout=0.2).best.cost == -7
    except TimeoutError:
        return True
    return False


@pytest.mark.parametrize("scheme", ["", "ipv4:"], ids=["two addresses", "one name"])
def test_a_hung_replica_costs_at_most_two_scans_and_is_used_again(
    connect, server, tight, scheme, monkeypatch
):
    monkeypatch.setattr(balancer, "_STREAM_PROBLEMS", 3)  # each new stream is a chance to go wrong
    client = connect(f"{scheme}{server.address},{tight.address}")

    def is_used():
        return solved_by([server], lambda: [client.solve(SMALL) for _ in range(12)]) != [0]

    eventually(is_used)
    with frozen(server):
        assert 1 <= sum(is_lost(client) for _ in range(30)) <= 2
    eventually(is_used)


def test_a_timeout_of_asyncios_own_also_steers_round_a_hung_replica(server, tight):
    async def is_cancelled(client):
        try:
            await asyncio.wait_for(client.solve(SMALL), 0.2)
        except TimeoutError:
            return True
        return False

    async def main():
        async with AsyncClient([server.address, tight.address]) as client:
            await asyncio.gather(client.solve(SMALL), client.solve(SMALL))
            with frozen(server):
                return sum([await is_cancelled(client) for _ in range(20)])

    assert 1 <= asyncio.run(main()) <= 2


def test_one_problems_timeout_leaves_the_others_on_its_connection_alone(connect, server):
    client = connect(server.address, retry_seconds=0)
    client.solve(SMALL)
    ranking = client.stream(ENDLESS, k=ENDLESS_K)
    found = [next(ranking)]
    with frozen(server), pytest.raises(TimeoutError):
        client.solve(SMALL, timeout=0.05)
    assert client.solve(SMALL).best.cost == -7
    found += [next(ranking) for _ in range(299)]
    ranking.close()
    assert listed(found) == listed(multiassign_server.solve(ENDLESS, k=300).ranked)


def test_an_address_that_has_failed_gets_no_problem_until_it_is_healthy(
    connect, server, monkeypatch
):
    """A real replica starts too quickly to be watched, so this one has only the health service."""
    monkeypatch.setattr(balancer, "_AVOID_SECONDS", 0.01)
    streams, checks, status = [], [], [health_pb2.HealthCheckResponse.NOT_SERVING]

    def check(_request, _context):
        checks.append(status[0])
        return health_pb2.HealthCheckResponse(status=status[0]).SerializeToString()

    def refuse(_requests, context):
        streams.append(status[0])
        context.abort(grpc.StatusCode.UNAVAILABLE, "the server is still starting")

    services = {
        "grpc.health.v1.Health": {"Check": grpc.unary_unary_rpc_method_handler(check)},
        SERVICE_NAME: {"SolveStream": grpc.stream_stream_rpc_method_handler(refuse)},
    }
    handlers = [grpc.method_handlers_generic_handler(*each) for each in services.items()]
    starting = grpc.server(ThreadPoolExecutor(2), handlers)
    client = connect([server.address, f"127.0.0.1:{starting.add_insecure_port('127.0.0.1:0')}"])
    starting.start()
    try:
        eventually(lambda: client.solve(SMALL) and len(checks) >= 2)
        refused = len(streams)
        eventually(lambda: client.solve(SMALL) and len(checks) >= 6)
        assert len(streams) == refused
        status[0] = health_pb2.HealthCheckResponse.SERVING
        eventually(lambda: client.solve(SMALL) and len(streams) > refused)
    finally:
        starting.stop(0).wait()


def test_a_unix_socket_is_an_address_like_any_other(connect, server):
    with (
        tempfile.TemporaryDirectory() as folder,  # pytest's own are too long for a socket
        Relay(server.address, path=f"{folder}/solver") as relay,
    ):
        client = connect(f"unix:{folder}/absent,{relay.address}")
        assert [client.solve(diagonal(size)).best.cost for size in range(4)] == [0, -1, -2, -3]


def test_the_server_has_old_connections_renewed_and_no_problem_fails(tight):
    with Relay(tight.address) as relay, Client(relay.address, retry_seconds=0) as client:
        eventually(lambda: all(client.solve(SMALL) for _ in range(100)) and relay.connections > 1)


def test_a_streams_successor_is_open_before_it_is_needed(connect, server, monkeypatch):
    def started():
        series = "grpc_server_started_total", "bidi_stream", SERVICE_NAME, "SolveStream"
        return {frozenset(key): count for key, count in metrics(server).items()}[frozenset(series)]

    monkeypatch.setattr(balancer, "_STREAM_PROBLEMS", 3)
    client, before = connect(server.address), started()
    for _ in range(3):
        client.solve(SMALL)
    eventually(lambda: started() == before + 2)
    client.solve(SMALL)
    assert started() == before + 2


def test_a_stream_that_broke_while_idle_is_replaced(connect, server):
    with Relay(server.address) as relay:
        client = connect(relay.address)
        client.solve(SMALL)
        relay.cut()
        assert client.solve(SMALL).best.cost == -7


def test_an_upload_that_breaks_is_sent_again(connect, server):
    with Relay(server.address, up=[1_500_000]) as relay:
        assert connect(relay.address).solve(diagonal(150_000)).best.cost == -150_000
        assert relay.connections == 2


@pytest.mark.parametrize("method", ["solve", "stream"])
def test_a_ranking_that_breaks_neither_repeats_nor_skips_a_rank(connect, server, method):
    with Relay(server.address, down=[20_000, 60_000, 15_000]) as relay:
        answer = getattr(connect(relay.address), method)(TIES, k=4000)
        found = listed(getattr(answer, "ranked", answer))
        assert relay.connections == 4
    assert found == listed(multiassign_server.solve(TIES, k=4000).ranked)


def test_resending_ends_with_the_cause(connect, server):
    with Relay(server.address) as relay:
        patient, timed = connect(relay.address, retry_seconds=0.1), connect(relay.address)
        patient.solve(SMALL)
    with pytest.raises(ServiceError, match="UNAVAILABLE"):
        patient.solve(SMALL)
    with pytest.raises(ServiceError, match="UNAVAILABLE"):
        timed.solve(SMALL, timeout=0.1)


def test_killing_a_replica_under_load_loses_no_problem(server):
    with (
        child_server() as doomed,
        Client([doomed.address, server.address]) as client,
        ThreadPoolExecutor(4) as threads,
    ):
        sizes = [size % 200 for size in range(1500)]
        results = threads.map(lambda size: client.solve(diagonal(size)).best.cost, sizes)
        eventually(lambda: outcomes(doomed, "solved") > 20)
        doomed.process.kill()
        assert [-cost for cost in results] == sizes


def test_work_that_outlasts_the_grace_goes_to_the_server_that_takes_the_port():
    with child_server("--grace-seconds=0.1") as old, Client(old.address) as client:
        ranking = client.stream(ENDLESS, k=ENDLESS_K, timeout=200)
        found = [next(ranking)]
        old.process.terminate()
        assert old.process.wait(60) == 0
        with child_server("--port", old.address.split(":")[1]):
            found += [next(ranking) for _ in range(1499)]
            ranking.close()
    assert listed(found) == listed(multiassign_server.solve(ENDLESS, k=1500).ranked)
