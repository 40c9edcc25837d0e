"""One batch from start to end: who solves it, in what pieces, and what becomes of errors."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Mapping
from dataclasses import replace

import numpy as np

from idsolve._errors import ModelError, warn
from idsolve._limits import Limits
from idsolve._model.case import check_evidence_variables
from idsolve._solving.engine import Engine
from idsolve._solving.scenarios.answers import Answers
from idsolve._solving.scenarios.batch import Batch, BatchInterrupted, naming
from idsolve._solving.scenarios.inputs import Scenarios, read_scenarios
from idsolve._solving.scenarios.runner import Runner, Settings

_LARGEST_COPY = 16 << 20  # Larger inputs stay the caller's, so that memory does not grow with them.
_RUN_BYTES = 4 << 20
_LONGEST_RUN = 1 << 17


def solve_batch(
    plan: Engine,
    tables: Mapping[str, object] | None,
    evidence: Mapping[str, object] | None,
    settings: Settings,
    executor: object,
) -> Batch:
    scenarios, shared = read_scenarios(plan._diagram, tables, evidence)
    if not scenarios.evidence:
        check_evidence_variables(plan._diagram, frozenset(shared))
    if scenarios.count * scenarios.bytes_each <= _LARGEST_COPY:
        scenarios = scenarios.copy()
    answers = Answers(0, scenarios.count)
    # What was solved to the end once is solved to the end again, whatever the clock says.
    again = Runner(plan, shared, replace(settings, time_limit=None, gap=0.0))
    try:
        with contextlib.closing(
            _parts(Runner(plan, shared, settings), scenarios, executor, answers)
        ) as parts:
            for part in parts:
                if part.errors and not settings.mark_errors:
                    raise naming(*min(part.errors.items()))
                answers.merge(part)
    except KeyboardInterrupt:
        answers.meu[answers.codes == 0] = answers.upper_bound[answers.codes == 0] = np.nan
        raise BatchInterrupted(Batch(again, scenarios, answers)) from None
    for name, numbers in answers.rescaled.items():
        warn(
            f"Scenario {numbers[0]}: a row of probabilities of {name!r} is more than 0.001 from summing "
            "to 1. It was rescaled, as were any such rows in later scenarios."
        )
    return Batch(again, scenarios, answers)


def marks_errors(errors: str) -> bool:
    if errors not in ("raise", "mark"):
        raise ModelError(f"`errors` must be 'raise' or 'mark'; got {errors!r}.")
    return errors == "mark"


def _parts(
    runner: Runner, scenarios: Scenarios, given_executor: object, whole: Answers
) -> Generator[Answers]:
    from idsolve._solving.scenarios.spreading import RunSize, on_executor, on_threads, open_executor

    if not scenarios.count:
        return
    most = min(max(_RUN_BYTES // scenarios.bytes_each, 1), _LONGEST_RUN)
    if given_executor is not None:
        executor, workers = open_executor(given_executor)
        _check_ahead(runner, scenarios, most)
        sizing = RunSize(1, min(most, -(-scenarios.count // (2 * workers))), 0.3)
        yield from on_executor(runner, scenarios, sizing, executor, workers)
        return
    observed = frozenset(runner.check(scenarios.between(0, 1)).evidence_of(0))
    lanes = runner.lanes(frozenset(scenarios.tables), observed)
    if lanes is None:
        _check_ahead(runner, scenarios, most)
        threads = _share_threads(runner, scenarios.count, observed)
        sizing = RunSize(1, min(most, -(-scenarios.count // (4 * threads))), 0.05)
    else:
        sizing = RunSize(lanes.program.stride, most, 0.0)
        threads = _share_threads(runner, -(-scenarios.count // sizing.size), observed)
    yield from on_threads(runner, scenarios, sizing, threads, whole)


def _check_ahead(runner: Runner, scenarios: Scenarios, step: int) -> None:
    """Where solving takes far longer than checking, find a bad scenario before any time is spent."""
    for first in () if runner.settings.mark_errors else range(0, scenarios.count, step):
        errors = runner.check(scenarios.between(first, first + step)).errors
        if errors:
            raise naming(first + min(errors), errors[min(errors)])


def _share_threads(runner: Runner, pieces: int, observed: frozenset[str]) -> int:
    """The number of scenarios to solve at a time. Threads that are left over work inside each."""
    threads = runner.settings.threads
    sharers = min(threads, pieces)
    if sharers > 1 and runner.plan._method == "jointree" and (found := runner.join_tree(observed)):
        while sharers > 1 and not Limits().fits(sharers * found[1].routine.bytes):
            sharers -= 1
    runner.settings = replace(runner.settings, threads=threads // sharers, sharers=sharers)
    return sharers
