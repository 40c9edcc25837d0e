"""A policy and true bounds where no exact method fits."""

import numpy as np
import pytest
from definition import answerable_cases, check_bounds
from internals import plan_with

import idsolve
from idsolve._methods.wide import method as wide
from idsolve._methods.wide import valuation

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.mark.parametrize("largest", [1, 4, 16, 4096])
@pytest.mark.parametrize("scheme", valuation.SCHEMES)
def test_split_cliques_and_a_blind_policy_give_true_bounds(monkeypatch, largest, scheme):
    monkeypatch.setattr(valuation, "SCHEMES", [scheme])
    monkeypatch.setattr(wide, "_TABLE_SIZES", [largest])
    for seed, d, options in answerable_cases(range(largest, largest + 50)):
        plan = plan_with(d, lambda problem: [wide.Wide(problem)], **options)
        check_bounds(d, plan.solve(evidence=options["evidence"]), options, seed)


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


@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_diagram_too_wide_for_any_table_gets_bounds(method):
    d = fully_observed(70, 2)
    result = idsolve.solve(d, method)
    assert result.status == "memory_limit"
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy))
    assert (
        result.meu < result.upper_bound < sum(n.table.max() for n in d.nodes.values() if n.kind == "utility")
    )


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
    with pytest.raises(idsolve.LimitError, match=r"over 36 variables and about .* TB"):
        idsolve.solve(d, evidence=evidence, memory_limit=1e8, time_limit=None)
