"""What the methods for wide diagrams have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import Estimate, Method, NoRoom, Report, Run, Solution, Solve
from idsolve._methods.wide.runs import Player, Working
from idsolve._methods.wide.stages import PER_TABLE, split_into_stages
from idsolve._model.utilities import transformed
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller
from idsolve._scheduler import Forecast, Steps
from idsolve._tolerances import OF_STAKES

_T = TypeVar("_T")

_PLANNING = 200_000  # The work of planning a program, for each table...
_PER_ORDERING_STEP = 500  # ...and for each step of the search for its elimination order.
_FULL_EFFORT = 10  # Under a time limit of fewer seconds, less is spent on finding elimination orders.
_PATIENCE = 4e9  # Without a time limit, each stops after this much work. None of them can end in a proof.


def shared_player(problem: Problem, parents: Mapping[int, Sequence[int]] | None, solve: Solve) -> Player:
    """Whichever run asks first does the work."""
    if Player not in solve.shared:
        solve.shared[Player] = Player(split_into_stages(problem, parents, solve), solve.limits)
    player: Player = solve.shared[Player]
    return player


def planning(run: Run, problem: Problem, limits: Limits, plan: Callable[[], _T]) -> Working[_T]:
    """Plan a program. The search for elimination orders gets an allowance of its own, and is charged."""
    work = _PLANNING * (2 + len(problem.factors))
    yield Forecast(0, work)
    others, limits.ordering_steps = limits.ordering_steps, 0
    try:
        return plan()
    finally:
        run.spent += work + _PER_ORDERING_STEP * limits.ordering_steps
        limits.ordering_steps = others


class LastResort(Method):
    """Under limited recall, `parents` holds what each decision may read."""

    last_resort = True

    def __init__(self, problem: Problem, parents: Mapping[int, Sequence[int]] | None = None) -> None:
        super().__init__(problem)
        self.parents = parents

    def start(self, solve: Solve) -> LastResortRun:
        return LastResortRun(self, solve)

    @abstractmethod
    def steps(self, run: LastResortRun) -> Steps:
        """The work of one solve. It keeps the run's policy or bound up to date."""

    def is_urgent(self, run: LastResortRun) -> bool:
        """Whether its first real answer is still to come, and is needed."""
        return not run.has_answered

    def rests(self, run: LastResortRun) -> bool:
        """Whether the other runs have made this one pointless for now."""
        return False


class LastResortRun(Run):
    approximate = True

    def __init__(self, method: LastResort, solve: Solve) -> None:
        self._method, self.solve, self.limits = method, solve, solve.limits
        self.value, self.upper_bound = -math.inf, math.inf
        self.estimate: Estimate | None = None
        self.controller: Controller | None = None
        self.has_answered = False
        self.waits_for_room = self.has_all_room = False
        super().__init__(self._run(), PER_TABLE * (10 + len(method.problem.factors)))

    @property
    def allowance(self) -> float:
        """The most work that is worth starting on."""
        return _PATIENCE if self.limits.time_limit == math.inf else math.inf

    @property
    def effort(self) -> float:
        """How hard to look for good elimination orders."""
        return min(self.limits.time_limit / _FULL_EFFORT, 1.0)

    @property
    def player(self) -> Player:
        return shared_player(self._method.problem, self._method.parents, self.solve)

    def planning(self, plan: Callable[[], _T]) -> Working[_T]:
        return planning(self, self._method.problem, self.limits, plan)

    def forecast(self) -> Forecast | None:
        is_alone = self.solve.leader is None or isinstance(self.solve.leader, LastResortRun)
        self.is_urgent = is_alone and self._method.is_urgent(self)
        is_tired = self.spent > self.allowance and self.solve.leader is not None
        lower, upper = self.limits.lower_bound, self.limits.upper_bound
        have_met = upper - lower <= OF_STAKES * abs(lower) < math.inf
        rests = is_tired or have_met or self.waits_for_room or self._method.rests(self)
        return None if rests else super().forecast()

    def take_room(self) -> bool:
        """The search keeps its tables even after it has dropped out."""
        if takes := self.waits_for_room and SearchSpace not in self.solve.shared:
            self.waits_for_room, self.has_all_room = False, True
        return takes

    def report(self) -> Report:
        return Report(self.value, self.upper_bound, estimate=self.estimate)

    def solution(self) -> Solution:
        assert self.controller is not None
        return Solution(self.controller)

    def _run(self) -> Steps:
        names = self._method.problem.utilities
        utilities = dict(zip(names, self.solve.case.arrays(names), strict=True))
        self.upper_bound = sum(map(float, transformed(utilities, np.max).values()))
        try:
            yield from self._method.steps(self)
        except LimitError as refusal:
            raise NoRoom(str(refusal)) from None
