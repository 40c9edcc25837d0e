"""Runs a join tree once per state of the variables it is conditioned on, and combines the results."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.join_tree.conditioning import Conditioned
from idsolve._methods.join_tree.running import unproved_rules
from idsolve._methods.rules import read_rules
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, Rule

_SLICE = 30_000_000  # Work that one thread does between two looks at the limits.
_CASE_IN_PYTHON = 50_000  # The work of starting a case and reading its results, on a slow machine.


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
    controller = Controller(
        rules, unproved=unproved_rules(problem, tree, case, rules, bool(underflows.any()))
    )
    return value, controller


def _roll_back(
    problem: Problem, variables: Sequence[int], values: Floats, log_masses: Floats
) -> tuple[float, dict[str, Rule]]:
    """Sum and maximise over the conditioning variables, the last first."""
    names = [problem.names[v] for v in variables]
    rules = {}
    for position in reversed(range(len(variables))):
        largest = log_masses.max(axis=-1, keepdims=True)
        if variables[position] in problem.decisions:
            rules[names[position]] = Rule(
                tuple(names[:position]), np.asarray(values.argmax(axis=-1), np.int32)
            )
            values, log_masses = values.max(axis=-1), largest[..., 0]
        else:
            weights = np.exp(log_masses - np.where(np.isfinite(largest), largest, 0.0))
            total = np.maximum(weights.sum(axis=-1), 1.0)  # The largest weight is 1, unless all are 0.
            values, log_masses = (weights * values).sum(axis=-1) / total, largest[..., 0] + np.log(total)
    return float(values), rules
