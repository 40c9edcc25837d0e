"""Exactly valued policies where no exact method fits."""

import limids
import numpy as np
import oracle
import pytest
from definition import answerable_cases, check_bounds
from internals import plan_with
from wide_diagrams import factored_process, linked_fleet, random_network

import idsolve
from idsolve._methods.wide import valuation
from idsolve._methods.wide.policies import learnt_policies
from idsolve._methods.wide.policies.blind_policy import BlindPolicy
from idsolve._methods.wide.policies.learnt_policies import RuleTables
from idsolve._planning.solubility import reduce_limid

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr(learnt_policies, "_ENOUGH_RUNS", 0)
    monkeypatch.setattr("idsolve._methods.wide.policies.estimates._MOST_RUNS", 4096)


def exact_resorts(problem, parents=None):
    return [BlindPolicy(problem, parents), RuleTables(problem, parents)]


@pytest.mark.parametrize("scheme", valuation.SCHEMES)
def test_policies_are_worth_their_values(monkeypatch, scheme):
    monkeypatch.setattr(valuation, "SCHEMES", [scheme])
    first, optimal = 40 * len(scheme), []
    for seed, d, options in answerable_cases(range(first, first + 40)):
        result = plan_with(d, exact_resorts, **options).solve(evidence=options["evidence"])
        check_bounds(d, result, options, seed)
        assert result.standard_error == 0
        optimal.append(result.meu == pytest.approx(oracle.best_value(d, **options)))
    assert np.mean(optimal) > 0.7


def test_under_limited_recall_a_rule_reads_only_its_parents():
    for seed in range(40):
        d, evidence = limids.case(seed)
        best = limids.best_value(d, evidence)
        if np.isfinite(best) and all(d[name].allowed is None for name in evidence or ()):
            plan = idsolve.plan(d, recall="limited")
            parents = reduce_limid(d, plan._decisions, frozenset(evidence or ())).parents
            plan = plan_with(d, lambda p, own=parents: exact_resorts(p, own), evidence, recall="limited")
            result = plan.solve(evidence=evidence)
            worth = oracle.policy_value(d, result.policy, evidence, recall="limited")
            assert result.meu == pytest.approx(worth, abs=oracle.tolerance(d)), seed
            assert result.meu <= best + oracle.tolerance(d), seed


@pytest.mark.slow
@pytest.mark.parametrize(
    "d", [random_network(30, 7), factored_process(7, 3, 8, 3, 3, most_parents=4, seed=1), linked_fleet(4, 4)]
)
def test_tables_gain_most_of_what_observing_is_worth(d):
    best, blind = idsolve.solve(d).meu, plan_with(d, lambda problem: [BlindPolicy(problem)]).solve().meu
    result = plan_with(d, exact_resorts).solve()
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy), rel=1e-12)
    assert blind + 0.8 * (best - blind) < result.meu <= best + 1e-9


@pytest.mark.slow
def test_tables_shrink_until_they_can_be_valued():
    d = factored_process(14, 2, 6, 3, most_parents=4)
    blind = plan_with(d, lambda problem: [BlindPolicy(problem)]).solve()
    roomy, cramped = [plan_with(d, exact_resorts).solve(memory_limit=limit) for limit in (None, 1e5)]
    assert blind.meu < cramped.meu < roomy.meu
    assert cramped.meu == pytest.approx(idsolve.evaluate(d, cramped.policy), rel=1e-12)


def fully_observed(variables, stages):
    """Independent switches that are all seen: the utility is simple, but each policy table is vast."""
    rng = np.random.default_rng(0)
    d = idsolve.InfluenceDiagram()
    for t in range(stages):
        for i in range(variables):
            parents = [f"S{t - 1}_{i}", f"D{t - 1}"] if t else []
            d.add_chance(f"S{t}_{i}", [0, 1], parents, rng.dirichlet([1, 1], [2] * len(parents)))
            d.add_utility(f"U{t}_{i}", [f"S{t}_{i}", f"D{t}"], rng.random((2, 2)))
        d.add_decision(f"D{t}", [0, 1], [f"S{t}_{i}" for i in range(variables)])
    return d


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_diagram_too_wide_for_any_table_gets_bounds(method):
    d = fully_observed(70, 2)
    result = idsolve.solve(d, method)
    assert result.status == "memory_limit"
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy))
    assert result.meu < result.upper_bound < 1.15 * result.meu


@pytest.mark.slow
def test_no_policy_to_value_is_an_error_with_the_width_and_memory():
    d = idsolve.InfluenceDiagram()
    names = [f"X{i}" for i in range(36)]
    for name in names:
        d.add_chance(name, [0, 1], table=[0.5, 0.5])
    evidence = {}
    for a, b in zip(*np.triu_indices(36, 1), strict=True):
        d.add_chance(f"E{a}_{b}", [0, 1], [names[a], names[b]], [[[0.9, 0.1], [0.2, 0.8]]] * 2)
        evidence[f"E{a}_{b}"] = 0
    d.add_decision("D", [0, 1])
    d.add_utility("U", ["D", "X0"], np.eye(2))
    with pytest.raises(idsolve.LimitError, match=r"over 35 variables and at least .* GB"):
        idsolve.solve(d, evidence=evidence, memory_limit=1e8, time_limit=None)
    with pytest.raises(idsolve.LimitError, match=r"evidence links too many variables.*memory\.$"):
        idsolve.solve(d, evidence=evidence, memory_limit=1e8, estimate=True)
