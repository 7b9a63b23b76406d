"""Reads that go on when their reader is cancelled.

grpc.aio frees a message only on the way out of the read that asked for it. So one that arrives for
a cancelled read is never freed. `asyncio.shield` would prevent that too, at the cost of a task and
another round of the event loop for each message.
"""

import asyncio
from collections.abc import Coroutine
from functools import partial
from typing import Any

import grpc


def read_through(context: grpc.aio.ServicerContext[bytes, bytes]) -> asyncio.Future[object]:
    outcome: asyncio.Future[object] = asyncio.get_running_loop().create_future()
    _advance(context.read(), outcome)
    return outcome


def _advance(
    reading: Coroutine[Any, None, object], outcome: asyncio.Future[object], _awaited: object = None
) -> None:
    try:
        reading.send(None).add_done_callback(partial(_advance, reading, outcome))
    except StopIteration as end:
        if not outcome.cancelled():
            outcome.set_result(end.value)
    except Exception as error:
        if not outcome.cancelled():
            outcome.set_exception(error)
