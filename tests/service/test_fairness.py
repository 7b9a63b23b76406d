"""The order in which callers get the event loop. The gRPC server is in this process, because only
there can a test hold the loop still while gRPC's own threads go on."""

import asyncio
import time
from collections import Counter
from contextlib import ExitStack, asynccontextmanager

import grpc
import pytest

from multiassign.wire.channel import CHANNEL_OPTIONS
from multiassign.wire.private_layer import known_core
from multiassign_server.service import arrivals
from multiassign_server.service.admission import Admission, Connection, Overloaded
from multiassign_server.service.config import STREAMS_PER_CONNECTION, Limits
from multiassign_server.service.metrics import Metrics
from multiassign_server.service.rounds import Rounds

needs_private_layer = pytest.mark.skipif(known_core() is None, reason="an unknown grpcio")
BUDGET = 10**8
SETTLING_SECONDS = 0.2  # for gRPC's threads to take in what was sent


class Stage:
    """A server that notes which connection each call came by, and its callers' connections."""

    def __init__(self, taken_bytes):
        limits = Limits(memory_bytes=BUDGET)
        admission = Admission(limits)
        admission.admit(Connection("holder"), taken_bytes, False, 0, 1)
        self.served, self.metrics = [], Metrics({})
        self.arrivals = arrivals.Arrivals(limits, admission, self.metrics)
        methods = {"Note": grpc.unary_unary_rpc_method_handler(self._note)}
        self.server = self.arrivals.server([grpc.method_handlers_generic_handler("T", methods)], [])
        self.address = f"127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.channels = ExitStack()

    def send_while_the_loop_stands(self, name, count):
        channel = self.channels.enter_context(grpc.insecure_channel(self.address, CHANNEL_OPTIONS))
        grpc.channel_ready_future(channel).result(20)
        calls = [channel.unary_unary("/T/Note").future(name, timeout=20) for _ in range(count)]
        time.sleep(SETTLING_SECONDS)
        return calls

    async def _note(self, name, _context):
        self.served.append(name)
        return name


@asynccontextmanager
async def staged(taken_bytes=0):
    stage = Stage(taken_bytes)
    await stage.server.start()
    await asyncio.sleep(0)
    with stage.channels:
        yield stage
    await stage.server.stop(0)


async def statuses(calls):
    return await asyncio.to_thread(lambda: Counter(call.code().name for call in calls))


async def busy_round():
    time.sleep(0.002)
    await asyncio.sleep(0)


async def serve_a_crowd_and_then_a_tracker(taken_bytes=0):
    async with staged(taken_bytes) as stage:
        calls = stage.send_while_the_loop_stands(b"crowd", 400)
        calls += stage.send_while_the_loop_stands(b"tracker", 1)
        rounds = 0
        while b"tracker" not in stage.served and not calls[-1].done():
            await busy_round()
            rounds += 1
        return stage, rounds, await statuses(calls)


@needs_private_layer
def test_a_call_passes_another_connections_burst_in_few_rounds():
    stage, rounds, ended = asyncio.run(serve_a_crowd_and_then_a_tracker())
    assert ended == {"OK": 401}
    assert stage.served.index(b"tracker") < 150
    assert rounds < 150  # one that had blocked on its wake-ups would take over 200


@needs_private_layer
def test_calls_that_wait_beyond_the_budget_are_the_crowds_and_are_counted():
    stage, _, ended = asyncio.run(serve_a_crowd_and_then_a_tracker(taken_bytes=BUDGET - 10**6))
    assert b"tracker" in stage.served
    assert ended["OK"] >= STREAMS_PER_CONNECTION
    assert ended["CANCELLED"] == stage.metrics.refusals["streams"] == 401 - ended["OK"] > 100
    assert stage.arrivals.buffered_bytes == 0


def test_on_an_unknown_grpcio_calls_are_served_in_their_order(monkeypatch):
    monkeypatch.setattr(arrivals, "_core", None)

    async def main():
        async with staged() as stage:
            calls = stage.send_while_the_loop_stands(b"first", 20)
            calls += stage.send_while_the_loop_stands(b"second", 1)
            await statuses(calls)
            return stage.served

    assert asyncio.run(main()) == [b"first"] * 20 + [b"second"]


@needs_private_layer
def test_waiting_calls_end_when_the_server_stops_and_do_not_hold_it_up():
    async def main():
        async with staged() as stage:
            calls = stage.send_while_the_loop_stands(b"crowd", 200)
            while not stage.arrivals.buffered_bytes:
                await busy_round()
            await asyncio.wait_for(stage.server.stop(60), 15)
            return stage, await statuses(calls)

    stage, ended = asyncio.run(main())
    assert ended["DEADLINE_EXCEEDED"] == stage.arrivals.buffered_bytes == 0
    assert stage.metrics.refusals["unavailable"] > 0


@needs_private_layer
def test_crowded_connections_take_turns_at_the_loop_and_a_tracker_waits_for_none():
    crowds = Connection("a", streams=100), Connection("b", streams=100)
    senders = [crowds[0]] * 4 + [crowds[1]] * 2 + [Connection("tracker", streams=2)]

    async def main():
        rounds, order = Rounds(), []

        async def handle(connection):
            await rounds.take(connection)
            order.append(connection.peer)

        tasks = [asyncio.create_task(handle(each)) for each in senders]
        await asyncio.sleep(0)
        tasks.pop(1).cancel()
        await asyncio.gather(*tasks)
        return order

    assert asyncio.run(main()) == ["a", "tracker", "b", "a", "b", "a"]


def test_streams_do_not_use_up_the_room_that_is_kept_for_light_problems():
    limits = Limits(memory_bytes=BUDGET)
    admission, heavy = Admission(limits), Connection("heavy")
    admission.admit(heavy, 87 * 10**6, True, 0, 1)
    admission.buffered_bytes += limits.streams * limits.stream_bytes
    admission.admit(Connection("tracker"), 10**6, False, 0, 1)
    assert admission.problems == 2
    for connection, needed in [(heavy, 10**6), (Connection("another"), 13 * 10**6)]:
        with pytest.raises(Overloaded):
            admission.admit(connection, needed, False, 0, 1)
