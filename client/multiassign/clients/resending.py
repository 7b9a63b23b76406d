"""Sends a problem, and decides whether and when it is sent again if it goes unanswered."""

from __future__ import annotations

import math
import random
import time
from asyncio import CancelledError
from collections.abc import Callable, Hashable
from typing import Generic, Protocol

from grpc import StatusCode

from multiassign.clients.backups import WAIT_SHARE, Backup, Backups, sort_of
from multiassign.clients.balancer import Balancer, Lease, Stream
from multiassign.clients.exchange import Exchange, Refused, StreamBroken
from multiassign.wire.failures import Failure, ServiceError, service_error

_DEFAULT_PATIENCE, _FIRST_PATIENCE = 5.0, 0.1
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.2
# Any other status may come from a reset by a proxy or from a server's end.
_LASTING = {
    StatusCode.INVALID_ARGUMENT,
    StatusCode.PERMISSION_DENIED,
    StatusCode.RESOURCE_EXHAUSTED,  # a message too large: overload does not end a stream
    StatusCode.UNAUTHENTICATED,
    StatusCode.UNIMPLEMENTED,
}
_jitter = random.SystemRandom()  # leaves the caller's seeded generator alone


class Alarms(Protocol):
    def set(self, alarm: Callable[[], object], deadline: float) -> None: ...

    def clear(self, alarm: Callable[[], object]) -> bool:
        """Withdraw `alarm`, and say whether that was in time."""


class Attempts(Generic[Stream]):
    """One problem's attempts, for either client, which adds only the waiting.

    Each `with` block is an attempt: it sends the problem, and gives the stream to read from. If
    the attempt fails and another may succeed, the block ends quietly, and `pause` says how long to
    wait before the next. What the first read gives must go through `choose`.

    `send_backup` starts a thread or task for a `Backup`, and returns at once.
    """

    pause = 0.0
    _lease: Lease[Stream] | None = None
    _failures = 0
    _furthest = 0  # the most updates that an attempt has read
    _failing_since = math.inf
    _last_cause = ""
    _was_refused = False
    _backup: Backup[Stream] | None = None
    _sort: Hashable = None
    _sent = _backup_wait = 0.0
    _first_seconds = math.inf  # until the first copy's first response

    def __init__(
        self,
        exchange: Exchange,
        balancer: Balancer[Stream],
        alarms: Alarms,
        patience: float | None,
        backups: Backups,
        send_backup: Callable[[Backup[Stream]], None],
    ) -> None:
        self._exchange, self._balancer = exchange, balancer
        self._alarms, self._patience = alarms, patience
        self._backups, self._send_backup = backups, send_backup

    def __enter__(self) -> Stream:
        exchange = self._exchange
        exchange.start()
        self._lease = lease = self._balancer.take()
        try:
            if exchange.deadline < math.inf:
                self._alarms.set(lease.stream.cancel, exchange.deadline)
            lease.stream.send(exchange.request, exchange.pieces)
            if exchange.deadline < math.inf and not exchange.pieces and self._patience != 0:
                self._prepare_backup(lease)
        except BaseException:
            self._give_back(lease)
            raise
        return lease.stream

    def choose(self, first_read: bytes | StreamBroken) -> tuple[Stream, bytes]:
        """The stream that has answered first, and its response. Raises if neither has."""
        if (response := self._settle_backup()) is None:
            if isinstance(first_read, StreamBroken):
                raise first_read
            response = first_read
            self._first_seconds = time.monotonic() - self._sent
        assert self._lease is not None
        return self._lease.stream, response

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        self._settle_backup()
        assert self._lease is not None
        self._give_back(self._lease)
        if self._first_seconds < self._backup_wait and self._exchange.updates_read:
            self._backups.note_prompt_answer(self._sort, self._first_seconds)
        if error is None:
            return False
        if isinstance(error, CancelledError) and not self._exchange.updates_read:
            self._balancer.doubt(self._lease)  # asyncio's own timeouts arrive as a cancel
        if not isinstance(error, (Refused, StreamBroken)):
            return False
        outcome = self._pause_after(error.with_traceback(None), self._lease)
        if isinstance(outcome, ServiceError):
            raise outcome from None
        self.pause = outcome
        return True

    def note_answer_to_another(self, when: float) -> None:
        """A problem that is refused while the client's others are answered is only in a queue."""
        if self._was_refused and self._patience is None:
            self._failing_since = max(self._failing_since, when)

    def _prepare_backup(self, lease: Lease[Stream]) -> None:
        self._sort, self._sent = sort_of(self._exchange), time.monotonic()
        self._backup_wait = WAIT_SHARE * (self._exchange.deadline - self._sent)
        self._first_seconds = math.inf
        if self._backups.covers(self._sort, self._backup_wait):
            self._backup = Backup(self._exchange, self._balancer, lease)
            self._alarms.set(self._start_backup, self._sent + self._backup_wait)

    def _start_backup(self) -> None:
        if (backup := self._backup) is not None and self._backups.spend():
            self._send_backup(backup)

    def _settle_backup(self) -> bytes | None:
        """If a backup has been answered, go on with its stream, and return its response."""
        backup, self._backup = self._backup, None
        if backup is None:
            return None
        self._alarms.clear(self._start_backup)
        if (won := backup.settle()) is None:
            return None
        silent, (self._lease, response) = self._lease, won
        assert silent is not None
        self._give_back(silent)
        self._balancer.pass_over(silent)  # if it is only busy, new streams would be slower yet
        self._alarms.set(self._lease.stream.cancel, self._exchange.deadline)
        return response

    def _give_back(self, lease: Lease[Stream]) -> None:
        in_time = self._exchange.deadline == math.inf or self._alarms.clear(lease.stream.cancel)
        self._balancer.give_back(lease, self._exchange.finished and in_time)

    def _pause_after(
        self, failure: Refused | StreamBroken, lease: Lease[Stream]
    ) -> float | ServiceError:
        """The seconds to wait before the next attempt, or the error if there is to be none."""
        exchange, balancer, now = self._exchange, self._balancer, time.monotonic()
        if now >= exchange.deadline:
            if isinstance(failure, StreamBroken):
                balancer.doubt(lease)
            return exchange.timed_out(self._last_cause)
        self._was_refused = isinstance(failure, Refused)
        if isinstance(failure, Refused):
            refusal: Failure = failure.args[0]
            error = ServiceError(refusal.status, refusal.message, refusal.retry_after_seconds)
            balancer.has_answered = True
            lease.refused += 1
            balancer.avoid(lease, refusal.retry_after_seconds)
        else:
            error = service_error(*failure.args)
            if error.code() in _LASTING or balancer.closed:
                return error
            balancer.close_idle_streams(lease)
            if lease.answered and not exchange.updates_read and self._patience != 0:
                return 0.0  # it may have ended long ago, while it was idle
            balancer.note_failure(lease)
        if exchange.updates_read > self._furthest:
            self._furthest, self._failures, self._failing_since = exchange.updates_read, 0, now
            balancer.has_answered = True
        self._failures += 1
        self._failing_since, self._last_cause = min(self._failing_since, now), str(error)
        pause = self._pause(error.retry_after)
        # An overloaded server's pause is its queue, which the problem would then have to pass.
        answered_by = now + (2 * pause if error.retry_after else pause)
        patience_ends = self._failing_since + self._allowed_seconds()
        if answered_by > exchange.deadline or now + pause > patience_ends:
            return error
        return pause

    def _pause(self, retry_after: float | None) -> float:
        rounds, tried = divmod(self._failures, len(self._balancer.addresses))
        if tried or (rounds == 1 and not retry_after):
            return 0.0  # another address, or another replica behind the same one
        backoff = min(_FIRST_PAUSE * 2 ** min(rounds - 1, 10), _LONGEST_PAUSE)
        return max(backoff, retry_after or 0) * _jitter.uniform(1, 1.5)

    def _allowed_seconds(self) -> float:
        if self._patience is not None:
            return self._patience or -math.inf
        if self._exchange.deadline < math.inf:
            return math.inf
        if self._balancer.has_answered:
            return _DEFAULT_PATIENCE
        # A wrong address or certificate should be reported soon, but only once all were tried.
        return _FIRST_PATIENCE if self._failures >= len(self._balancer.addresses) else math.inf
