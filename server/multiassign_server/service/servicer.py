"""The RPCs of `AssignmentService`. They take and give bytes, and leave the coding to a `Job`."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

import grpc
from grpc import StatusCode

from multiassign.model.errors import InvalidProblem
from multiassign.wire.channel import SERVICE_NAME
from multiassign.wire.columns import Message
from multiassign.wire.requests import SolveRequest, SolveStreamRequest
from multiassign.wire.responses import encode_failure
from multiassign.wire.upload import Upload
from multiassign_server.service import outcomes
from multiassign_server.service.admission import Admission
from multiassign_server.service.calls import STARTING, STOPPING, Call, Calls, Context, EndCall
from multiassign_server.service.config import Config
from multiassign_server.service.job import Job
from multiassign_server.service.lanes import LIGHT_SECONDS, Lanes
from multiassign_server.service.memory import Trimmer
from multiassign_server.service.metrics import MethodMetrics, Metrics
from multiassign_server.service.security import Guard
from multiassign_server.service.stalls import Stalled, Stalls

_SWEEP_SECONDS = 0.02
# An upload that brings less than this within the stall limit has stalled, however it trickles.
_PROGRESS_BYTES = 256 * 2**10
_UNREAD_COPIES = 2  # of a message that waits for its reader: ours and gRPC's


class Servicer:
    def __init__(
        self, config: Config, lanes: Lanes, admission: Admission, metrics: Metrics, guard: Guard
    ) -> None:
        self._new_job = partial(Job, config.limits, lanes, admission)
        self._lanes, self._admission, self._metrics, self._guard = lanes, admission, metrics, guard
        # Why no problem is taken, if none is. Kernels must never be compiled inside a request.
        self._unavailable: str | None = STARTING
        self.calls = Calls(config.limits, admission)
        self._stalls = Stalls(config.stall_seconds, self._drop)
        admission.make_room = self._stalls.make_room
        self._trimmer = Trimmer(
            config.limits.memory_bytes,
            threads=2 * config.workers + 2,  # with the event loop, and one of gRPC's
            charged=lambda: admission.bytes,
        )
        self._is_sweeping = False

    def start(self) -> None:
        self._trimmer.start()
        self._unavailable = None

    def drain(self) -> list[asyncio.Task[object]]:
        """Take no more problems, and end each call once it has none. Returns the calls' tasks."""
        self._unavailable = STOPPING
        self._trimmer.close()
        for call in list(self.calls.idle):
            self.calls.end_idle(call, STOPPING)
        return [call.task for call in self.calls.open if call.task]

    def handler(self) -> grpc.GenericRpcHandler:
        # `Solve` too is served as a stream, so that a stranger's request is never read.
        methods = {
            "Solve": self._method(self._solve, self._metrics.solve),
            "SolveStream": self._method(self._solve_stream, self._metrics.solve_stream),
        }
        return grpc.method_handlers_generic_handler(SERVICE_NAME, methods)

    def _method(
        self, serve: Callable[[Call], Awaitable[None]], counts: MethodMetrics
    ) -> "grpc.RpcMethodHandler[bytes, bytes]":
        async def handle(_: AsyncIterator[bytes], context: Context) -> None:
            call, started = self.calls.add(context, counts), time.monotonic()
            code = StatusCode.CANCELLED
            counts.started += 1
            try:
                self._require_token(call)
                self.calls.make_room_for(call)
                await serve(call)
                code = StatusCode.OK
            except EndCall as end:
                code = self._end_call(call, end)
            except (asyncio.CancelledError, grpc.aio.InternalError):
                # A write to a caller who has gone is a cancel, which gRPC would log as a fault.
                if call.ending is None:
                    raise asyncio.CancelledError from None
                code = self._end_call(call, call.ending)
            finally:
                self.calls.remove(call)
                if code is StatusCode.CANCELLED and time.monotonic() >= call.deadline:
                    code = StatusCode.DEADLINE_EXCEEDED
                counts.handled[code] += 1
                counts.seconds.observe(time.monotonic() - started)

        return grpc.stream_stream_rpc_method_handler(handle)

    def _end_call(self, call: Call, end: EndCall) -> StatusCode:
        call.context.set_code(end.code)
        call.context.set_details(end.cause)
        outcomes.record_call(end, call.connection.peer, self._metrics)
        return end.code

    async def _solve(self, call: Call) -> None:
        job = await self._answer(SolveRequest, call)
        if job is None:
            raise EndCall(StatusCode.INVALID_ARGUMENT, "the call has no request")
        if job.failure is not None:
            call.context.set_trailing_metadata(tuple(job.failure.trailers()))
            raise EndCall(job.failure.status, job.failure.message, is_logged=False)

    async def _solve_stream(self, call: Call) -> None:
        while (job := await self._answer(SolveStreamRequest, call)) is not None:
            if job.failure is not None:
                await call.write(encode_failure(job.failure, job.id))
                while job.upload is not None and job.upload.due:
                    _add_piece(job.upload, await self._read_idly(call))

    async def _read_idly(self, call: Call) -> bytes | None:
        """Read while holding no room, so that the call may be ended for being idle."""
        self.calls.idle[call] = time.monotonic()
        try:
            return await call.read()
        finally:
            self.calls.idle.pop(call, None)

    async def _answer(self, request_class: Message, call: Call) -> Job | None:
        """Read a problem, if one comes, and write its updates. Any failure is left to the RPC."""
        if self._unavailable is not None:
            raise EndCall(StatusCode.UNAVAILABLE, self._unavailable, "unavailable")
        if (request := await self._read_idly(call)) is None:
            return None
        if call.tokens is not self._guard.tokens:
            self._require_token(call)
        if not self._is_sweeping:
            self._sweep_soon()
        job, waiting = self._new_job(call.connection, call.deadline), self._stalls.since
        try:
            job.open(request_class, request)
            del request  # or it would outlast the job's room, if the reader stalls
            if job.upload is not None:
                await self._receive(job, job.upload, call)
            while job.summary is None and not job.is_closed:
                for response in await job.next_responses():
                    # This waits while the reader is behind, which holds back the next step.
                    waiting[job], job.unread_bytes = time.monotonic(), len(response)
                    await call.write(response)
                    waiting.pop(job, None)
        except EndCall as end:
            call.ending = end
            raise
        except grpc.aio.BaseError:
            raise
        except Exception as error:
            self._end(job, error)
        finally:
            waiting.pop(job, None)
            if job.is_dropped:
                self._charge_unread(job, -1)
            self._end(job, InvalidProblem(call.ending.cause) if call.ending else None)
        if job.stall is not None:
            raise EndCall(StatusCode.UNAVAILABLE, job.stall, is_logged=False)
        return job

    async def _receive(self, job: Job, upload: Upload, call: Call) -> None:
        waiting, due_when_timed = self._stalls.since, upload.due
        waiting[job] = time.monotonic()
        while upload.due:
            await self._stalls.wait(job, call.begin_read())
            if job.is_closed:
                return
            _add_piece(upload, await call.read())
            if due_when_timed - upload.due >= _PROGRESS_BYTES:
                del waiting[job]
                waiting[job], due_when_timed = time.monotonic(), upload.due
        del waiting[job]

    def _end(self, job: Job, error: Exception | None) -> None:
        if job.is_closed:
            return
        job.close()
        if isinstance(error, Stalled):
            job.stall = str(error)
        elif error is not None:
            job.failure = outcomes.explain(job, error, self._metrics)
        outcomes.record(job, self._metrics)

    def _drop(self, job: Job, error: Exception) -> None:
        """End a job that waits on its caller. gRPC cannot take back a message that is written."""
        self._end(job, error if job.summary is None else None)
        job.is_dropped = True
        self._charge_unread(job, +1)

    def _charge_unread(self, job: Job, sign: int) -> None:
        size = sign * _UNREAD_COPIES * job.unread_bytes
        self._admission.buffered_bytes += size
        job.connection.bytes += size

    def _sweep_soon(self) -> None:
        self._is_sweeping = True
        asyncio.get_running_loop().call_later(_SWEEP_SECONDS, self._sweep)

    def _sweep(self) -> None:
        self._is_sweeping = False
        if self._admission.problems:
            self._sweep_soon()
        self._stalls.sweep()
        self._lanes.light.set_aside(begun_before=time.monotonic() - LIGHT_SECONDS)
        self._trimmer.check_soon()

    def _require_token(self, call: Call) -> None:
        call.tokens = self._guard.tokens
        if call.tokens and not self._guard.lets_in(call.context.invocation_metadata() or ()):
            cause = "the bearer token is missing or wrong"
            raise EndCall(StatusCode.UNAUTHENTICATED, cause, "unauthenticated")


def _add_piece(upload: Upload, piece: bytes | None) -> None:
    try:
        upload.add(piece)
    except InvalidProblem as error:
        # Where the next problem starts is now unknown.
        raise EndCall(StatusCode.INVALID_ARGUMENT, str(error)) from None
