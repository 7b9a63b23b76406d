"""Timeouts for blocking reads, which gRPC offers only for a call as a whole."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

Alarm = Callable[[], object]
_LONGEST_SLEEP = 3600.0
# The thread outlasts the pause between two scans, since starting one would delay each of them.
_LINGER_SECONDS = 1.0


class Watchdog:
    """Calls each alarm at its deadline, from one thread that lives only while it has cause to.

    Setting and clearing an alarm seldom wakes that thread: it is usually asleep until an earlier
    deadline, long since met.
    """

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the alarms and the thread, which a forked child does not have."""
        self._deadlines: dict[Alarm, float] = {}
        self._changed = threading.Condition()
        self._wakes_at = math.inf  # infinite while there is no thread
        self._ends_at = -math.inf

    def set(self, alarm: Alarm, deadline: float) -> None:
        with self._changed:
            self._deadlines[alarm], self._ends_at = deadline, time.monotonic() + _LINGER_SECONDS
            if deadline < self._wakes_at:
                if self._wakes_at == math.inf:
                    threading.Thread(target=self._watch, name="multiassign", daemon=True).start()
                self._wakes_at = deadline
                self._changed.notify()

    def clear(self, alarm: Alarm) -> bool:
        """Withdraw `alarm`, and say whether that was in time."""
        with self._changed:
            return self._deadlines.pop(alarm, None) is not None

    def close(self) -> None:
        """Withdraw every alarm, and end the thread."""
        with self._changed:
            self._deadlines.clear()
            self._ends_at = -math.inf
            if self._wakes_at < math.inf:
                self._wakes_at = -math.inf
                self._changed.notify()

    def _watch(self) -> None:
        while (due := self._wait()) is not None:
            for alarm in due:
                alarm()

    def _wait(self) -> list[Alarm] | None:
        """Sleep until the next deadline and take the alarms due, or None if the watch is over."""
        with self._changed:
            while (remaining := self._wakes_at - (now := time.monotonic())) > 0:
                self._changed.wait(min(remaining, _LONGEST_SLEEP))
            if not self._deadlines and now >= self._ends_at:
                self._wakes_at = math.inf
                return None
            due = [alarm for alarm, deadline in self._deadlines.copy().items() if deadline <= now]
            for alarm in due:
                self._deadlines.pop(alarm, None)
            self._wakes_at = min(self._deadlines.values(), default=self._ends_at)
            return due
