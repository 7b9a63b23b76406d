"""The layer beneath grpcio's public API. Whatever uses it also works without it."""

from __future__ import annotations

import importlib
from typing import Any

import grpc

# The releases of grpcio whose private layer the tests have passed on: the first, and the last.
_KNOWN_RELEASES = (1, 66), (1, 86)


def known_core() -> Any:
    """The layer's module, or None on any other release."""
    release = tuple(int(part) for part in grpc.__version__.split(".")[:2])
    if _KNOWN_RELEASES[0] <= release <= _KNOWN_RELEASES[1]:
        return importlib.import_module("grpc._cython.cygrpc")
    return None
