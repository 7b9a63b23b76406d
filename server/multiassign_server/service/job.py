"""One problem's life in the server, from the request's bytes to the last response's."""

import asyncio
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import chain, pairwise

from multiassign.model.errors import TimeLimitReached, invalid
from multiassign.model.options import DEFAULTS, Options
from multiassign.model.priors import Priors
from multiassign.model.updates import Summary, Update
from multiassign.wire.codecs import CODECS, kind_in
from multiassign.wire.columns import Message
from multiassign.wire.failures import Failure
from multiassign.wire.options import prior_count
from multiassign.wire.requests import (
    SolveStreamRequest,
    parse_request,
    read_options,
    read_problem,
)
from multiassign.wire.responses import encode_update, encode_update_in_pieces
from multiassign.wire.upload import Upload
from multiassign_server.engine.pipeline import answer, estimate
from multiassign_server.engine.runtime.run import Allowance, Estimate, Item, Outcome, TooManyArcs
from multiassign_server.engine.runtime.stop import Stop
from multiassign_server.service.admission import Admission, Connection, Overloaded
from multiassign_server.service.config import MESSAGE_COPIES, Limits, PastLimit
from multiassign_server.service.lanes import (
    LIGHT_SECONDS,
    LIGHT_WORK,
    TRIVIAL_SECONDS,
    Lanes,
    is_trivial,
)

MOST_ID_LENGTH = 256
_LONGEST_TIMER = 1e9  # seconds; a caller may ask for more than the loop's clock can hold
# How long a job that has begun waits for more room. Most problems leave far sooner than this.
_GROWTH_SECONDS, _GROWTH_POLL_SECONDS = 1.0, 0.005

# The update, or None if the engine only paused; and its response, unless that goes in pieces.
_Step = tuple[Update | None, bytes | None]


class DeadlineExceeded(Exception):
    pass


class Job:
    """Call `open`, fill any `upload`, call `next_responses` until `summary` is set, and `close`.

    A job does no work between calls and holds no worker, so a slow reader only slows its own
    ranking. All its public methods belong to the event loop's thread.
    """

    # Class attributes, because most jobs never change most of these.
    id = ""
    k = 1
    upload: Upload | None = None
    summary: Summary | None = None
    second_best_gap = math.inf
    is_closed = False
    # How it went wrong, as the servicer notes.
    failure: Failure | None = None
    stall: str | None = None
    is_dropped = False  # closed while it waited on its caller
    unread_bytes = 0  # of the response last written
    _options: Options
    _pieces: Generator[bytes, None, None] | None = None
    _request: Message = None
    _response_id = ""
    _updates: Iterator[Update] | None = None
    _is_trivial = _is_in_pieces = False
    _admitted_bytes: int | None = None
    _queue_seconds = _worked_seconds = 0.0
    _time_limit_timer: asyncio.TimerHandle | None = None
    _on_worker: Future[_Step] | None = None

    def __init__(
        self,
        limits: Limits,
        lanes: Lanes,
        admission: Admission,
        connection: Connection,
        deadline: float,
    ) -> None:
        self.opened, self.connection = time.monotonic(), connection
        self.timeout = deadline - self.opened
        self._limits, self._lanes, self._admission = limits, lanes, admission
        self._lane = lanes.light
        self._stop, self._allowance = Stop(), Allowance(most_arcs=limits.arcs)

    def open(self, request_class: Message, data: bytes) -> None:
        """Parse the request and have it admitted. Its arrays are left to the first step."""
        request = self._request = parse_request(request_class, data, self._limits.priors)
        if request_class is SolveStreamRequest:
            if request.arcs_to_follow or request.bytes_to_follow:
                self.upload, self._is_in_pieces = Upload(request), True
            self._response_id = self.id = _id(request.id)
            self.timeout = min(self.timeout, _timeout(request.timeout_seconds))
        else:
            self.id = _id(request.id)
        self._admit(len(data))
        if self.upload is not None:
            self.upload.keep(request)

    async def next_responses(self) -> Iterable[bytes]:
        """Take a step. `summary` is set once the answer's last response has been handed out."""
        if self._allowance.wanted is not None:
            await self._grow(self._allowance.wanted)
        if self._is_trivial and self._updates is not None:
            self._is_trivial = time.monotonic() < self.opened + TRIVIAL_SECONDS
        if self._is_trivial:
            update, response = self._lane.run_here(self._step)
        else:
            update, response = await self._step_on_worker()
            self._on_worker = None
        if update is None:
            return ()
        if response is not None:
            self.summary = update.summary
            return (response,)
        self._pieces = self._in_pieces(update)
        return self._pieces

    @property
    def workers(self) -> int:
        return self._lane.workers

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Share out a step's batches in whichever lane the job now is."""
        return self._lane.map(function, items)

    def close(self) -> None:
        """Free the worker, if one is still on this job, and then the job's room."""
        self.is_closed = True
        if self._pieces is not None:
            self._pieces.close()
        self._stop.cancel()
        if self._time_limit_timer is not None:
            self._time_limit_timer.cancel()
        step, self._on_worker = self._on_worker, None
        if step is None or step.done():
            self._release()
        else:
            asyncio.wrap_future(step).add_done_callback(self._release_after)

    def _admit(self, message_bytes: int) -> None:
        request, kind = self._request, kind_in(self._request)
        codec, limits = CODECS[kind], self._limits
        size = codec.size(getattr(request, codec.field))
        if self.upload is not None:
            size = size._replace(arcs=size.arcs + self.upload.arcs_due)
            message_bytes += self.upload.due
        if size.rows > limits.rows or size.cols > limits.cols or size.arcs > limits.arcs:
            limits.check(rows=size.rows, cols=size.cols, arcs=size.arcs)
        options = DEFAULTS
        if request.HasField("options"):
            limits.check(k=request.options.k, priors=prior_count(request.options))
            options = read_options(request, with_columns=False)
        self._options, self.k = options, options["k"]
        self._message_bytes = message_bytes
        needs = estimate(kind, size, options)
        self._is_trivial = is_trivial(needs.work, self._allowed_seconds())
        if is_heavy := needs.work > LIGHT_WORK:
            self._lane = self._lanes.heavy
        wait = 0.0 if self._is_trivial else self._lane.expected_wait(self.connection)
        needed = needs.memory + MESSAGE_COPIES * message_bytes
        self._admission.admit(self.connection, needed, is_heavy, wait, self.timeout)
        self._admitted_bytes, self._allowance.granted = needed, needs

    def _allowed_seconds(self) -> float:
        return min(self.timeout, self._options["time_limit"] or math.inf)

    async def _grow(self, needs: Estimate) -> None:
        """Grant what the engine has asked for, waiting a little for room if there is none.

        Only one job waits at a time. Any other is refused, which frees room for that one, so two
        never wait for each other.
        """
        self._is_trivial &= is_trivial(needs.work, self._allowed_seconds())
        if needs.work > LIGHT_WORK:
            self._lane = self._lanes.heavy
        admission, is_heavy = self._admission, self._lane is self._lanes.heavy
        needed = needs.memory + MESSAGE_COPIES * self._message_bytes
        gives_up = min(time.monotonic() + _GROWTH_SECONDS, self.opened + self._allowed_seconds())
        while True:
            try:
                admission.resize(self.connection, self._admitted_bytes or 0, needed, is_heavy)
                break
            except Overloaded:
                if admission.has_waiting_job or time.monotonic() >= gives_up:
                    raise
            admission.has_waiting_job = True
            try:
                await asyncio.sleep(_GROWTH_POLL_SECONDS)
            finally:
                admission.has_waiting_job = False
        self._admitted_bytes = needed
        self._allowance.granted, self._allowance.wanted = needs, None

    def _in_pieces(self, update: Update) -> Generator[bytes, None, None]:
        pieces = encode_update_in_pieces(update, self._response_id)
        for piece, following in pairwise(chain(pieces, [b""])):
            if not following:
                self.summary = update.summary
            yield piece

    def _release_after(self, step: asyncio.Future[_Step]) -> None:
        if not step.cancelled():
            step.exception()  # that it was stopped, which asyncio would log if nobody asked
        self._release()

    def _release(self) -> None:
        self._request = self._updates = None
        if self._worked_seconds:
            self._lane.learn(self._worked_seconds, was_finished=self.summary is not None)
        if self.upload is not None:
            self.upload.drop()
        if self._admitted_bytes is not None:
            self._admission.release(self.connection, self._admitted_bytes)
            self._admitted_bytes = None

    async def _step_on_worker(self) -> _Step:
        if (limit := self._options["time_limit"]) is not None and self._time_limit_timer is None:
            self._time_limit_timer = asyncio.get_running_loop().call_later(
                self.opened + min(limit, _LONGEST_TIMER) - time.monotonic(), self._reach_time_limit
            )
        remaining = self.opened + self.timeout - time.monotonic()
        if remaining == math.inf:
            return await self._queue_step()
        try:
            async with asyncio.timeout(min(remaining, _LONGEST_TIMER)) as timeout:
                return await self._queue_step()
        except TimeoutError:
            if timeout.expired():
                raise DeadlineExceeded from None
            raise

    async def _queue_step(self) -> _Step:
        """Cancelling this also takes the step out of the queue, if it is still there."""
        queued, lane = time.monotonic(), self._lane
        if self._updates is not None and self._stop.flag[0]:
            lane = self._lanes.light  # all that is left is to say that time ran out
        elif self._worked_seconds > LIGHT_SECONDS:
            lane = self._lane = self._lanes.heavy
        # A short problem that has begun is finished first, so that its timeout wastes no work.
        is_next = 0 < self._worked_seconds <= LIGHT_SECONDS
        self._on_worker = lane.submit(partial(self._timed_step, queued), self.connection, is_next)
        try:
            return await asyncio.wrap_future(self._on_worker)
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) is None or task.cancelling():
                raise
        # The time limit took the step out of the queue.
        if self._updates is None:
            raise TimeLimitReached("time_limit passed while the problem waited for a worker")
        self._queue_seconds += time.monotonic() - queued
        return await self._queue_step()

    def _reach_time_limit(self) -> None:
        self._stop.expire()
        if self._on_worker is not None and (self._updates is not None or self._lane.is_full):
            self._on_worker.cancel()

    def _timed_step(self, queued: float) -> _Step:
        started = time.monotonic()
        if started >= self.opened + self.timeout:  # the loop may not have noticed yet
            raise DeadlineExceeded
        self._queue_seconds += started - queued
        try:
            return self._step()
        finally:
            self._worked_seconds += time.monotonic() - started

    def _step(self) -> _Step:
        if self._updates is None:
            problem = read_problem(self._request, self.upload.arcs if self.upload else ())
            if isinstance(self._options["priors"], Priors):
                self._options = read_options(self._request)
            self._request = self.upload = None
            self._updates = answer(problem, self._options, self, self._stop, self._allowance)
        try:
            update = next(self._updates)
        except TooManyArcs as error:
            raise PastLimit(f"{error} ({Limits.flag('arcs')})", field=error.field) from None
        if update.summary is None and all(part is None for part in update):
            return None, None
        if (ranks := update.alternatives) is not None:
            # With `per_cluster` too, the least gap of all is the whole problem's second best.
            self.second_best_gap = float(ranks.gaps.min(initial=self.second_best_gap))
        if update.summary is not None:
            update.summary.stats.queue_seconds = self._queue_seconds
            self._updates = None  # freeing a large problem's arrays is work for the worker too
        return update, None if self._is_in_pieces else encode_update(update, self._response_id)


def _id(text: str) -> str:
    if len(text) > MOST_ID_LENGTH:
        raise invalid("id", f"has {len(text)} characters: the limit is {MOST_ID_LENGTH}")
    return text


def _timeout(seconds: float) -> float:
    if not seconds >= 0:
        raise invalid("timeout_seconds", f"is {seconds}: it must be at least 0")
    return seconds or math.inf
