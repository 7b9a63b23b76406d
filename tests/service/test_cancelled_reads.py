"""The gRPC server is in this process, since no caller can time a cancel to meet its own message."""

import asyncio
import sys

import grpc
import pytest

from multiassign_server.service.admission import Admission
from multiassign_server.service.calls import Calls
from multiassign_server.service.config import Limits
from multiassign_server.service.memory import _resident_bytes
from multiassign_server.service.metrics import Metrics

MESSAGE, CALLS = bytes(3_000_000), 40


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_message_that_comes_after_its_read_was_cancelled_is_freed(monkeypatch):
    # It would change this process's logging for good.
    monkeypatch.setattr("multiassign_server.service.calls._notice_oversized_messages", lambda _: 0)

    async def growth():
        calls, counts = Calls(Limits(), Admission(Limits())), Metrics({}).solve_stream

        async def give_up_reading(_, context):
            call = calls.add(context, counts)
            reading = asyncio.ensure_future(call.read())
            await asyncio.sleep(0)
            assert reading.cancel()
            await written.wait()
            await asyncio.sleep(0.01)  # for the last bytes to arrive
            calls.remove(call)

        methods = {"Read": grpc.stream_stream_rpc_method_handler(give_up_reading)}
        server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("T", methods)])
        address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        await server.start()
        before = _resident_bytes()
        async with grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            for _ in range(CALLS):
                written, sending = asyncio.Event(), channel.stream_stream("/T/Read")(timeout=10)
                await sending.write(MESSAGE)
                written.set()
                assert await sending.code() is grpc.StatusCode.OK
        await server.stop(0)
        return _resident_bytes() - before

    assert asyncio.run(growth()) < CALLS * len(MESSAGE) / 3
