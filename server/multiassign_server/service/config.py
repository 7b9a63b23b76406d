"""What an operator chooses: where the service listens, who may call, and how much it takes on."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, TypeVar

from multiassign.model.errors import InvalidProblem
from multiassign_server.engine.runtime.machine import available_cpus, available_memory

Content = TypeVar("Content")

_OWN_BYTES = 256 * 2**20
# Further streams wait in the client. The Python clients keep up to 64 idle, so it must be more.
STREAMS_PER_CONNECTION = 128
# What a caller may send on a stream before we read it.
WINDOW_BYTES = 64 * 2**10
_STREAM_BYTES = WINDOW_BYTES + 32 * 2**10  # an open stream was measured at 22 kB
_STREAMS_SHARE = 4  # of the memory budget
MESSAGE_COPIES = 3  # as it was received, as it was parsed, and as arrays
# gRPC's default limit, which clients keep to. Up to it, a refusal is ours and can name its cause.
_USUAL_MESSAGE_BYTES = 4 * 2**20


class CannotStart(Exception):
    """The settings cannot be served. The message names the flag to change."""


class PastLimit(InvalidProblem):
    """A request that this server would refuse even when idle."""


def _memory_for_problems() -> int:
    """Three quarters of what is left beside the server itself."""
    return max(available_memory() - _OWN_BYTES, _OWN_BYTES // 4) * 3 // 4


@dataclass(frozen=True)
class Limits:
    """The largest request that is accepted, and how much is admitted at once."""

    message_bytes: int = 512 * 2**20
    rows: int = 10_000_000
    cols: int = 10_000_000
    arcs: int = 20_000_000
    k: int = 1_000_000
    priors: int = 10_000
    problems: int = 1024
    memory_bytes: int = field(default_factory=_memory_for_problems)

    @cached_property
    def streams(self) -> int:
        """The most that are kept open, which is never so few that one connection has them all."""
        return max(self.memory_bytes // _STREAMS_SHARE // _STREAM_BYTES, 2 * STREAMS_PER_CONNECTION)

    @cached_property
    def stream_bytes(self) -> int:
        """What each of them is charged."""
        return min(_STREAM_BYTES, self.memory_bytes // _STREAMS_SHARE // self.streams)

    @property
    def longest_message(self) -> int:
        """One that could never be admitted is left to gRPC, which refuses it without reading it."""
        admissible = max(self.memory_bytes // MESSAGE_COPIES, _USUAL_MESSAGE_BYTES)
        return min(self.message_bytes, admissible)

    @staticmethod
    def flag(name: str) -> str:
        return "--max-" + name.replace("_", "-")

    def check(self, **sizes: int) -> None:
        """Refuse the first of `sizes` that is above the limit of the same name."""
        for name, size in sizes.items():
            if size > (limit := getattr(self, name)):
                flag = self.flag(name)
                raise PastLimit(
                    f"{name} is {size}: this server's limit is {limit} ({flag})", field=name
                )


@dataclass(frozen=True, repr=False)
class SettingFile(Generic[Content]):
    """A file that a flag names. `read` gives its content, or raises `ValueError`."""

    path: str
    read: Callable[[str], Content]
    content: Content

    @property
    def is_regular(self) -> bool:
        return os.path.isfile(self.path)

    def read_again(self) -> "SettingFile[Content]":
        if os.path.exists(self.path) and not self.is_regular:
            return self  # a pipe can be read only once
        try:
            return replace(self, content=self.read(self.path))
        except ValueError as error:
            raise ValueError(f"{self.path} {error}") from None


@dataclass(frozen=True, repr=False)
class Security:
    certificate: SettingFile[bytes] | None = None
    key: SettingFile[bytes] | None = None
    client_authorities: SettingFile[bytes] | None = None
    tokens: SettingFile[list[bytes]] | None = None

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise CannotStart("--tls-cert and --tls-key go together")
        if self.client_authorities and not self.certificate:
            raise CannotStart("--tls-client-ca needs --tls-cert and --tls-key")


@dataclass(frozen=True)
class Config:
    host: str = "127.0.0.1"
    port: int = 50051
    metrics_port: int = 9464
    workers: int = field(default_factory=available_cpus)
    grace_seconds: float = 10
    connection_seconds: float = 60
    stall_seconds: float = 10
    log_level: str = "info"
    log_format: str = "text"
    limits: Limits = field(default_factory=Limits)
    security: Security = Security()


def is_unix_socket(host: str) -> bool:
    return host.startswith(("unix:", "unix-abstract:"))


def join_address(host: str, port: int | str) -> str:
    if is_unix_socket(host):
        return host
    return f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}"
