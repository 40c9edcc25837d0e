"""Reads decision rules out of the actions that a program chose."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from idsolve._planning.problem import Problem
from idsolve._policy.controller import Rule
from idsolve._programs.buckets import Choice


def read_rules(
    problem: Problem, choices: Iterable[Choice], actions: NDArray[np.int32], leading: tuple[int, ...] = ()
) -> dict[str, Rule]:
    """The rules in a CHOICES buffer, or in an array of such buffers with an axis per `leading` variable."""
    rules = {}
    for choice in choices:
        scope = (*leading, *choice.scope)
        table = actions[..., choice.slot.offset : choice.slot.offset + choice.slot.size]
        rules[problem.names[choice.decision]] = Rule(
            tuple(problem.names[v] for v in scope), table.reshape([problem.sizes[v] for v in scope])
        )
    return rules
