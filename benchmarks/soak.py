"""Six trackers send small problems to three replicas over loopback, each as soon as it has its last
answer, with a timeout of 0.2 s. Some know the replicas as three addresses and some as one name.
Each replica has one worker and a memory budget of 100 MB. One at a time is frozen for 4 s, or is
killed or stopped and then restarted. Meanwhile one bad caller after another is at work for 3 s.
Both schedules are seeded, and pause for 2 to 3 s after each trouble.

The floods of large problems and the bursts keep two threads busy in a replica, so they go to one
replica, and every other kind goes to all three. `--everywhere` sends those to all three as well,
which on a machine of few cores leaves the trackers themselves short of CPU.

Each optimum is checked against SciPy's, and the costs of each short ranking against a solve in
process. Of a bad caller's huge ranking, the best and the order are checked. A lost scan is laid to
a freeze if it overlapped one, and otherwise to all else that it overlapped.
"""

import argparse
import multiprocessing
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from multiprocessing.connection import wait
from typing import NamedTuple

import numpy as np

from benchmarks.soak_callers import Episode, run_bad_callers, schedule
from benchmarks.soak_replicas import BUDGET, Replica
from benchmarks.soak_trackers import Ledger, Loss, Tracker, make_cases, run_trackers
from benchmarks.timing import MISSED, markdown_header, markdown_row

REPLICAS = 3
FROZEN = "a frozen replica"
FAULTS = {
    FROZEN: Replica.freeze,
    "a killed replica": partial(Replica.restart, ending=signal.SIGKILL),
    "a stopped replica": partial(Replica.restart, ending=signal.SIGTERM),
}
MOST_LOST_TO_A_FREEZE, MOST_GROWTH = 2, 1.25
# A run is given up if it is slower than this.
SPARE_SECONDS, SLOWEST_RATE = 120, 500
SETTLING_SECONDS = 10


class Run(NamedTuple):
    seconds: float
    episodes: list[Episode]
    losses: list[Loss]
    counts: np.ndarray  # of each outcome, for each problem
    verdicts: Counter[bool]  # on the bad callers' answers


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("problems", nargs="?", type=int, default=50_000, help="default: 50,000")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--everywhere", action="store_true", help="flood every replica at once")
    args = parser.parse_args()
    if args.problems < 1 or args.seed < 0:
        parser.error("problems must be at least 1, and the seed at least 0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no child is left behind
    with ExitStack() as stack:
        replicas = [stack.enter_context(closing(Replica())) for _ in range(REPLICAS)]
        run = _soak(stack, replicas, args.problems, args.seed, args.everywhere)
        raised, growth = _raised_gauges(replicas), max(each.most_growth for each in replicas)
    if failures := _report(run, growth, raised):
        print("the soak failed: " + "; ".join(failures), file=sys.stderr)
        only_lost_scans = all("lost" in failure for failure in failures)
        sys.exit(MISSED if only_lost_scans else 1)


def _soak(
    stack: ExitStack, replicas: list[Replica], problems: int, seed: int, everywhere: bool
) -> Run:
    context, addresses = multiprocessing.get_context("spawn"), [each.address for each in replicas]
    listed, named = ",".join(addresses), "ipv4:" + ",".join(addresses)
    groups = [
        [Tracker("listed 1", listed), Tracker("listed 2", listed), Tracker("named 1", named)],
        [Tracker("listed 3", listed), Tracker("named 2", named), Tracker("asyncio", listed, True)],
    ]
    cases, ledger = make_cases(seed), Ledger(context, problems)
    ready, done = context.Barrier(len(groups) + 2, timeout=SPARE_SECONDS), context.Event()
    losses, report = context.Queue(), context.Queue()

    def start(target, *arguments) -> multiprocessing.Process:
        process = context.Process(target=target, args=arguments)
        process.start()
        stack.callback(process.kill)
        return process

    children = [start(run_trackers, group, cases, ledger, ready, losses) for group in groups]
    children.append(start(run_bad_callers, addresses, seed, everywhere, ready, done, report))
    ready.wait()
    began = time.monotonic()
    deadline, faults = began + SPARE_SECONDS + problems / SLOWEST_RATE, []

    def is_over_within(seconds: float) -> bool:
        wait([children[0].sentinel], seconds)
        if any(child.exitcode for child in children):
            sys.exit("a tracker or a bad caller failed")
        if time.monotonic() > deadline:
            sys.exit("the soak ran out of time")
        return not losses.empty()

    rng = np.random.default_rng([seed, 1])
    for kind, pause in schedule(FAULTS, rng):
        if is_over_within(pause):
            break
        fault_began = time.monotonic()
        FAULTS[kind](replicas[rng.integers(len(replicas))])
        faults.append(Episode(kind, fault_began, time.monotonic()))
        print(f"{time.monotonic() - began:.0f} s: {ledger.counts().sum():,} ended", file=sys.stderr)
    done.set()
    ends = [losses.get(timeout=SPARE_SECONDS) for _ in groups]
    seconds, lost = max(end for end, _ in ends) - began, [loss for _, own in ends for loss in own]
    episodes, verdicts = report.get(timeout=SPARE_SECONDS)
    return Run(seconds, faults + episodes, lost, ledger.counts(), verdicts)


def _raised_gauges(replicas: list[Replica]) -> list[dict[str, float]]:
    deadline = time.monotonic() + SETTLING_SECONDS
    while (raised := list(filter(None, map(Replica.raised_gauges, replicas)))) and (
        time.monotonic() < deadline
    ):
        time.sleep(0.1)
    return raised


def _blamed(loss: Loss, episodes: list[Episode]) -> list[Episode]:
    during = [each for each in episodes if each.began <= loss.ended and loss.sent <= each.ended]
    return [each for each in during if each.kind == FROZEN] or during


def _latest_before(loss: Loss, episodes: list[Episode]) -> str:
    ago = [(loss.sent - each.ended, each.kind) for each in episodes if each.ended < loss.sent]
    return "nothing, {:.1f} s after {}".format(*min(ago)) if ago else "nothing"


def _report(run: Run, growth: int, raised: list[dict[str, float]]) -> list[str]:
    """Print the figures, and return the checks that failed."""
    lost_to: dict[Episode, Counter[str]] = {episode: Counter() for episode in run.episodes}
    otherwise_lost = 0
    for loss in run.losses:
        blamed = _blamed(loss, run.episodes)
        for episode in blamed:
            lost_to[episode][loss.tracker] += 1
        if (kinds := [episode.kind for episode in blamed]) != [FROZEN]:
            otherwise_lost += 1
            when = " and ".join(kinds) or _latest_before(loss, run.episodes)
            print(f"{loss.tracker} lost a scan beside {when}: {loss.cause}", file=sys.stderr)

    problems, (right, lost, wrong) = run.counts.shape[1], run.counts.sum(axis=1).tolist()
    print(
        f"Of {problems:,} problems in {run.seconds:.0f} s, {right:,} were answered rightly and "
        f"{lost:,} were lost. The bad callers got {run.verdicts[True]:,} right answers.\n"
    )
    print(markdown_header(["trouble", "times", "scans lost", "most by one tracker at one time"]))
    most: Counter[str] = Counter()
    for kind in sorted({episode.kind for episode in run.episodes}):
        own = [counts for episode, counts in lost_to.items() if episode.kind == kind]
        most[kind] = max(max(counts.values(), default=0) for counts in own)
        print(markdown_row([kind, len(own), sum(counts.total() for counts in own), most[kind]]))

    checks = [
        ("Problems without exactly one outcome", int((run.counts.sum(axis=0) != 1).sum()), 0),
        ("Wrong answers", wrong + run.verdicts[False], 0),
        ("Most scans that a tracker lost to one freeze", most[FROZEN], MOST_LOST_TO_A_FREEZE),
        ("Scans lost to bad callers or to anything else", otherwise_lost, 0),
        ("Peak resident memory above idle, over the budget", growth / BUDGET, MOST_GROWTH),
        ("Gauges above 0 afterwards", sum(map(len, raised)), 0),
    ]
    print("\n" + markdown_header(["check", "found", "most allowed"]))
    for name, found, allowed in checks:
        print(markdown_row([name, round(found, 2), allowed]))
    if raised:
        print(raised, file=sys.stderr)
    return [f"{name.lower()}: {found}" for name, found, allowed in checks if found > allowed]


if __name__ == "__main__":
    main()
