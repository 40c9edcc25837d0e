"""What every method gives the plan, and what the plan asks of a solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from idsolve._limits import Limits, Status
from idsolve._model.case import Case
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller


class HistoryValues(Protocol):
    """What a method knows of the value at histories, beyond its policy."""

    def confirmed(self, decision: str, states: Mapping[str, int], action: int) -> int | None:
        """The stored `action` if it is best at this history, or else one that is. None if it cannot tell."""


@dataclass(slots=True)
class Outcome:
    """`value` is what the controller is worth. It needs rules only for the decisions that matter.

    `error` is what the method's shortcuts may lose, as a share of the stakes.
    """

    value: float
    upper_bound: float
    status: Status
    method: str
    controller: Controller | Callable[[], Controller]
    nodes: int = 0
    bound_prunes: int = 0
    zero_prunes: int = 0
    error: float = 0.0
    values: HistoryValues | None = None


class Solver(Protocol):
    """The programs for one structure and one set of evidence variables. Threads may share it."""

    problem: Problem
    instant: bool  # Set once it is known that a solve ends at once, with no need to catch Ctrl-C.

    def solve(self, case: Case, limits: Limits) -> Outcome:
        """Lets `Stop` through only when there is no policy to return."""

    def describe(self) -> list[str]:
        """Lines on the method, the widths and the memory."""
