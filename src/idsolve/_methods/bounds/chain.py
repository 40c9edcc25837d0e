"""The upper-bound diagram's join tree, planned as one program for each stage.

The separators of the stages are those of that tree, which is a chain. Collecting from its far end
gives each stage's bounds once. During the search only one message changes per level: the belief.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from idsolve._limits import Limits
from idsolve._methods.bounds.stage_program import (
    Collection,
    Message,
    Opening,
    Role,
    Shape,
    StageProgram,
    plan_opening,
    plan_stage,
)
from idsolve._planning.information_sets import Stage, Staging
from idsolve._planning.problem import Problem

_P = TypeVar("_P", bound=Collection)
_NO_STAGE = Stage((), False, (), (), ())


@dataclass(eq=False, slots=True)
class Link(Generic[_P]):
    """A stage with its program."""

    stage: Stage
    program: _P
    given: Sequence[tuple[int, int]]  # Variables with evidence: the program's number, then the problem's.


@dataclass(eq=False, slots=True)
class PlannedLayer(Link[StageProgram]):
    """A stage as the search sees it. `_core/chain.pxd` explains the fields."""

    is_decision: bool
    width: int
    n_hidden: int
    n_contexts: int


@dataclass(frozen=True, eq=False)
class PlannedChain:
    opening: Link[Opening]
    layers: Sequence[PlannedLayer]  # The stages that the search visits...
    beyond: Sequence[PlannedLayer]  # ...and the rest.

    @cached_property
    def _programs(self) -> list[Collection]:
        return [self.opening.program, *[layer.program for layer in (*self.layers, *self.beyond)]]

    @cached_property
    def width(self) -> int:
        return max([program.routine.width for program in set(self._programs)])

    @cached_property
    def work(self) -> int:
        """Of filling the bounds and valuing the rules."""
        return sum([program.routine.work for program in self._programs])

    @cached_property
    def temporary(self) -> int:
        """A machine is bound to room for all of its program, the search's steps included."""
        return max([self.scratch, *[program.temporary for program in self._programs]])

    @cached_property
    def scratch(self) -> int:
        return max([layer.program.scratch for layer in self.layers], default=0)

    @cached_property
    def bytes(self) -> int:
        """A stage beyond the search is let go once the stage before it has read its bound."""
        routines = [program.routine for program in self._programs]
        held, passing = routines[: len(self.layers) + 1], routines[len(self.layers) + 1 :]
        entries = sum([r.arena for r in held]) + sum(sorted([r.arena for r in passing])[-2:]) + self.temporary
        return 8 * entries + 4 * sum([r.choices for r in routines]) + 2 * self.thread_bytes

    @cached_property
    def largest_step(self) -> int:
        routines = [program.routine for program in set(self._programs)]
        return max([step.work for routine in routines for step in (*routine.steps, *routine.extra)])

    @cached_property
    def least_work(self) -> float:
        """The bounds, and the nodes down to the second decision, which are seldom pruned."""
        work, nodes, decisions = float(self.work), 1.0, 0
        for layer in self.layers:
            decisions += layer.is_decision
            if decisions > 1:
                break
            work += nodes * layer.program.advance_work
            nodes *= 1 if layer.is_decision else layer.width
        return work

    @cached_property
    def thread_bytes(self) -> int:
        pairs = zip(self.layers, self.layers[1:], strict=False)
        children = sum([(1 if a.is_decision else a.width) * b.n_hidden + 3 * a.width for a, b in pairs])
        return 8 * (self.scratch + children)


def plan_chain(
    problem: Problem, staging: Staging, shortcut: bool, limits: Limits, effort: float
) -> PlannedChain:
    """With `shortcut`, the search ends at the first decision after which nothing stays hidden."""
    stages = staging.stages
    final = len(stages) - 1
    for depth in reversed(range(final) if shortcut else ()):
        if stages[depth].is_decision:
            if stages[final].hidden:
                break
            final = depth
    planned: dict[Shape, tuple[StageProgram, int, int, int]] = {}
    layers, following = [], _NO_STAGE
    messages: tuple[Message | None, ...] = (None, None)
    for depth in reversed(range(len(stages))):
        limits.check()
        stage = stages[depth]
        role = Role.SEARCHED if depth < final else Role.FINAL if depth == final else Role.BEYOND
        shape, given = _shape(problem, role, stage, following, messages)
        if (known := planned.get(shape)) is None:
            sizes = [
                math.prod([problem.sizes[v] for v in variables])
                for variables in (stage.variables, stage.hidden, stage.context)
            ]
            known = planned[shape] = plan_stage(shape, limits, effort), sizes[0], sizes[1], sizes[2]
        layers.append(PlannedLayer(stage, known[0], given, stage.is_decision, *known[1:]))
        following, messages = stage, known[0].messages
    layers.reverse()
    start = Stage((), False, staging.initial, (), ())
    shape, given = _shape(problem, Role.OPENING, start, following, (messages[0], None))
    opening = Link(start, plan_opening(shape, limits, effort), given)
    return PlannedChain(opening, layers[: final + 1], layers[final + 1 :])


def _shape(
    problem: Problem, role: Role, stage: Stage, following: Stage, messages: tuple[Message | None, ...]
) -> tuple[Shape, list[tuple[int, int]]]:
    """The stage's shape, in which its variables keep their order, and its `given`."""
    present = {*stage.variables, *stage.context, *stage.hidden, *following.context, *following.hidden}
    for factor in stage.factors:
        present.update(factor.axes)
    variables = sorted(present)
    local = dict(zip(variables, range(len(variables)), strict=True))
    number = local.__getitem__
    factors = []
    for f in stage.factors:
        child = None if f.child is None else local[f.child]
        factors.append((tuple(map(number, f.axes)), tuple(map(number, f.scope)), f.is_utility, child))
    shape = Shape(
        role,
        tuple(map(problem.sizes.__getitem__, variables)),
        tuple(map(number, stage.variables)),
        stage.is_decision,
        tuple(map(number, stage.context)),
        tuple(map(number, stage.hidden)),
        tuple(factors),
        tuple(map(number, following.context)),
        tuple(map(number, following.hidden)),
        messages,
    )
    return shape, [(local[v], v) for v in sorted(present & problem.given)]
