"""What `Plan.solve_batch` returns."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import IdsolveError, ModelError
from idsolve._limits import Limits
from idsolve._model.node import Floats
from idsolve._model.utilities import utility_names
from idsolve._policy.policy import Policy
from idsolve._solving.scenarios.answers import UNSOLVED, Answers, Ending
from idsolve._solving.scenarios.inputs import Scenarios
from idsolve._solving.scenarios.runner import Runner
from idsolve._solving.ties import real_difference
from idsolve._tolerances import OF_STAKES, ROUNDING


class Batch:
    """The results of `Plan.solve_batch`: each array has one entry per scenario, in the order given.

    A scenario without a result has NaN for its numbers and None for its labels.
    """

    def __init__(self, runner: Runner, scenarios: Scenarios, answers: Answers) -> None:
        self._runner, self._scenarios, self._answers = runner, scenarios, answers
        answers.meu.setflags(write=False)  # `policy` relies on it.

    @property
    def meu(self) -> Floats:
        """The expected utility of each scenario's policy."""
        return self._answers.meu

    @property
    def upper_bound(self) -> Floats:
        """What no policy exceeds; equal to `meu` where the status is "optimal"."""
        return self._answers.upper_bound

    @cached_property
    def status(self) -> NDArray[np.object_]:
        """As in `Result.status`, or "error" for a scenario in `errors`."""
        return self._column(lambda ending: ending.status)

    @cached_property
    def method(self) -> NDArray[np.object_]:
        """The method that ran."""
        return self._column(lambda ending: ending.method)

    @cached_property
    def decision(self) -> NDArray[np.object_]:
        """The decision that `action` belongs to: the first that the evidence does not fix."""
        return self._column(lambda ending: ending.decision)

    @cached_property
    def action(self) -> NDArray[np.object_]:
        """That decision's best action; None if that differs with what the decision sees."""
        nodes = self._runner.shared.planned.nodes
        return self._column(lambda e: None if e.decision is None else nodes[e.decision].states[e.action])

    @cached_property
    def errors(self) -> Mapping[int, str]:
        """With `errors="mark"`: what is wrong with each scenario that could not be solved."""
        return {scenario: str(error) for scenario, error in self._answers.errors.items()}

    def policy(self, scenario: int) -> Policy:
        """The policy of one scenario. An optimal one is found by solving that scenario again."""
        answers, count = self._answers, len(self)
        if not -count <= operator.index(scenario) < count:
            raise IndexError(f"There is no scenario {scenario} in a batch of {count}.")
        scenario = operator.index(scenario) % count
        if scenario in answers.errors:
            raise naming(scenario, answers.errors[scenario])
        if answers.codes[scenario] == answers.endings[UNSOLVED]:
            raise ModelError(f"The batch was interrupted before scenario {scenario}. Solve it again.")
        return answers.policies.get(scenario) or self._solve_again(scenario)

    def __len__(self) -> int:
        return self._answers.count

    def __repr__(self) -> str:
        counts: dict[str, int] = {}
        tally = np.bincount(self._answers.codes).tolist()
        for ending, count in zip(self._answers.endings, tally, strict=False):
            if count:
                counts[ending.status] = counts.get(ending.status, 0) + count
        return f"<Batch: {', '.join(f'{n} {status}' for status, n in counts.items()) or 'no scenarios'}>"

    def _column(self, pick: Callable[[Ending], Any]) -> NDArray[np.object_]:
        return np.array([pick(ending) for ending in self._answers.endings], object)[self._answers.codes]

    def _solve_again(self, scenario: int) -> Policy:
        runner = self._runner
        block = runner.check(self._scenarios.between(scenario, scenario + 1))
        if not block.errors:
            result = runner.solve_one(block, 0)
            difference = abs(result.meu - self.meu[scenario]) - ROUNDING * abs(result.meu)
            names = utility_names(runner.shared.planned)
            if difference <= 0 or not real_difference(difference, [result] * 2, names, Limits(), OF_STAKES):
                return result.policy
        raise ModelError(
            f"The arrays of this batch have changed since it was solved, so the policy of scenario "
            f"{scenario} cannot be found again. Pass copies to `solve_batch`, or solve it again."
        )


def naming(scenario: int, error: IdsolveError) -> IdsolveError:
    return type(error)(f"Scenario {scenario}: {error}")


class BatchInterrupted(KeyboardInterrupt):
    """Ctrl-C during a batch. In `result`, the scenarios not reached have the status "interrupted"."""

    def __init__(self, result: Batch | None = None) -> None:
        super().__init__()
        self.result = result
