"""Hands a batch to threads or an executor in *runs* of consecutive scenarios. Yields answers in order."""

import contextlib
import os
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from idsolve._errors import LimitError, ModelError
from idsolve._host import available_cores
from idsolve._solving.scenarios.answers import Answers
from idsolve._solving.scenarios.inputs import Scenarios
from idsolve._solving.scenarios.runner import Runner
from idsolve._solving.scenarios.tasks import DaskExecutor, Tasks, stopping_if_cancelled
from idsolve._threads import Pool

_MOST_GROWTH = 16  # From one run's size to the next, since a few scenarios say little about the rest.
_SHORTEST_RUN = 1e-9  # Seconds, in place of a time too short for the clock.
_RUNS_PER_WORKER = 2  # In hand at once, so that a worker never waits for its next.
_EARLY_PER_WORKER = 16  # Finished runs that may wait for an earlier one, which bounds their memory.
_POLL_SECONDS = 0.2  # A wait without end would not notice Ctrl-C on every system.
_USUAL_WORKERS = 8  # At least, for an executor that cannot tell. Too many only lengthens its queue.
_MOST_RUNNERS = 4  # That a worker keeps: enough for a few batches that share it.
_runners: dict[bytes, Runner] = {}  # In a worker: those that it has been sent, by token.

_Submit = Callable[[Scenarios, bool], "Future[Answers | None]"]


class RunSize:
    """How many scenarios to hand out at a time, so that a run takes about `seconds`."""

    def __init__(self, least: int, most: int, seconds: float) -> None:
        self.size = self._least = min(least, most)
        self._most, self._seconds = most, seconds

    def note(self, count: int, seconds: float) -> None:
        growth = min(self._seconds / max(seconds, _SHORTEST_RUN), _MOST_GROWTH)
        self.size = max(min(int(count * growth), self._most), self._least)

    def runs(self, scenarios: Scenarios) -> Iterator[Scenarios]:
        first = 0
        while first < scenarios.count:
            run = scenarios.between(first, first + self.size)
            first += run.count
            yield run


def on_threads(
    runner: Runner, scenarios: Scenarios, sizing: RunSize, threads: int, whole: Answers
) -> Generator[Answers]:
    with contextlib.closing(Pool()) as pool:
        if threads == 1 or not pool.grow(threads):
            for run in sizing.runs(scenarios):
                answers = runner.solve(run, whole)
                sizing.note(answers.count, answers.seconds)
                yield answers
            return
        try:
            yield from _in_order(
                lambda run, _: pool.submit(runner.solve, run, whole), scenarios, sizing, threads
            )
        except BaseException:
            runner.halt()
            raise


def on_executor(
    runner: Runner, scenarios: Scenarios, sizing: RunSize, executor: Executor, workers: int
) -> Generator[Answers]:
    """The plan goes with the first run for each worker, and again only to one that turns out to lack it."""
    token, pickled, unsent = os.urandom(16), pickle.dumps(runner), workers

    def submit(run: Scenarios, again: bool) -> Future[Answers | None]:
        nonlocal unsent
        unsent -= 1
        if again:  # Dask may answer a call that it has seen from memory. Pickle skips the extra bytes.
            return executor.submit(solve_run, token, pickled + os.urandom(8), run)
        return executor.submit(solve_run, token, pickled if unsent >= 0 else None, run)

    try:
        yield from _in_order(submit, scenarios, sizing, workers)
    finally:
        if (local := _runners.pop(token, None)) is not None:  # The executor's workers are threads of ours.
            local.halt()


def solve_run(token: bytes, pickled: bytes | None, run: Scenarios) -> Answers | None:
    """What a worker does. None asks for the plan."""
    runner = _runners.get(token)
    if runner is None:
        if pickled is None:
            return None
        for old in list(_runners)[: 1 - _MOST_RUNNERS]:
            _runners.pop(old, None)
        runner = _runners.setdefault(token, pickle.loads(pickled))
    with stopping_if_cancelled():
        return runner.solve(run)


def _in_order(submit: _Submit, scenarios: Scenarios, sizing: RunSize, workers: int) -> Iterator[Answers]:
    def resubmit(numbers: Sequence[int]) -> Future[Answers | None]:
        first = numbers[0] - scenarios.start
        return submit(scenarios.between(first, first + len(numbers)), True)

    runs, position, tasks = sizing.runs(scenarios), scenarios.start, Tasks(resubmit)
    early: dict[int, Answers] = {}
    most_running, most_early = _RUNS_PER_WORKER * workers, _EARLY_PER_WORKER * workers
    try:
        while True:
            while tasks.has_room(most_running) and len(early) < most_early and (run := next(runs, None)):
                tasks.add(range(run.start, run.start + run.count), submit(run, False))
            if not tasks:
                return
            for numbers, future in tasks.collect(_POLL_SECONDS):
                if future is None:
                    early[numbers[0]] = _fatal(numbers[0])
                elif (answers := future.result()) is None:
                    tasks.add(numbers, resubmit(numbers))
                else:
                    sizing.note(answers.count, answers.seconds)
                    early[answers.start] = answers
            while position in early:
                answers = early.pop(position)
                position += answers.count
                yield answers
    finally:
        tasks.cancel()


def _fatal(scenario: int) -> Answers:
    answers = Answers(scenario, 1)
    message = "Each worker that tried it died. If they ran out of memory, set `memory_limit`."
    answers.fail(0, LimitError(message))
    return answers


def open_executor(given: Any) -> tuple[Executor, int]:
    """An executor for what the caller passed, which may be a Dask client, and its number of workers."""
    executor = DaskExecutor(given) if hasattr(given, "get_executor") else given
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ModelError(f"`executor` must be a concurrent.futures.Executor or a Dask client; got {given!r}.")
    # The interface does not say how many workers there are, but the common kinds can tell.
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        return executor, max(sum(client.nthreads().values()), available_cores())  # type: ignore[union-attr]
    return executor, getattr(executor, "_max_workers", None) or max(available_cores(), _USUAL_WORKERS)
