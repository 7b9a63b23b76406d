"""A late problem is sent to a second replica as well."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from multiassign import AsyncClient, Client
from multiassign.clients.backups import Backup
from multiassign.clients.exchange import is_answer
from multiassign.v1 import assignment_pb2 as pb
from multiassign_server import solve
from service.relay import Relay
from service.support import SMALL, admitted, diagonal, eventually, frozen

ANSWERS_FOR_A_BACKUP = 10
TIES = diagonal(30)


def earn_backup(client, problem, answers=ANSWERS_FOR_A_BACKUP):
    for _ in range(answers):
        client.solve(problem, timeout=60)


def listed(ranking):
    return [(found.cost, found.arcs.tobytes()) for found in ranking]


def test_a_backup_saves_the_ranking_that_meets_a_hung_replica(connect, server, tight):
    client = connect([server.address, tight.address])
    earn_backup(client, TIES)
    with frozen(server):
        found = [listed(client.stream(TIES, k=300, timeout=1.0)) for _ in range(4)]
    assert found == [listed(solve(TIES, k=300).ranked)] * 4
    eventually(lambda: admitted(server) == admitted(tight) == 0)


def test_a_backup_whose_idle_stream_has_broken_takes_another(connect, server, tight):
    with Relay(tight.address) as relay:
        client = connect([relay.address, server.address])
        earn_backup(client, SMALL)
        relay.cut()
        with frozen(server):
            assert client.solve(SMALL, timeout=1.0).best.cost == -7


def test_a_backup_that_is_no_quicker_costs_nothing_and_leaves_nothing_open(connect, server):
    client = connect(server.address)
    earn_backup(client, SMALL)
    lent = getattr(client, "_client", client)._balancer._lent

    def thaw_once_both_wait():
        eventually(lambda: len(lent) == 2)
        server.process.send_signal(signal.SIGCONT)

    with frozen(server), ThreadPoolExecutor(1) as thread:
        thawed = thread.submit(thaw_once_both_wait)
        assert client.solve(SMALL, timeout=1.0).best.cost == -7
        thawed.result()
    eventually(lambda: client.solve(TIES).best.cost == -30 and not lent)


@pytest.mark.parametrize(
    ("answered", "answers", "settings"),
    [(TIES, 8, {}), (SMALL, 20, {}), (TIES, 20, {"retry_seconds": 0})],
    ids=["too few answers", "only smaller problems", "resending is off"],
)
def test_no_backup_is_sent_unless_it_is_earned_and_allowed(
    server, tight, answered, answers, settings
):
    with Client([tight.address, server.address], **settings) as client:
        earn_backup(client, answered, answers)
        with frozen(server), pytest.raises(TimeoutError):
            client.solve(TIES, timeout=0.2)  # it is the frozen one's turn


def test_a_task_that_is_cancelled_just_as_its_backup_wins_is_cancelled(server, tight, monkeypatch):
    async def main():
        async with AsyncClient([tight.address, server.address]) as client:
            for _ in range(ANSWERS_FOR_A_BACKUP):
                await client.solve(SMALL, timeout=60)
            offer = Backup.offer
            monkeypatch.setattr(Backup, "offer", lambda *each: (offer(*each), solving.cancel()))
            with frozen(server):
                solving = asyncio.create_task(client.solve(SMALL, timeout=1.0))
                await asyncio.wait([solving])
            return solving.cancelled(), len(client._balancer._lent)

    assert asyncio.run(main()) == (True, 0)


def test_only_what_every_replica_would_say_lets_a_backup_win():
    def failure(kind):
        return pb.SolveStreamResponse(error={"kind": kind, "message": "why"}).SerializeToString()

    winning = [name for name, kind in pb.ErrorKind.items() if is_answer(failure(kind))]
    assert winning == ["ERROR_KIND_INFEASIBLE_PROBLEM"]
    assert is_answer(pb.SolveStreamResponse(update={"best": {"cost": -1}}).SerializeToString())
