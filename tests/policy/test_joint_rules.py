"""A policy of joint rules acts alike however it is asked, and its analyses are exact or refuse."""

import itertools
import pickle
from functools import partial

import crews
import numpy as np
import pytest

import idsolve
from idsolve._policy import policy as policy_module
from idsolve._solving.result import Stats
from idsolve._solving.scenarios.answers import first_action

D = crews.workshop()
MORNING = {"S0_0": "down", "S1_0": "up", "S2_0": "down"}


@pytest.fixture(params=["spelt out", "too large for tables"])
def policy(request, monkeypatch):
    if request.param != "spelt out":
        crews.without_tables(monkeypatch)
    return crews.estimated().policy


def as_functions(policy):
    """The same policy, asked about one history at a time."""
    return {name: partial(policy.action, name) for name in policy.decisions}


@pytest.mark.parametrize(
    "evidence", [{}, {"S1_0": "down"}, {"Fix0_0": "wait"}, {"Fix1_1": "fix", "S0_0": "up"}]
)
def test_evaluation_and_simulation_follow_its_actions(policy, evidence):
    exact = idsolve.risk_profile(D, as_functions(policy), evidence=evidence)
    assert idsolve.evaluate(D, policy, evidence=evidence) == pytest.approx(exact.mean)
    risk = idsolve.risk_profile(D, policy, evidence=evidence)
    assert (risk.values, risk.probabilities) == (
        pytest.approx(exact.values),
        pytest.approx(exact.probabilities),
    )
    runs = idsolve.simulate(D, policy, evidence=evidence, seed=0)
    assert abs(runs.mean - exact.mean) < 4 * runs.standard_error


def test_the_estimate_is_of_this_policy():
    result = crews.estimated()
    assert abs(idsolve.evaluate(D, result) - result.meu) < 4 * result.standard_error


def test_earlier_decisions_may_be_left_out_or_made_otherwise(policy):
    history = dict(MORNING)
    for name in ("Fix0_0", "Fix1_0", "Fix2_0"):
        history[name] = policy.action(name, history)
        assert policy.action(name, MORNING) == history[name]
    for states, second in itertools.product(itertools.product(["up", "down"], repeat=3), ["wait", "fix"]):
        history = {**dict(zip(MORNING, states, strict=True)), "Fix0_0": "fix", "Fix1_0": second}
        assert policy.action("Fix2_0", history) == "wait"  # Nothing else is allowed.
    with pytest.raises(idsolve.ModelError, match="depends on 'S._0'"):
        policy.action("Fix0_0")
    assert first_action(policy) is None


def test_tables_posteriors_and_graphs_agree(policy):
    functions = as_functions(policy)
    table = idsolve.policy_table(policy, "Fix1_1")
    assert idsolve.evaluate(D, {**functions, "Fix1_1": table}) == pytest.approx(idsolve.evaluate(D, policy))
    fixed = sum(chance for row, chance in table.probabilities.items() if table.actions[row] == "fix")
    assert idsolve.posterior(policy, "Fix1_1")["fix"] == pytest.approx(fixed)
    steps = idsolve.strategy_graph(policy).nodes.values()
    there = [s["probability"] for s in steps if (s["name"], s.get("action")) == ("Fix1_1", "fix")]
    assert sum(there) == pytest.approx(fixed)
    best = idsolve.solve(D).policy
    assert idsolve.action_values(policy, "Fix0_0", MORNING) == idsolve.action_values(best, "Fix0_0", MORNING)
    assert Stats(0, 0, 0, 0, policy).policy_nodes > 8


def test_it_survives_pickling(policy):
    copy = pickle.loads(pickle.dumps(policy))
    assert np.array_equal(*[idsolve.simulate(D, own, runs=200, seed=1).totals for own in (policy, copy)])
    assert copy._is_estimated


@pytest.mark.parametrize(
    "analysis",
    [
        partial(idsolve.evaluate, D),
        partial(idsolve.risk_profile, D),
        partial(idsolve.posterior, variable="S0_2"),
        partial(idsolve.policy_table, decision="Fix0_1"),
        partial(idsolve.action_values, decision="Fix0_0", history=MORNING),
        partial(idsolve.best_actions, decision="Fix0_0", history=MORNING),
        idsolve.strategy_graph,
        lambda policy: Stats(0, 0, 0, 0, policy).policy_nodes,
    ],
)
def test_an_analysis_out_of_reach_points_to_simulation(policy, analysis, monkeypatch):
    monkeypatch.setattr(policy_module, "PATIENCE", 0)
    with pytest.raises(idsolve.LimitError, match=r"idsolve\.simulate"):
        analysis(policy)


def test_other_policies_are_followed_whatever_it_takes(monkeypatch):
    monkeypatch.setattr(policy_module, "PATIENCE", 0)
    result = idsolve.solve(D, estimate=True)
    assert (idsolve.evaluate(D, result), result.standard_error) == (pytest.approx(result.meu), 0)
