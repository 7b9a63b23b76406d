"""Lends open streams to problems, taking the addresses in turn and passing over those in trouble.

An open stream spares a problem the cost of starting a call. Each carries one problem at a time, so
that it can be cancelled alone. A stream's successor is opened well ahead, because a server takes up
new streams in order, and another caller may have just opened a thousand.

A replica that hangs keeps its connections open, so all that shows is a problem with no answer. Its
address then gets a new connection. gRPC uses a replica only once that has greeted the connection,
which leaves a hung one out even if others share its name. The address itself is passed over until
it answers a probe, so no further problem is spent on finding out. So is one that has failed, since
a replica that is starting again is slow even to refuse.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Generic, Protocol, TypeVar

_MOST_IDLE_STREAMS = 64
# gRPC and proxies choose a replica only when a stream starts, so streams are not kept for long.
_STREAM_SECONDS, _STREAM_PROBLEMS = 5.0, 500
# A new stream may reach a replica with more room, but opening one adds to an overload.
_STREAM_REFUSALS = 5
_AVOID_SECONDS = 1.0
# A busy server leaves problems unanswered too, and a handshake for each would add to its load.
_RECONNECT_SECONDS = 1.0
_NOT_SERVING = b"\x08\x02"  # the health service's response, which this package has no class for


class _Stream(Protocol):
    def send(self, request: bytes, pieces: Iterable[bytes]) -> None:
        """Start sending, without waiting."""

    def cancel(self) -> None:
        """End the call, from any thread."""

    def close(self) -> None:
        """End the call and free it, when nobody is reading."""


Stream = TypeVar("Stream", bound=_Stream)
_Opened = TypeVar("_Opened", covariant=True)


class Probe(Protocol):
    """A health check that ends when a server answers it, in whatever way."""

    def done(self) -> bool: ...

    def exception(self) -> BaseException | None: ...

    def result(self) -> bytes: ...

    def cancel(self) -> object: ...


class Connection(Protocol[_Opened]):
    def open_stream(self) -> _Opened: ...

    def probe(self) -> Probe: ...

    def close(self) -> None: ...


class Route(Generic[Stream]):
    """An address, and what the balancer knows of it."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.connection: Connection[Stream] | None = None
        self.idle: list[Lease[Stream]] = []
        self.spare: Lease[Stream] | None = None  # opened, and never yet used
        self.has_connected = False  # whether this connection has ever carried an answer
        self.avoided_until = self.reconnects_after = -math.inf
        self.silent_since = math.inf  # when it left a problem unanswered, if it is still in doubt
        self.has_failed = False  # and has not been found healthy since
        self.probe: Probe | None = None

    def close_idle_streams(self) -> None:
        while self.idle:
            self.idle.pop().stream.close()
        self.close_spare()

    def close_spare(self) -> None:
        spare, self.spare = self.spare, None
        if spare is not None:
            spare.stream.close()

    def end_calls(self) -> None:
        self.close_idle_streams()
        if self.probe is not None:
            self.probe.cancel()
            self.probe = None


class Lease(Generic[Stream]):
    """A stream, and what the balancer knows of it."""

    borrower = 0  # the thread that took it last

    def __init__(self, route: Route[Stream], connection: Connection[Stream]) -> None:
        self.route, self.connection, self.stream = route, connection, connection.open_stream()
        self.answered = self.refused = 0
        self.expires = time.monotonic() + _STREAM_SECONDS

    def is_worn(self, now: float) -> bool:
        return (
            now > self.expires
            or self.answered >= _STREAM_PROBLEMS
            or self.refused >= _STREAM_REFUSALS
        )


class Balancer(Generic[Stream]):
    def __init__(self, addresses: list[str], connect: Callable[[str], Connection[Stream]]) -> None:
        self.addresses, self._connect = addresses, connect
        self.has_answered = self.closed = False
        self._routes: list[Route[Stream]] = []
        self._lent: set[Lease[Stream]] = set()
        self.start_afresh()

    def start_afresh(self) -> set[Connection[Stream]]:
        """Forget every stream, without a call to gRPC. The connections are left to the caller."""
        connections = self._connections()
        routes = {address: Route[Stream](address) for address in self.addresses}
        self._routes = [routes[address] for address in self.addresses]
        self._lent, self._turn = set(), 0
        self._lock = threading.RLock()  # the collector may end an abandoned ranking at any point
        self.lending = threading.RLock()  # while another thread holds this, nothing is lent
        return connections

    @property
    def is_lent_to_other_threads(self) -> bool:
        return any(lease.borrower != threading.get_ident() for lease in self._lent.copy())

    def take(self, besides: Route[Stream] | None = None) -> Lease[Stream]:
        """A stream, which goes another way than `besides` if there is one."""
        with self.lending, self._lock:
            if self.closed:
                raise RuntimeError("the client is closed")
            now, routes = time.monotonic(), self._routes
            if besides is not None:
                routes = [route for route in routes if route is not besides] or routes
            route = self._next_route(routes, now)
            lease = self._used_stream(route, now) or self._new_stream(route, now)
            lease.borrower = threading.get_ident()
            self._lent.add(lease)
            return lease

    def give_back(self, lease: Lease[Stream], reusable: bool) -> None:
        with self._lock:
            if lease not in self._lent:
                return  # it belongs to a parent process, or to an event loop that has closed
            route = lease.route
            is_current = lease.connection is route.connection
            if reusable:
                lease.answered += 1
                self.has_answered = True
            if reusable and is_current:
                route.has_connected = True
            if reusable and is_current and len(route.idle) < _MOST_IDLE_STREAMS:
                route.idle.append(lease)
            else:
                lease.stream.close()
            self._lent.remove(lease)
            if not is_current:
                self._close_if_unused(lease.connection)

    def avoid(self, lease: Lease[Stream], seconds: float = _AVOID_SECONDS) -> None:
        """Prefer the other addresses for a while."""
        lease.route.avoided_until = time.monotonic() + seconds

    def note_failure(self, lease: Lease[Stream]) -> None:
        self.avoid(lease)
        lease.route.has_failed = True

    def pass_over(self, lease: Lease[Stream]) -> None:
        """Prefer the other addresses until this one has answered a probe."""
        with self._lock:
            if lease.connection is lease.route.connection:
                lease.route.silent_since = min(lease.route.silent_since, time.monotonic())

    def doubt(self, lease: Lease[Stream]) -> None:
        """Note that a problem was given up with no answer, so that its replica may be hung."""
        with self._lock:
            route, now = lease.route, time.monotonic()
            if lease.connection is not route.connection:
                return
            self.pass_over(lease)
            route.close_idle_streams()
            # A connection that is still opening is left to finish, however short the timeouts.
            if route.has_connected and now >= route.reconnects_after:
                route.end_calls()
                route.connection, route.has_connected = None, False
                route.reconnects_after = now + _RECONNECT_SECONDS
                self._close_if_unused(lease.connection)

    def close_idle_streams(self, lease: Lease[Stream]) -> None:
        """Close those that go the same way as `lease`."""
        with self._lock:
            lease.route.close_idle_streams()

    def end_idle_calls(self) -> None:
        with self._lock:
            for route in self._routes:
                route.end_calls()

    def close(self) -> None:
        with self._lock:
            self.closed = True
            self.end_idle_calls()
            connections = self._connections()
            for route in self._routes:
                route.connection = None
            for lease in list(self._lent):
                lease.stream.cancel()
        for connection in connections:
            connection.close()

    def _used_stream(self, route: Route[Stream], now: float) -> Lease[Stream] | None:
        idle = route.idle
        for end in (0, -1):  # the stream that was used longest ago, and the one to be used
            while idle and idle[end].is_worn(now):
                idle.pop(end).stream.close()
        if idle and route.spare is None:
            route.spare = Lease(route, self._connection(route))
        return idle.pop() if idle else None

    def _new_stream(self, route: Route[Stream], now: float) -> Lease[Stream]:
        if route.spare is not None and now > route.spare.expires + _STREAM_SECONDS:
            route.close_spare()  # the client has been at rest, and the replicas may have changed
        lease, route.spare = route.spare or Lease(route, self._connection(route)), None
        lease.expires = now + _STREAM_SECONDS
        return lease

    def _connections(self) -> set[Connection[Stream]]:
        current = {route.connection for route in self._routes if route.connection is not None}
        return current | {lease.connection for lease in self._lent.copy()}

    def _connection(self, route: Route[Stream]) -> Connection[Stream]:
        if route.connection is None:
            route.connection = self._connect(route.address)
        return route.connection

    def _close_if_unused(self, connection: Connection[Stream]) -> None:
        if not self.closed and all(each.connection is not connection for each in self._lent.copy()):
            connection.close()

    def _next_route(self, routes: list[Route[Stream]], now: float) -> Route[Stream]:
        if len(routes) == 1:
            return routes[0]
        for _ in routes:
            self._turn = (self._turn + 1) % len(routes)
            route = routes[self._turn]
            if self._is_responsive(route, now) and route.avoided_until <= now:
                return route
        # One that refuses or fails does so at once. Failing that, the latest to fall silent is the
        # likeliest to be only slow.
        self._turn = (self._turn + 1) % len(routes)
        in_turn = routes[self._turn :] + routes[: self._turn]
        return max(in_turn, key=lambda route: route.silent_since)

    def _is_responsive(self, route: Route[Stream], now: float) -> bool:
        if route.silent_since == math.inf and not route.has_failed:
            return True
        if route.probe is None:
            if now < route.avoided_until and route.silent_since == math.inf:
                return False
            route.probe = self._connection(route).probe()
        if not route.probe.done():
            return False
        route.has_failed = route.probe.exception() is None and route.probe.result() == _NOT_SERVING
        route.probe, route.silent_since = None, math.inf
        route.avoided_until = now + _AVOID_SECONDS
        if route.has_failed:
            return False
        # It may have a backlog of other callers' streams, so ours gets a start on our problems.
        route.spare = route.spare or Lease(route, self._connection(route))
        return True
