"""Sends a problem that is late to another replica as well, and takes whichever answers first.

A replica that is hung, starting or short of CPU looks the same as one that is about to answer. So
the first copy is left at work. Behind one name both copies may reach one replica and share its CPU,
so only a problem that should have been answered by now gets a backup.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic

from multiassign.clients.balancer import Balancer, Lease, Stream
from multiassign.clients.exchange import Exchange, StreamBroken, is_answer

# Of the time that is left. The backup needs the rest, since it may have to open a stream.
WAIT_SHARE = 1 / 3
# Each backup is earned by this many prompt answers, so an overload grows by a tenth at most, and a
# client whose problems are all slow sends none.
_PROMPT_ANSWERS = 10
_MOST_SAVED = 32  # for when a replica hangs with many of the client's problems
STREAMS_TO_TRY = 3  # an idle one may have been ended by its server


def sort_of(exchange: Exchange) -> Hashable:
    """What problems have in common that take a like time to their first response."""
    return exchange.kind.model, bool(exchange.options["priors"]), exchange.size.bit_length()


class Backups:
    """Which a client may send. A race between threads can miscount one, which does no harm."""

    def __init__(self) -> None:
        self._prompt_answers = 0
        self._quickest: dict[Hashable, float] = {}  # answer's seconds, for each sort of problem

    def covers(self, sort: Hashable, wait: float) -> bool:
        """Whether a problem should get a backup if it is still unanswered after `wait`."""
        return self._prompt_answers >= _PROMPT_ANSWERS and self._quickest.get(sort, math.inf) < wait

    def note_prompt_answer(self, sort: Hashable, seconds: float) -> None:
        self._quickest[sort] = min(self._quickest.get(sort, math.inf), seconds)
        self._prompt_answers = min(self._prompt_answers + 1, _MOST_SAVED * _PROMPT_ANSWERS)

    def spend(self) -> bool:
        if is_allowed := self._prompt_answers >= _PROMPT_ANSWERS:
            self._prompt_answers -= _PROMPT_ANSWERS
        return is_allowed


class Backup(Generic[Stream]):
    """One problem's second copy, which a thread or task of its own sends and waits for.

    If it is answered first, it cancels the first copy's stream, which wakes the caller.
    """

    def __init__(
        self, exchange: Exchange, balancer: Balancer[Stream], first: Lease[Stream]
    ) -> None:
        self._exchange, self._balancer, self._first = exchange, balancer, first
        self._lock = threading.Lock()
        self._is_wanted = True
        self._lease: Lease[Stream] | None = None
        self._response: bytes | None = None

    @contextmanager
    def sent(self) -> Iterator[Stream | None]:
        """The stream to read a response from and `offer` it, or None if it is too late.

        If the stream breaks, the block ends quietly, and another may be tried.
        """
        if (lease := self._take()) is None:
            yield None
            return
        try:
            with suppress(StreamBroken):
                yield lease.stream if self._send(lease) else None
        finally:
            with self._lock:
                if self._response is None:
                    self._lease = None
                    self._balancer.give_back(lease, reusable=False)

    def offer(self, response: bytes) -> None:
        if is_answer(response):
            with self._lock:
                if self._is_wanted:
                    self._response = response
                    self._first.stream.cancel()

    def settle(self) -> tuple[Lease[Stream], bytes] | None:
        """End the race. If the backup has won, its lease and first response become the caller's."""
        with self._lock:
            self._is_wanted = False
            if self._lease is None:
                return None
            if self._response is None:
                self._lease.stream.cancel()
                return None
            self._lease.borrower = threading.get_ident()
            return self._lease, self._response

    def _take(self) -> Lease[Stream] | None:
        if self._is_wanted:
            with suppress(RuntimeError):  # the client has been closed
                return self._balancer.take(besides=self._first.route)
        return None

    def _send(self, lease: Lease[Stream]) -> bool:
        if (encoded := self._exchange.encoded()) is None:
            return False
        lease.stream.send(*encoded)
        with self._lock:
            self._lease = lease
            return self._is_wanted
