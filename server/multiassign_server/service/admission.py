"""Bounds the problems in progress, by their number and by the memory that they may come to need."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from multiassign_server.service.config import Limits, PastLimit

# Heavy problems leave this share of each budget free, so that light ones still get in.
_RESERVE = 8
# So does a connection that already holds this share of a budget.
_MODEST_SHARE = 64
_SHORTEST_RETRY, _LONGEST_RETRY = 0.02, 1.0
# A caller who was refused counts as waiting until it would surely have tried again.
_WAITING_SECONDS = 2 * _LONGEST_RETRY


class Overloaded(Exception):
    """The server is too busy for this problem now. `reason` is the metrics' label."""

    def __init__(self, reason: str, cause: str, wait: float) -> None:
        super().__init__(f"the server is overloaded: {cause}")
        self.reason = reason
        self.retry_after_seconds = min(max(wait, _SHORTEST_RETRY), _LONGEST_RETRY)


@dataclass(eq=False, slots=True)
class Connection:
    """What one peer holds. Its bytes are those admitted, and those written but not yet read."""

    peer: str
    streams: int = 0
    problems: int = 0
    bytes: int = 0


class Admission:
    """Its methods belong to the event loop's thread.

    When room is short it calls `make_room`, which says whether it freed any.
    """

    def __init__(self, limits: Limits) -> None:
        self.problems = self.bytes = 0
        self.buffered_bytes = 0  # what streams hold beside their problems
        self.has_waiting_job = False  # one that has begun, and waits for more room
        self.make_room: Callable[[], bool] = lambda: False
        self._limits = limits
        self._holders = 0  # the connections with a problem admitted
        self._others_wait_until = 0.0

    @property
    def free_bytes(self) -> int:
        return self._limits.memory_bytes - self.bytes - self.buffered_bytes

    def admit(
        self, connection: Connection, needed: int, is_heavy: bool, wait: float, timeout: float
    ) -> None:
        """Set aside room for a problem that would queue for `wait` seconds, or raise."""
        self._require_possible(needed, is_heavy)
        # Otherwise the queue grows until every problem starts just too late, and all work is lost.
        if wait and wait > timeout / 2:
            cause = f"its queue of {wait:.3f} s would take over half the timeout"
            raise Overloaded("wait", cause, wait)
        self._require_room(connection, 1, needed, is_heavy, wait)
        self._holders += not connection.problems
        self.problems += 1
        self.bytes += needed
        connection.problems += 1
        connection.bytes += needed

    def resize(self, connection: Connection, held: int, needed: int, is_heavy: bool) -> None:
        """Change what is set aside for an admitted problem, or raise and leave it as it was."""
        if needed > held:
            self._require_possible(needed, is_heavy)
            self._require_room(connection, 0, needed - held, is_heavy, 0.0)
        self.bytes += needed - held
        connection.bytes += needed - held

    def release(self, connection: Connection, held: int) -> None:
        self.problems -= 1
        self.bytes -= held
        connection.problems -= 1
        connection.bytes -= held
        self._holders -= not connection.problems

    def _require_possible(self, needed: int, is_heavy: bool) -> None:
        most = self._limits.memory_bytes
        most -= most // _RESERVE * is_heavy + self._limits.stream_bytes
        if needed > most:
            raise PastLimit(
                f"this problem may need {needed} bytes of memory: this server's limit for it is "
                f"{most} (--max-memory-bytes)"
            )

    def _require_room(
        self, connection: Connection, problems: int, size: int, is_heavy: bool, wait: float
    ) -> None:
        most_problems, most_bytes = self._limits.problems, self._limits.memory_bytes
        # The part of a budget that the connection holds already.
        share = max(connection.problems / most_problems, connection.bytes / most_bytes)
        is_above_fair = share * (self._holders + 1) > 1
        if is_above_fair and problems and time.monotonic() < self._others_wait_until:
            raise Overloaded("share", "this connection has its share, and others wait", wait)
        if is_heavy or share * _MODEST_SHARE > 1:
            most_problems -= most_problems // _RESERVE
            most_bytes -= most_bytes // _RESERVE
        else:
            # Streams are opened however full the budget is, and must not use up the reserve.
            most_bytes += min(self.buffered_bytes, self._limits.streams * self._limits.stream_bytes)
        while True:
            if problems and self.problems >= most_problems:
                reason, cause = "problems", f"{self.problems} problems are admitted"
            elif (taken := self.bytes + self.buffered_bytes) + size > most_bytes:
                reason, cause = "memory", f"{taken} bytes are taken"
            else:
                return
            if not self.make_room():
                break
        if not connection.problems:
            self._others_wait_until = time.monotonic() + _WAITING_SECONDS
        flag = Limits.flag("problems" if reason == "problems" else "memory_bytes")
        raise Overloaded(reason, f"{cause} ({flag})", wait)
