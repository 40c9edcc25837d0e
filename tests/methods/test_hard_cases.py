"""Diagrams of kinds that the random ones never are."""

import itertools
from functools import partial

import numpy as np
import pytest
from internals import Countdown, Eager, Switches, plan_with, refined_plan

import idsolve
from idsolve._limits import Stop
from idsolve._methods.bounds.planner import ChainPlanner
from idsolve._methods.point_based.method import PointBased
from idsolve._methods.search.branch_and_bound import SearchMethod

METHODS = ["auto", "jointree", "exhaustive", "dfbnb", "graph"]


def rows(rng, *shape):
    table = rng.random(shape) ** 3
    return table / table.sum(axis=-1, keepdims=True)


@pytest.mark.parametrize("method", METHODS)
def test_large_likelihoods_do_not_underflow(method):
    rng, d, states = np.random.default_rng(0), idsolve.InfluenceDiagram(), list(range(130))
    d.add_chance("A", states, table=rows(rng, 130))
    d.add_chance("B", states, table=rows(rng, 130))
    posterior, evidence = np.outer(d["A"].table, d["B"].table), {}
    for name in "EFGH":
        likelihood = rng.random(posterior.shape)
        d.add_chance(name, [0, 1], ["A", "B"], np.stack([1e-100 * likelihood, likelihood**0], axis=-1))
        posterior, evidence[name] = posterior * likelihood, 0
    d.add_decision("D", [0, 1])
    d.add_utility("U", ["A", "D"], rng.random((130, 2)))
    expected = (posterior.sum(axis=1) @ d["U"].table).max() / posterior.sum()
    assert idsolve.solve(d, method, evidence=evidence).meu == pytest.approx(expected, abs=1e-11)


def rare_alarm(probability):
    """Going on is not allowed after an alarm, which the safe design rules out."""
    d = idsolve.InfluenceDiagram()
    d.add_decision("Design", ["cheap", "safe"])
    d.add_chance("Alarm", ["off", "on"], ["Design"], [[1, probability], [1, 0]])
    d.add_decision("Run", ["go", "stop"], ["Alarm"], allowed=[[1, 1], [0, 1]])
    d.add_utility("U", ["Design", "Run"], [[5, 0], [3, 0]])
    return d


@pytest.mark.parametrize("probability", [1e-60, 1e-80, 1e-170])
@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_action_that_is_forbidden_only_in_a_rare_history(method, probability):
    d = rare_alarm(probability)
    assert idsolve.solve(d, method, evidence={"Run": "go"}).meu == 3
    with pytest.raises(idsolve.ModelError, match="not allowed"):
        idsolve.solve(d, method, evidence={"Design": "cheap", "Run": "go"})


def test_a_rarely_forbidden_action_in_a_batch():
    alarms = [[[1, probability], [1, 0]] for probability in [0, 1e-100] * 50]
    tables = {"Alarm": alarms, "U": [[[5 + i, 0], [3, 0]] for i in range(100)]}
    batch = idsolve.plan(rare_alarm(0)).solve_batch(tables, {"Design": "cheap", "Run": "go"}, errors="mark")
    assert list(batch.status) == ["optimal", "error"] * 50
    assert list(batch.meu[::2]) == list(range(5, 105, 2))


def test_a_fixed_action_after_an_observation_of_probability_1e_minus_300():
    d = idsolve.InfluenceDiagram()
    d.add_chance("X", [0, 1, 2], table=[1e-300, 0.5, 0.5])
    d.add_chance("O", [0, 1], ["X"], [[1, 0], [0, 1], [0, 1]])
    d.add_decision("D", [0, 1], ["O"])
    d.add_chance("Y", [0, 1], ["X", "D"], [[[0, 1], [1, 0]], [[1, 0], [0, 1]], [[1, 0], [0, 1]]])
    d.add_decision("Fixed", [0, 1], ["Y"], allowed=[[1, 1], [0, 1]])
    d.add_utility("U", ["X", "D"], [[1, 2], [3, 4], [3, 4]])
    fixed = {"Fixed": 0}
    result = refined_plan(d, Switches(by_weight=True), fixed).solve(evidence=fixed)
    assert result.meu == 3
    assert [result.policy.action("D", {"O": seen}) for seen in (0, 1)] == [1, 0]


def test_the_trials_ask_for_no_more_room_than_they_use():
    rng, d = np.random.default_rng(1), idsolve.InfluenceDiagram()
    for t, width in enumerate([3, 30_000, 3]):
        before = [f"X{t - 1}", f"D{t - 1}"] if t else []
        d.add_chance(f"X{t}", [0, 1, 2], before, rows(rng, *[3] * len(before), 3))
        d.add_chance(f"O{t}", list(range(width)), [f"X{t}"], rows(rng, 3, width))
        d.add_decision(f"D{t}", [0, 1, 2], [f"O{t}"])
        d.add_utility(f"U{t}", [f"X{t}", f"D{t}"], rng.random((3, 3)))
    turns = itertools.count()

    def a_few_turns(space):
        return next(turns) > 10

    search = partial(SearchMethod, "dfbnb", refinements=Switches(first_probe=1))
    result = plan_with(d, lambda problem: [search(problem), Eager(PointBased(problem), a_few_turns)]).solve()
    assert result.stats.methods["point_based"] > 0
    assert result.status == "optimal"
    assert result.meu == pytest.approx(idsolve.solve(d, "jointree").meu, abs=1e-11)


def test_planning_a_stage_of_many_utilities_looks_at_the_clock():
    d = idsolve.InfluenceDiagram()
    d.add_decision("D", [0, 1])
    for i in range(100):
        d.add_chance(f"C{i}", [0, 1], ["D"], [[0.2, 0.8], [0.6, 0.4]])
        d.add_utility(f"U{i}", [f"C{i}"], [0, 1])
    with pytest.raises(Stop):
        ChainPlanner(idsolve.plan(d)._solver().problem, Switches()).chain(Countdown(50))


@pytest.mark.parametrize("method", METHODS)
def test_many_findings_listed_by_their_outcome(method):
    """Either half alone makes one state 1e400 times as likely as the other; together they cancel."""
    d, evidence = idsolve.InfluenceDiagram(), {f"E{i:03}": i // 200 for i in range(400)}
    d.add_chance("X", [0, 1], table=[0.3, 0.7])
    for name in evidence:
        d.add_chance(name, [0, 1], ["X"], [[0.99, 0.01], [0.01, 0.99]])
    d.add_decision("D", [0, 1])
    d.add_utility("U", ["X", "D"], np.eye(2))
    assert idsolve.solve(d, method, evidence=evidence).meu == pytest.approx(0.7, abs=1e-11)


def test_a_context_of_more_than_64_bits():
    rng, d = np.random.default_rng(1), idsolve.InfluenceDiagram()
    for i in range(70):
        d.add_decision(f"D{i}", [0, 1], [f"D{i - 1}"] if i else [])
        d.add_utility(f"U{i}", [f"D{i}", "Last"], rng.random((2, 2)))
    d.add_decision("Last", [0, 1], ["D69"])
    optimum = sum(d[f"U{i}"].table.max(axis=0) for i in range(70)).max()
    for method in ("dfbnb", "graph"):
        result = idsolve.solve(d, method)
        assert result.meu - 1e-9 <= optimum <= result.upper_bound + 1e-9
    with pytest.raises(idsolve.LimitError, match="too large"):
        idsolve.solve(d, "exhaustive")
    assert "upper-bound join tree: width at least" in str(idsolve.plan(d))


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_loss_in_the_past_does_not_hide_the_better_action(method):
    """The search's smallest information set leaves the first utility to the second stage."""
    d = idsolve.InfluenceDiagram()
    d.add_chance("Site", range(5), table=[0.2] * 5)
    d.add_decision("Build", [0, 1])
    d.add_utility("Loss", ["Site", "Build"], [[-1e40, -2e40], *[[1, 0]] * 4])
    d.add_chance("Survey", [0, 1], ["Site", "Build"], rows(np.random.default_rng(0), 5, 2, 2))
    d.add_decision("Use", [0, 1], ["Survey"])
    d.add_utility("Gain", ["Site", "Use"], [[0, 1], [0, 1], [1, 2], [0, 2], [-1, 0]])
    policy = idsolve.solve(d, method).policy
    assert [policy.action("Use", {"Build": 0, "Survey": seen}) for seen in (0, 1)] == [1, 1]
