"""A small diagram whose decisions are tied within each stage, and results for it with joint rules."""

import functools
import itertools
from unittest import mock

import numpy as np
from internals import plan_with

import idsolve
from idsolve._methods.wide.policies import learnt_policies
from idsolve._policy import joint_rule
from idsolve._solving import portfolio
from idsolve._solving.race import Entry


def workshop(machines=3, days=2, jackpot=0.0):
    """A second repair on one day costs overtime, and the last machine is never fixed with the first.

    With a `jackpot`, the first repair has that chance of a vast reward.
    """
    d, states, actions = idsolve.InfluenceDiagram("workshop"), ["up", "down"], ["wait", "fix"]
    for day, m in itertools.product(range(days + 1), range(machines)):
        if day:
            wear = [[[0.8 - 0.1 * m, 0.2 + 0.1 * m], [0.95, 0.05]], [[0, 1], [0.9, 0.1]]]
            d.add_chance(f"S{m}_{day}", states, [f"S{m}_{day - 1}", f"Fix{m}_{day - 1}"], wear)
            d.add_utility(f"Output{m}_{day}", [f"S{m}_{day}"], [4 + m, 0])
        else:
            d.add_chance(f"S{m}_0", states, [], [0.5, 0.5])
    for day in range(days):
        fixes = [f"Fix{m}_{day}" for m in range(machines)]
        seen = [f"S{m}_{day}" for m in range(machines)] + [f"Fix{machines - 1}_{day - 1}"] * bool(day)
        for m, name in enumerate(fixes):
            if m < machines - 1:
                d.add_decision(name, actions, [fixes[m - 1]] if m else seen)
            else:
                allowed = [[[True, True]] * 2, [[True, False]] * 2]
                d.add_decision(name, actions, [fixes[0], fixes[m - 1]], allowed)
            d.add_utility(f"Parts{m}_{day}", [name], [0, -1])
        counts = np.indices([2] * machines).sum(axis=0)
        d.add_chance(f"Jobs{day}", range(machines + 1), fixes, np.eye(machines + 1)[counts])
        d.add_utility(f"Overtime{day}", [f"Jobs{day}"], -3.0 * np.maximum(np.arange(machines + 1) - 1, 0))
    if jackpot:
        d.add_chance("Luck", ["none", "jackpot"], [], [1 - jackpot, jackpot])
        d.add_utility("Prize", ["Luck", "Fix0_0"], [[0, 0], [1e6, 2e6]])
    return d


@functools.cache
def estimated():
    """A result for `workshop()` whose value is simulated, and whose policy is made of joint rules."""
    plan = plan_with(workshop(), lambda problem: [learnt_policies.Rollouts(problem)])
    with mock.patch.object(learnt_policies, "_FEW_ROWS", 0):
        return plan.solve(estimate=True, threads=1)


def only_rollouts(monkeypatch, method="auto", kinds=(learnt_policies.Rollouts,)):
    """Make every solve by this method end in joint rules, and by default in an estimate."""
    monkeypatch.setitem(
        portfolio.PERFECT_RECALL, method, lambda problem: [Entry(kind(problem)) for kind in kinds]
    )
    monkeypatch.setattr(learnt_policies, "_FEW_ROWS", 0)
    monkeypatch.setattr(learnt_policies, "_ENOUGH_RUNS", 0)


def without_tables(monkeypatch):
    """Make every joint rule too large to be spelt out."""
    monkeypatch.setattr(joint_rule, "_MOST_ROWS", 0)
