"""An asyncio connection, and its `SolveStream` calls."""

from __future__ import annotations

import asyncio
import re
import sys
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import grpc

from multiassign.clients.balancer import Probe
from multiassign.clients.exchange import CANCELLED, StreamBroken
from multiassign.clients.settings import Metadata, Settings
from multiassign.wire.channel import HEALTH_METHOD, STREAM_METHOD, open_channel

_FAILED_WRITE = re.compile("execute_batch|Internal error from Core")
# A cancelled call ends a moment later, and grpc.aio offers nothing to wait on. If the loop has
# closed by then, grpc.aio logs an error in whichever loop comes next.
_ENDING_SECONDS = 0.02
# grpc.aio reports the cancel of a call as one of its reader. Only this count tells the two apart.
COUNTS_CANCELS = sys.version_info >= (3, 11)


def _cancels_of_task() -> int:
    task = asyncio.current_task()
    return task.cancelling() if COUNTS_CANCELS and task is not None else 0


class AsyncConnection:
    """It belongs to the loop in which it is made. The task that closes it waits in `closing`."""

    def __init__(self, settings: Settings, closing: set[asyncio.Task[None]], address: str) -> None:
        self._channel = open_channel(grpc.aio, address, settings.credentials)
        self._metadata, self._closing = settings.metadata, closing

    def open_stream(self) -> AsyncStream:
        return AsyncStream(self._channel, self._metadata)

    def probe(self) -> Probe:
        return asyncio.ensure_future(self._health())

    async def _health(self) -> bytes:
        response = b""
        with suppress(grpc.RpcError, grpc.aio.UsageError):  # the latter, if the channel has closed
            response = await self._channel.unary_unary(HEALTH_METHOD)(b"", wait_for_ready=True)
        return response

    def close(self) -> None:
        task = asyncio.ensure_future(self._close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    async def _close(self) -> None:
        await self._channel.close(None)
        await asyncio.sleep(_ENDING_SECONDS)


class AsyncStream:
    """One `SolveStream` call."""

    def __init__(self, channel: grpc.aio.Channel, metadata: Metadata) -> None:
        # A queue and not `write`, which waits for a connection even after a cancel.
        self._requests: asyncio.Queue[Iterable[bytes] | None] = asyncio.Queue()
        self._writer: asyncio.Task[Any] | None = None
        self._is_cancelled = False
        method: Any = channel.stream_stream(STREAM_METHOD)
        self._start = partial(method, metadata=metadata)
        self._call = self._start(self._until_none())

    def send(self, request: bytes, pieces: Iterable[bytes]) -> None:
        self._requests.put_nowait(chain([request], pieces))

    async def receive(self) -> bytes:
        cancels = _cancels_of_task()
        try:
            response = await self._call.read()
        except grpc.aio.AioRpcError as error:
            code, details = error.code(), error.details() or ""
            if code is grpc.StatusCode.INTERNAL and _FAILED_WRITE.search(details):
                # A write failed, and grpc.aio put its own words in place of the call's status.
                code, details = await self._lost_status()
            raise StreamBroken(code, details) from None
        except asyncio.CancelledError:
            if self._is_cancelled and _cancels_of_task() == cancels:
                raise StreamBroken(grpc.StatusCode.CANCELLED, CANCELLED) from None
            raise
        if not isinstance(response, bytes):
            raise StreamBroken(grpc.StatusCode.OK, "")
        return response

    async def _lost_status(self) -> tuple[grpc.StatusCode, str]:
        """Ask again with a call that writes nothing, and so cannot lose a refusal in its turn."""
        if not self._is_cancelled:
            self._call = self._start(iter(()))
            if (code := await self._call.code()) is grpc.StatusCode.UNAUTHENTICATED:
                return code, await self._call.details()
        return grpc.StatusCode.UNAVAILABLE, "the stream ended during a write"

    def cancel(self) -> None:
        self._is_cancelled = True
        self._call.cancel()
        self._requests.put_nowait(None)
        # If the call failed before it began, grpc.aio leaves its task waiting to write for ever.
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.cancel()

    close = cancel

    async def _until_none(self) -> AsyncGenerator[bytes, None]:
        self._writer = asyncio.current_task()
        try:
            while (requests := await self._requests.get()) is not None:
                for request in requests:
                    yield request
        except asyncio.CancelledError:
            if not self._is_cancelled:  # the loop is ending, with this stream still open
                self._call.cancel()
                with suppress(asyncio.CancelledError):  # that has cancelled this task once more
                    await asyncio.sleep(0)
                await asyncio.sleep(_ENDING_SECONDS)
            raise
