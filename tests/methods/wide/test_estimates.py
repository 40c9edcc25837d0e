"""Policies whose values are simulated."""

import warnings

import crews
import fleets
import numpy as np
import oracle
import pytest
from definition import answerable_cases
from internals import plan_with
from wide_diagrams import factored_process, linked_fleet

import idsolve
from idsolve._methods.wide.policies import estimates, learnt_policies
from idsolve._methods.wide.policies.learnt_policies import Rollouts

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(learnt_policies, "_ENOUGH_RUNS", 0)
    monkeypatch.setattr(estimates, "_MOST_RUNS", 8192)


def simulated(d, **options):
    return plan_with(d, lambda problem: [Rollouts(problem)]).solve(estimate=True, **options)


@pytest.mark.filterwarnings("ignore:The estimate rests")
def test_with_no_memory_an_estimate_is_near_its_policys_value_and_the_bound_is_true():
    errors = []
    for seed, d, options in answerable_cases(range(80)):
        result = idsolve.solve(d, memory_limit=0, estimate=True, **options)
        worth, slack = oracle.policy_value(d, result.policy, **options), oracle.tolerance(d)
        assert abs(result.meu - worth) <= 4 * result.standard_error + slack, seed
        assert oracle.best_value(d, **options) - slack <= result.upper_bound < np.inf, seed
        assert result.meu <= result.upper_bound
        assert not (result.standard_error and result.status == "optimal"), seed
        if result.standard_error > 1e-6:
            errors.append((result.meu - worth) / result.standard_error)
    assert len(errors) > 40 and abs(np.mean(errors)) < 0.5 and 0.7 < np.std(errors) < 1.3


def test_without_the_option_the_error_names_it():
    d = factored_process(8, 2, 3, 3, most_parents=4)
    with pytest.raises(idsolve.LimitError, match="estimate=True"):
        idsolve.solve(d, memory_limit=100)
    result = idsolve.solve(d, memory_limit=100, estimate=True)
    assert result.standard_error > 0 and result.method == "rollouts"


def test_a_proof_is_never_given_up_for_an_estimate():
    result = idsolve.solve(idsolve.examples.pig_farm(6), estimate=True, gap=1e-9)
    assert (result.status, result.standard_error) == ("optimal", 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "d",
    [
        linked_fleet(5, 4),
        linked_fleet(5, 4, crews=2, idle=1),
        linked_fleet(5, 4, penalty=0),
        linked_fleet(4, 3, noise=0.1, penalty=1e9),
        crews.workshop(),
    ],
)
def test_the_decisions_of_a_stage_are_chosen_together(d):
    result, best = simulated(d), idsolve.solve(d).meu
    worth = idsolve.evaluate(d, result.policy)
    assert 0.985 * best < worth <= best + 1e-9
    assert abs(result.meu - worth) < 4 * result.standard_error


@pytest.mark.slow
def test_threads_change_nothing():
    one, three = [simulated(linked_fleet(8, 4), threads=threads) for threads in (1, 3)]
    assert (one.meu, one.standard_error) == (three.meu, three.standard_error)


def test_the_runs_that_choose_are_not_the_runs_that_estimate():
    """Each action is a fair gamble of its own, so the one that looks best has only been lucky."""
    d, actions = idsolve.InfluenceDiagram(), range(16)
    d.add_decision("Pick", actions)
    d.add_chance("Die", actions, [], np.full(16, 1 / 16))
    d.add_utility("Win", ["Pick", "Die"], 16 * np.eye(16) - 1)
    errors = []
    for number in range(40):  # Names seed the runs.
        own = d.copy()
        own.add_chance(f"Coin{number}", [0, 1], ["Pick"], np.full((16, 2), 0.5))
        own.add_utility("Nothing", [f"Coin{number}"], [0, 0])
        result = simulated(own)
        errors.append(result.meu / result.standard_error)
    assert abs(np.mean(errors)) < 0.5


def test_a_rare_large_utility_is_warned_of():
    with pytest.warns(idsolve.IdsolveWarning, match="rare but large value of 'Prize'"):
        simulated(crews.workshop(jackpot=1e-7))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Neither a common prize nor a penalty that the policy avoids is one.
        assert simulated(crews.workshop(jackpot=0.1)).standard_error > 1000
        assert simulated(linked_fleet(4, 3, penalty=1e9)).standard_error < 0.1


def test_a_rare_observation_that_forces_a_costly_action_is_warned_of():
    d = idsolve.InfluenceDiagram()
    d.add_chance("Alarm", ["no", "yes"], [], [1 - 1e-8, 1e-8])
    d.add_decision("Act", ["run", "flee"], ["Alarm"], [[True, False], [False, True]])
    d.add_chance("Sales", [0, 1], ["Act"], [[0.3, 0.7], [1, 0]])
    d.add_utility("Income", ["Sales"], [0, 100])
    d.add_utility("Cost", ["Act"], [0, -1e9])
    with pytest.warns(idsolve.IdsolveWarning, match="value of 'Cost'"):
        simulated(d)


def test_a_rare_ruin_whose_loss_is_spread_over_many_stages_is_warned_of():
    d = idsolve.InfluenceDiagram()
    d.add_decision("Go", [0, 1])
    d.add_chance("Ruin", [0, 1], ["Go"], [[1 - 1e-6, 1e-6]] * 2)
    d.add_chance("Noise", [0, 1], ["Go"], [[0.5, 0.5]] * 2)
    d.add_utility("Small", ["Noise"], [0, 1])
    for month in range(100):
        d.add_utility(f"Income{month}", ["Ruin"], [1, 0])
    with pytest.warns(idsolve.IdsolveWarning, match="value of 'Income0'"):
        simulated(d)


@pytest.mark.slow
def test_moves_that_share_a_fixed_cost_are_judged_together():
    """No one order pays for the truck."""
    d, orders = idsolve.InfluenceDiagram(), [f"Order{i}" for i in range(6)]
    for i, name in enumerate(orders):
        d.add_chance(f"Low{i}", [0, 1], [], [0.5, 0.5])
        d.add_decision(name, [0, 1], [orders[i - 1]] if i else [f"Low{j}" for j in range(6)])
        d.add_utility(f"Sales{i}", [name, f"Low{i}"], [[0, 0], [-9, 4]])
    d.add_utility("Truck", orders, -10.0 * np.indices([2] * 6).any(axis=0))
    assert idsolve.evaluate(d, simulated(d).policy) == pytest.approx(idsolve.solve(d).meu)


def test_an_estimate_does_not_hide_a_fixed_action_that_cannot_be_kept_to():
    d = factored_process(8, 2, 6, 3, most_parents=4)
    d.add_decision("Prepare", [0, 1])
    d.add_chance("Open", [0, 1], ["Prepare"], [[0.5, 0.5], [0.1, 0.9]])
    d.add_decision("Go", ["no", "yes"], ["Open"], [[True, False], [True, True]])
    plan = fleets.plan_in_parts(d, "auto", {"Go": "yes"})
    with pytest.raises(idsolve.ModelError, match="not allowed"):
        plan.solve(evidence={"Go": "yes"}, memory_limit=4000, estimate=True)


def test_progress_shows_no_estimate():
    seen = []
    result = simulated(linked_fleet(4, 3), progress=seen.append)
    assert {report.lower_bound for report in seen} == {-np.inf}
    assert seen[-1].upper_bound == result.upper_bound


def test_a_fixed_action_that_may_be_forbidden_is_not_estimated():
    plan = plan_with(crews.workshop(), lambda problem: [Rollouts(problem)], {"Fix2_0": "fix"})
    with pytest.raises(idsolve.LimitError, match="fixed actions"):
        plan.solve(evidence={"Fix2_0": "fix"}, estimate=True)


@pytest.mark.slow
def test_the_errors_of_independent_parts_add_in_squares():
    d = fleets.fleet([1, 1, 1, 1], 4)
    whole = fleets.plan_in_parts(d).solve(memory_limit=0, estimate=True)
    one = idsolve.solve(fleets.fleet([1], 4), memory_limit=0, estimate=True)
    assert whole.standard_error == pytest.approx(2 * one.standard_error, rel=0.1)
    assert abs(whole.meu - idsolve.evaluate(d, whole.policy)) < 4 * whole.standard_error
    assert whole.status == "memory_limit" and whole.upper_bound >= idsolve.solve(d).meu


def test_utilities_that_no_decision_affects_are_estimated_too():
    d = idsolve.examples.oil_wildcatter()
    for i in range(12):
        parents = [f"X{j}" for j in range(i)]
        d.add_chance(f"X{i}", [0, 1], parents, np.random.default_rng(i).dirichlet([1, 1], [2] * i))
    d.add_utility("Weather", ["X11"], [0, 10])
    exact, seen = idsolve.solve(d), []
    result = idsolve.solve(d, memory_limit=5000, estimate=True, progress=seen.append)
    assert 0 < abs(result.meu - exact.meu) < 4 * result.standard_error < 0.3
    assert result.status == "memory_limit" and result.upper_bound >= exact.meu
    assert seen[-1].lower_bound == -np.inf
    assert idsolve.evaluate(d, result.policy) == pytest.approx(exact.meu)
