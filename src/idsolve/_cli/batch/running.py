"""Sends jobs to workers in groups called tasks, and records their results until every job has one."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

from idsolve._cli.batch.jobs import Jobs, Record, Solve, failure
from idsolve._cli.batch.results import Results
from idsolve._solving.scenarios.spreading import RunSize

POLL_SECONDS = 0.1  # The longest wait for a worker, so that the progress bar keeps moving.
_TASK_SECONDS = 0.25  # Long enough to outweigh sending a task, and short enough to lose little to a stop.

Members = Sequence[int]  # The jobs in a task.


@dataclass(frozen=True)
class Reply:
    """A record for each job of a task, or else `crash` says why there are none."""

    records: Sequence[Record] = ()
    seconds: float = 0.0
    crash: str = ""


class Workers(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, members: Members, task: object) -> None: ...

    def collect(self) -> list[tuple[Members, Reply]]:
        """The tasks that have ended, after waiting a moment for one."""

    def close(self) -> None:
        """Stop at once."""


def perform(solve: Solve, task: object) -> Reply:
    """Run one task. This is called in the worker."""
    started = perf_counter()
    try:
        return Reply(solve(task), perf_counter() - started)
    except Exception as error:  # Whatever it is, the other jobs go on.
        return Reply(crash=failure(error)["error"])


def run_jobs(
    jobs: Jobs, workers: Workers, results: Results, report: Callable[[Sequence[Record]], object]
) -> None:
    """`report` is called with each task's records, and with none while there is no news."""
    waiting, suspects = iter(results.missing()), deque[Members]()
    sizing = RunSize(1, jobs.longest_task, _TASK_SECONDS)
    while results.done < len(jobs.fingerprints):
        while workers.has_room():
            members = suspects.popleft() if suspects else tuple(itertools.islice(waiting, sizing.size))
            if not members:
                break
            workers.submit(members, jobs.task(members))
        for members, reply in workers.collect():
            if reply.crash and len(members) > 1:  # Halve it until the one job at fault is found.
                suspects += [members[: len(members) // 2], members[len(members) // 2 :]]
                continue
            if not reply.crash:
                sizing.note(len(members), reply.seconds)
            records = [failure(reply.crash)] if reply.crash else reply.records
            records = [jobs.label(job) | record for job, record in zip(members, records, strict=True)]
            results.add(zip(members, records, strict=True))
            report(records)
        report(())
    results.finish()
