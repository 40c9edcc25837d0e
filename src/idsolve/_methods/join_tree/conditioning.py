"""A join tree that does not fit, solved once for each state of its first variables in time."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.join_tree.program import JoinTree, plan_join_tree, unproved_rules
from idsolve._methods.rules import read_rules
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, Rule

_MOST_CASES = 1 << 20  # Starting more cases than this from Python would take minutes by itself.
_CASE_OVERHEAD = 10_000  # The work of starting one case from Python.
_CACHE_BYTES = 30e6  # A typical last-level cache. Tables ten times as large run at half the speed.
_GIVE_UP = 2  # Conditioning on more variables stops once it costs this many times the best way found.
_SLICE = 30_000_000  # Work that one thread does between two looks at the limits.
_CASE_IN_PYTHON = 50_000  # The work of starting a case and reading its results, on a slow machine.


class Conditioned(NamedTuple):
    tree: JoinTree
    variables: tuple[int, ...]
    cases: int

    @property
    def result_bytes(self) -> int:
        return self.cases * (4 * self.tree.routine.choices + 64)

    @property
    def bytes(self) -> int:
        return self.tree.routine.bytes + self.result_bytes

    @property
    def cost(self) -> float:
        """Work, weighted up as the tables outgrow the cache, and the cost of fresh pages."""
        routine = self.tree.routine
        slowdown = 1 + min(routine.bytes / (10 * _CACHE_BYTES), 1)
        return self.cases * (routine.work * slowdown + _CASE_OVERHEAD) + routine.bytes / 2


def condition(problem: Problem, whole: JoinTree, limits: Limits) -> Conditioned | None:
    """The cheapest way to solve within the memory, by conditioning on no variables or on some."""
    candidates = [Conditioned(whole, (), 1)]
    timeline = set(problem.timeline())
    first = [v for v in reversed(whole.order) if v in timeline]  # In time order, the last eliminated first.
    for count in range(1, len(first) + 1):
        variables = tuple(first[:count])
        cases = math.prod(problem.sizes[v] for v in variables)
        fitting = [c.cost for c in candidates if limits.fits(c.bytes)]
        if cases > _MOST_CASES or (fitting and candidates[-1].tree.routine.bytes <= _CACHE_BYTES):
            break
        if fitting and candidates[-1].cost > _GIVE_UP * min(fitting):
            break
        order = [v for v in whole.order if v not in variables]
        tree = plan_join_tree(problem, order, conditioned=variables, limits=limits)
        candidates.append(Conditioned(tree, variables, cases))
    return min((c for c in candidates if limits.fits(c.bytes)), key=lambda c: c.cost, default=None)


def solve_conditioned(
    problem: Problem, plan: Conditioned, case: Case, limits: Limits
) -> tuple[float, Controller]:
    """The optimum and its policy."""
    tree, routine = plan.tree, plan.tree.routine
    shape = [problem.sizes[v] for v in plan.variables]
    values, log_masses = np.empty(plan.cases), np.empty(plan.cases)
    actions = np.empty((plan.cases, routine.choices), np.int32)
    masses = [mass.slot.offset for mass in tree.masses]
    # Small cases go to the threads whole; in a large one they share each operation.
    whole = routine.work <= _SLICE
    room = int((limits.memory - plan.result_bytes) // max(routine.bytes, 1))
    threads = max(min(limits.threads, plan.cases, room), 1) if whole else 1
    sources, given = case.arrays(problem.sources), problem.values(case.evidence)
    memories = [routine.allocate() for _ in range(threads)]
    machines = [routine.bind(memory, sources, given) for memory in memories]
    underflows = np.zeros(threads, bool)

    def run(cases: range, thread: int) -> None:
        (arena, choices), machine = memories[thread], machines[thread]
        for index in cases[thread::threads]:
            machine.assign(zip(plan.variables, map(int, np.unravel_index(index, shape)), strict=True))
            if whole:
                machine.run(0, len(routine.steps))
                if machine.underflowed:
                    underflows[thread] = True
                    routine.check_range(machine, Limits(threads=1), len(routine.steps))
            else:
                underflows[thread] |= routine.run(machine, limits)
            values[index], actions[index] = arena[tree.value.slot.offset], choices
            with np.errstate(divide="ignore"):
                log_masses[index] = np.log(arena[masses]).sum()

    stride = threads * max(_SLICE // (routine.work + _CASE_IN_PYTHON), 1)
    for first in range(0, plan.cases, stride):
        limits.check()
        limits.map(partial(run, range(first, min(first + stride, plan.cases))), range(threads))
    if log_masses.max() == -np.inf:
        raise case.impossible_evidence()
    value, rules = _roll_back(problem, plan.variables, values.reshape(shape), log_masses.reshape(shape))
    rules |= read_rules(problem, tree.choices, actions.reshape([*shape, routine.choices]), plan.variables)
    unproved = unproved_rules(problem, tree, case, rules, bool(underflows.any()))
    return value, Controller(rules, unproved=unproved)


def _roll_back(
    problem: Problem, variables: Sequence[int], values: Floats, log_masses: Floats
) -> tuple[float, dict[str, Rule]]:
    """Sum and maximise over the conditioning variables, the last first."""
    names = [problem.names[v] for v in variables]
    rules = {}
    for position in reversed(range(len(variables))):
        largest = log_masses.max(axis=-1, keepdims=True)
        if variables[position] in problem.decisions:
            actions = np.asarray(values.argmax(axis=-1), np.int32)
            rules[names[position]] = Rule(tuple(names[:position]), actions)
            values, log_masses = values.max(axis=-1), largest[..., 0]
        else:
            weights = np.exp(log_masses - np.where(np.isfinite(largest), largest, 0.0))
            total = np.maximum(weights.sum(axis=-1), 1.0)  # The largest weight is 1, unless all are 0.
            values, log_masses = (weights * values).sum(axis=-1) / total, largest[..., 0] + np.log(total)
    return float(values), rules
