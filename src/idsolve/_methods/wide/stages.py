"""A problem as the methods for wide diagrams see it: small tables in time order, with the evidence absorbed.

A *stage* here is a run of decisions with no observation between them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits
from idsolve._methods.interface import NoRoom, Solve
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Scoped
from idsolve._policy.network import Network, sliced

# Bytes that these methods may take under any limit. The interpreter's own use varies by more.
LEAST_MEMORY = 4 << 20
PER_TABLE = 30_000  # The work of handling one table in Python.


class Stage(NamedTuple):
    before: Sequence[str]  # The chance variables that are first needed for its observations, parents first.
    observed: Sequence[str]
    decisions: Sequence[str]
    utilities: Sequence[str]  # Those that no later decision affects.


@dataclass(frozen=True, eq=False)
class Stages:
    """Under limited recall, `parents` holds what each decision knows, and each is a stage by itself."""

    network: Network
    stages: Sequence[Stage]
    utilities: Mapping[str, Scoped]
    penalties: Mapping[str, Scoped]  # The `allowed` tables of the open decisions.
    parents: Mapping[str, Sequence[str]] | None

    @cached_property
    def first_known(self) -> dict[str, int]:
        """The first stage whose decisions all know each variable, under perfect recall."""
        known = {v: number for number, stage in enumerate(self.stages) for v in stage.observed}
        return known | {v: number + 1 for number, stage in enumerate(self.stages) for v in stage.decisions}

    def knows(self, number: int, variable: str) -> bool:
        if self.parents is None:
            return self.first_known.get(variable, math.inf) <= number
        return any(variable in self.parents[name] for name in self.stages[number].decisions)

    @cached_property
    def children(self) -> dict[str, list[str]]:
        """The chance variables and utilities that read each variable."""
        children: dict[str, list[str]] = {v: [] for v in self.network.sizes}
        for name in (*self.chance, *self.utilities):
            for parent in self.scope(name):
                children[parent].append(name)
        return children

    @cached_property
    def chance(self) -> list[str]:
        """The chance variables that matter, parents first."""
        wanted = [v for stage in self.stages for v in stage.observed]
        return self.network.undrawn(
            [*wanted, *[v for scope, _ in self.utilities.values() for v in scope]], set()
        )

    def timeline(self, count: int) -> list[str]:
        """The observations and decisions of so many first stages."""
        return [v for stage in self.stages[:count] for v in (*stage.observed, *stage.decisions)]

    def earned(self, number: int) -> dict[str, Scoped]:
        """A stage's utilities and `allowed` tables. Only the latter have the name of a variable."""
        stage = self.stages[number]
        own = {name: self.penalties[name] for name in stage.decisions if name in self.penalties}
        return {name: self.utilities[name] for name in stage.utilities} | own

    def sure_from(self, number: int, is_known: Callable[[str], bool]) -> dict[str, set[str]]:
        """A stage's decisions, and what follows surely from them and what is known, each with its causes."""
        network, causes = self.network, {name: {name} for name in self.stages[number].decisions}
        pending = list(causes)
        for variable in pending:
            for child in self.children[variable]:
                if child not in network.tables or child in causes or not self.is_sure(child):
                    continue
                if all(v in causes or is_known(v) for v in network.parents(child)):
                    causes[child] = set[str]().union(*[causes.get(v, ()) for v in network.parents(child)])
                    pending.append(child)
        return causes

    def is_sure(self, variable: str) -> bool:
        """Whether its parents leave it just one state."""
        table = self.network.tables[variable][1]
        return bool(np.count_nonzero(table) * table.shape[-1] == table.size)

    def scope(self, name: str) -> tuple[str, ...]:
        """The parents of a chance variable or a utility."""
        return self.utilities[name][0] if name in self.utilities else self.network.parents(name)


def split_into_stages(problem: Problem, parents: Mapping[int, Sequence[int]] | None, solve: Solve) -> Stages:
    case, limits, names = solve.case, solve.limits, problem.names
    try:
        roomy = limits.memory_limit >= LEAST_MEMORY
        network = Network.of(case, limits if roomy else Limits(memory_limit=LEAST_MEMORY))
    except LimitError:
        raise NoRoom("The evidence links too many variables to be simulated. Allow more memory.") from None
    arrays: list[Floats] = case.arrays(problem.sources)
    utilities = {
        factor.name: sliced([names[v] for v in factor.axes], arrays[factor.source], network.given)
        for factor in problem.factors
        if factor.is_utility
    }
    penalties = {names[v]: utilities.pop(names[v]) for v in problem.decisions if names[v] in utilities}
    groups: list[tuple[list[str], list[str]]] = [([], [])]  # The first holds what no decision affects.
    for seen, decision in zip(problem.observed, problem.decisions, strict=True):
        if seen or parents is not None or len(groups) == 1:
            groups.append(([names[v] for v in seen], []))
        groups[-1][1].append(names[decision])
    latest = {name: number for number, (_, decisions) in enumerate(groups) for name in decisions}
    for v in network.undrawn([v for scope, _ in utilities.values() for v in scope], set()):
        latest[v] = max([latest[parent] for parent in network.parents(v)], default=0)
    drawn = set[str]()
    stages = [Stage(network.undrawn(seen, drawn), seen, decisions, list[str]()) for seen, decisions in groups]
    earned: list[list[str]] = [[] for _ in groups]
    for name, (scope, _) in utilities.items():
        earned[max([latest[v] for v in scope], default=0)].append(name)
    stages = [stage._replace(utilities=own) for stage, own in zip(stages, earned, strict=True)]
    known = None if parents is None else {names[d]: [names[v] for v in own] for d, own in parents.items()}
    return Stages(network, stages, utilities, penalties, known)
