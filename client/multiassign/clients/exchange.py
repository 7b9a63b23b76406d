"""One problem's requests and responses, as both clients make and read them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import grpc

from multiassign.model import checks
from multiassign.model.assembly import AssignmentReader
from multiassign.model.errors import InfeasibleProblem, TimeLimitReached, invalid
from multiassign.model.kinds import Solvable, TwoDimensional, kind_of
from multiassign.model.options import OPTIONS, Options, checked_options
from multiassign.model.result import Assignment
from multiassign.model.updates import Update
from multiassign.wire.failures import ServiceError, service_error, timeout_message
from multiassign.wire.requests import encode_request
from multiassign.wire.responses import decode_response

CANCELLED = "cancelled by the client"


class StreamBroken(Exception):
    """A stream ended before its answer did."""

    def __init__(self, code: grpc.StatusCode, details: str) -> None:
        if code is grpc.StatusCode.OK:
            code, details = grpc.StatusCode.UNAVAILABLE, "the server ended the stream"
        super().__init__(code, details)


class Refused(Exception):
    """A server had no room for the problem just now. The argument is its `Failure`."""


class Exchange:
    """One problem's requests and the reading of its responses, with no I/O of its own."""

    finished = False  # once true, the stream is ready for another problem
    pieces: Iterable[bytes] = ()  # what follows `request`
    updates_read = 0  # in this attempt

    def __init__(
        self, problem: Solvable, options: Options, timeout: float | None, request_id: str
    ) -> None:
        self.kind = kind_of(problem)
        if not isinstance(request_id, str):
            raise invalid("request_id", f"is {request_id!r:.60}: it must be a string")
        self.problem, self.options, self._id = problem, options, request_id
        self.timeout = math.inf if timeout is None else checks.real("timeout", timeout)
        self.deadline = time.monotonic() + self.timeout
        if self.timeout <= 0:
            raise self.timed_out()

    @property
    def size(self) -> int:
        """In rows, columns and arcs."""
        shape = self.kind.size(self.problem)
        return shape.rows + shape.cols + shape.arcs

    def start(self) -> None:
        """Encode the request for an attempt. A problem that only waits holds no bytes."""
        if (encoded := self.encoded()) is None:
            raise self.timed_out()
        self.request, self.pieces = encoded
        self.finished, self.updates_read = False, 0
        self._response_pieces: list[bytes] = []

    def encoded(self) -> tuple[bytes, Iterable[bytes]] | None:
        """The request with the time that is left, and its pieces. None if no time is left."""
        remaining = self.deadline - time.monotonic()
        if remaining <= 0:
            return None
        timeout = remaining if remaining < math.inf else None
        return encode_request(self.problem, self.options, timeout, self._id)

    def read(self, response: bytes) -> Update:
        outcome = decode_response(response, self._response_pieces)
        if isinstance(outcome, Update):
            if outcome.best is not None and outcome.best.prior is None and self.options["priors"]:
                raise invalid("priors", "were ignored: this server is too old to read their matrix")
            self.updates_read += 1
            self.finished = outcome.summary is not None
            return outcome
        self.finished = not self.pieces  # ending the stream saves sending the rest of them
        if not outcome.retry_after_seconds:
            raise outcome.exception()
        raise Refused(outcome)

    def result(self, received: list[Update]) -> Any:
        return self.kind.assemble(self.problem, self.options, received)

    def timed_out(self, cause: str = "") -> ServiceError:
        message = timeout_message(self.timeout) + (cause and f", after {cause}")
        return service_error(grpc.StatusCode.DEADLINE_EXCEEDED, message)


def is_answer(response: bytes) -> bool:
    """Whether any replica would say the same, which a refusal or a fault need not be."""
    outcome = decode_response(response, [])
    return isinstance(outcome, Update) or isinstance(outcome.exception(), InfeasibleProblem)


def gather(received: list[Update], update: Update) -> None:
    """Add `update` to `received`, which starts afresh if the problem was sent again."""
    if update.best is not None:
        received.clear()
    received.append(update)


def ranking_options(problem: Solvable, given: Options) -> Options:
    if not isinstance(problem, TwoDimensional):
        name = kind_of(problem).model.__name__
        raise invalid("problem", f"is a {name}, which has no ranking to stream: use solve")
    for name in given:
        if name in OPTIONS and not OPTIONS[name].ranks_only:
            raise TypeError(f"stream() yields assignments only, and has no option {name!r}")
    return checked_options(given)


class Ranking:
    """Gives each rank once. A problem that is sent again is ranked the same way again."""

    def __init__(self, exchange: Exchange) -> None:
        self._reader = AssignmentReader(exchange.problem, exchange.options)
        self._rank = self._given = 0

    def read(self, update: Update) -> Iterator[Assignment]:
        if update.best is not None:
            self._rank = 0
        for assignment in self._reader.read(update):
            self._rank += 1
            if self._rank > self._given:
                self._given = self._rank
                yield assignment
        # A stream has no `complete` to look at, and a cut-short ranking must say so.
        if update.summary is not None and not update.summary.complete:
            raise TimeLimitReached(update.summary.reason)
