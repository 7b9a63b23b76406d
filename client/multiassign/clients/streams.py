"""A blocking connection, and its `SolveStream` calls in two forms that behave alike.

grpcio's public API passes every message through two threads of its own, which takes longer than
solving a small problem. Where the layer beneath it is the one we know, we drive that directly.
"""

from __future__ import annotations

import functools
import importlib
import sys
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain
from queue import SimpleQueue
from typing import Any

import grpc

from multiassign.clients import forks
from multiassign.clients.balancer import Probe
from multiassign.clients.exchange import CANCELLED, StreamBroken
from multiassign.clients.settings import Metadata, Settings
from multiassign.wire.channel import HEALTH_METHOD, STREAM_METHOD, open_channel
from multiassign.wire.private_layer import known_core

_STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}
_core = known_core()


class BlockingConnection:
    def __init__(self, settings: Settings, address: str) -> None:
        monkey = sys.modules.get("gevent.monkey")
        if monkey is not None and monkey.is_module_patched("threading"):
            _yield_to_greenlets()
        self._channel = open_channel(grpc, address, settings.credentials)
        self._metadata = settings.metadata
        forks.watch()

    def open_stream(self) -> BlockingStream:
        channel = self._channel
        # Tracing libraries wrap the channel, and must see the call.
        if _core is not None and isinstance(getattr(channel, "_channel", None), _core.Channel):
            return DirectStream(channel, self._metadata)
        return PublicStream(channel, self._metadata)

    def probe(self) -> Probe:
        call: Probe = self._channel.unary_unary(HEALTH_METHOD).future(b"", wait_for_ready=True)
        forks.note_threaded_call(call)
        return call

    def close(self) -> None:
        self._channel.close()


@functools.cache
def _yield_to_greenlets() -> None:
    """Without this a wait in gRPC stops every greenlet, the one that keeps the timeouts too."""
    importlib.import_module("grpc.experimental.gevent").init_gevent()


class PublicStream:
    def __init__(self, channel: grpc.Channel, metadata: Metadata) -> None:
        self._requests: SimpleQueue[Iterable[bytes] | None] = SimpleQueue()
        method: Any = channel.stream_stream(STREAM_METHOD)
        self._call = method(_until_none(self._requests), metadata=metadata)
        forks.note_threaded_call(self._call)
        # gRPC waits on the queue in a thread, which must end even if the client is never closed.
        self._end_requests = weakref.finalize(self, self._requests.put, None)

    def send(self, request: bytes, pieces: Iterable[bytes]) -> None:
        self._requests.put(chain([request], pieces))

    def receive(self) -> bytes:
        try:
            response: bytes = next(self._call)
        except StopIteration:
            raise StreamBroken(grpc.StatusCode.OK, "") from None
        except grpc.RpcError as error:
            raise StreamBroken(error.code(), error.details() or "") from None
        return response

    def cancel(self) -> None:
        self._call.cancel()
        self._end_requests()

    close = cancel


def _until_none(queue: SimpleQueue[Iterable[bytes] | None]) -> Iterator[bytes]:
    forks.note_grpc_thread()
    yield from chain.from_iterable(iter(queue.get, None))


class DirectStream:
    """Operations are started here, and each ends with an event that is tagged with its name."""

    def __init__(self, channel: Any, metadata: Metadata) -> None:
        opening = [
            ((_core.SendInitialMetadataOperation(metadata, 0),), "open"),
            ((_core.ReceiveInitialMetadataOperation(0),), "headers"),
            ((_core.ReceiveStatusOnClientOperation(0),), "status"),
        ]
        defaults = _core.PropagationConstants.GRPC_PROPAGATE_DEFAULTS
        self._call = channel._channel.segregated_call(
            defaults, STREAM_METHOD.encode(), None, None, metadata, None, opening
        )
        self._due = {tag for _, tag in opening}
        self._unsent: Iterator[bytes] | None = None
        self._status = grpc.StatusCode.CANCELLED, CANCELLED
        self.close = weakref.finalize(self, _free, self._call, self._due)
        self.close.atexit = False

    def send(self, request: bytes, pieces: Iterable[bytes]) -> None:
        """Any `pieces` leave during `receive`, which stops sending at the first response."""
        if pieces:
            self._unsent = chain([request], pieces)
        else:
            while "send" in self._due:  # the last piece of the problem before
                self._take_event()
            # As one batch, they wake this thread once.
            self._start("receive", _core.SendMessageOperation(request, 0), _receiving())

    def receive(self) -> bytes:
        due = self._due
        if "receive" not in due:
            self._start("receive", _receiving())
        while due:
            if self._unsent is not None and "send" not in due:
                self._send_next(self._unsent)
            if (response := self._take_event()) is not None:
                return response
        raise StreamBroken(*self._status)

    def cancel(self) -> None:
        _cancel(self._call)

    def _take_event(self) -> bytes | None:
        """Wait for an operation to end, and return the response if it received one."""
        event = _next_event(self._call, self._due)
        operation = event.batch_operations[-1]
        if event.tag == "receive":
            self._unsent = None
            response: bytes | None = operation.message()
            return response
        if event.tag == "status":
            code = _STATUS_CODES.get(operation.code(), grpc.StatusCode.UNKNOWN)
            self._status, self._unsent = (code, operation.details()), None
        return None

    def _send_next(self, unsent: Iterator[bytes]) -> None:
        if (piece := next(unsent, None)) is not None:
            self._start("send", _core.SendMessageOperation(piece, 0))

    def _start(self, tag: str, *operations: Any) -> None:
        # With nothing due the call is over, and after the channel is closed nothing starts.
        if self._due and self._call.operate(operations, tag):
            self._due.add(tag)


BlockingStream = PublicStream | DirectStream


def _receiving() -> Any:
    return _core.ReceiveMessageOperation(0)


def _next_event(call: Any, due: set[str]) -> Any:
    try:
        event = call.next_event()
        due.discard(event.tag)  # Ctrl-C may have come between its start and our note of it
    except BaseException:
        due.clear()  # on Ctrl-C grpcio frees the call's queue, which must not be read again
        raise
    return event


def _cancel(call: Any) -> None:
    call.cancel(grpc.StatusCode.CANCELLED.value[0], CANCELLED)


def _free(call: Any, due: set[str]) -> None:
    _cancel(call)
    while due:
        _next_event(call, due)
