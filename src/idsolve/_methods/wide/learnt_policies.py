"""Two members of the portfolio that learn a policy by simulation. One values it exactly, and one estimates."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from idsolve._errors import LimitError
from idsolve._methods.interface import NoRoom
from idsolve._methods.wide.estimates import Estimator
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.policy_iteration import PolicyIteration
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.stages import PER_TABLE
from idsolve._methods.wide.valuation import plan_valuation
from idsolve._model.node import Floats
from idsolve._planning.problem import Factor, Problem
from idsolve._policy.controller import Controller, Rule
from idsolve._policy.joint_rule import JointRule
from idsolve._scheduler import WORK_PER_SECOND, Forecast, Steps

_IDLE_ROUNDS = 3  # Learning ends after so many rounds in a row without a better policy...
_ENOUGH_RUNS = 40_000  # ...once a round has so many runs, or as many as fit.
_FEW_ROWS = 1 << 12  # A joint rule with no more is handed over as plain tables, which any release can read.
_FIRST_ROWS, _WIDENING, _MOST_ROWS = 4, 4, 1 << 12  # Of the tables that are valued exactly, round by round.
_VALUATION_SHARE = 1 / 8  # Of the time, for one exact value. It takes several rounds to get a good policy.


def _is_stalled(learner: PolicyIteration, last_gain: int) -> bool:
    return learner.rounds - last_gain >= _IDLE_ROUNDS and learner.runs >= min(_ENOUGH_RUNS, learner.most_runs)


def _controller(joints: Iterable[JointRule]) -> Controller:
    """A plain table cannot mind what is allowed after another action at one of the stage's decisions."""
    rules: dict[str, Rule] = {}
    for joint in joints:
        is_free = not any(v in joint.start for scope, _ in joint.start.values() for v in scope)
        rules |= joint.tables if is_free and joint.rows <= _FEW_ROWS else joint.rules()
    return Controller(rules)


class Rollouts(LastResort):
    """With estimate=True: a policy that reads all that helps, and whose value is simulated."""

    name = "rollouts"

    def rests(self, run: LastResortRun) -> bool:
        return not run.limits.estimate

    def steps(self, run: LastResortRun) -> Steps:
        player, stages = run.player, run.player.stages
        if any(name in self.problem.ids and table.any() for name, (_, table) in stages.utilities.items()):
            raise NoRoom("Simulation cannot show that the fixed actions are always allowed. Fix fewer.")
        learner, estimator = PolicyIteration(player), Estimator(player)
        yield Forecast(PER_TABLE * len(self.problem.factors))
        yield from learner.begin()
        run.solve.shared.setdefault(PolicyIteration, learner)
        best, last_gain = -math.inf, 0
        while not _is_stalled(learner, last_gain):
            mean, error = yield from estimator.compare(learner.policy)
            if mean > best:
                run.estimate = yield from estimator.estimate(learner.policy, mean, error)
                best, last_gain, run.controller = mean, learner.rounds, _controller(learner.rules)
                yield Forecast(PER_TABLE * len(self.problem.decisions))
            yield from learner.improve()


class RuleTables(LastResort):
    """A table for each decision, over as many of its most useful variables as can be valued exactly."""

    name = "rule_tables"

    def steps(self, run: LastResortRun) -> Steps:
        learner = PolicyIteration(run.player)
        yield Forecast(PER_TABLE * len(self.problem.factors))
        yield from learner.begin()
        run.solve.shared.setdefault(PolicyIteration, learner)
        rows, most_rows, last_gain, known = _FIRST_ROWS, _MOST_ROWS, 0, list[dict[str, Rule]]()
        while not _is_stalled(learner, last_gain):
            yield from learner.improve(rows)
            if any(joint.rows > _MOST_ROWS**2 for joint in learner.rules):
                raise NoRoom("The `allowed` tables read too many variables to be valued exactly.")
            rules = {name: rule for joint in learner.rules for name, rule in joint.tables.items()}
            if not any(_are_equal(rules, other) for other in known):
                known.append(rules)
                try:
                    value = yield from self._value(run, rules)
                except LimitError:
                    if rows <= 2:
                        raise
                    rows = most_rows = rows // 2
                    last_gain = learner.rounds
                    continue
                if value > run.value:
                    run.value, run.controller, last_gain = value, _controller(learner.rules), learner.rounds
            rows = min(_WIDENING * rows, most_rows)

    def _value(self, run: LastResortRun, rules: Mapping[str, Rule]) -> Working[float]:
        case, limits = run.solve.case, run.limits
        problem, sources = _with_rules(self.problem, case.arrays(self.problem.sources), rules)
        valuation = yield from run.planning(lambda: plan_valuation(problem, limits, _EFFORT))
        work = valuation.routine.work
        if work > min(run.allowance / 2, _VALUATION_SHARE * limits.time_limit * WORK_PER_SECOND):
            raise LimitError("No policy can be valued exactly within the time. Allow more.")
        yield Forecast(0, work)
        fixed = [(problem.ids[name], int(rule.actions)) for name, rule in rules.items() if not rule.scope]
        value = valuation.of(sources, dict([*problem.values(case.evidence), *fixed]), case, limits)
        yield Forecast(work)
        return value


_EFFORT = 0.05


def _are_equal(rules: Mapping[str, Rule], others: Mapping[str, Rule]) -> bool:
    pairs = zip(rules.values(), others.values(), strict=True)
    return all(a.scope == b.scope and np.array_equal(a.actions, b.actions) for a, b in pairs)


def _with_rules(
    problem: Problem, sources: Iterable[Floats], rules: Mapping[str, Rule]
) -> tuple[Problem, list[Floats]]:
    """The problem in which each rule that reads something is a table of probabilities, with its sources."""
    pairs = [(f, own) for f, own in zip(problem.factors, sources, strict=True) if f.name not in rules]
    for name, rule in rules.items():
        if rule.scope:
            axes = tuple([problem.ids[v] for v in (*rule.scope, name)])
            chances = np.equal.outer(rule.actions, np.arange(problem.sizes[axes[-1]])).astype(
                float, order="C"
            )
            pairs.append((Factor(name, 0, axes, axes, False, axes[-1]), chances))
    factors = tuple([replace(factor, source=number) for number, (factor, _) in enumerate(pairs)])
    return replace(problem, factors=factors), [own for _, own in pairs]
