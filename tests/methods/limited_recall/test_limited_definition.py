"""Limited recall against a search over all strategies."""

import math

import limids
import oracle
import pytest

import idsolve
from idsolve._methods.limited_recall.branch_and_bound import RelaxedDiagram
from idsolve._methods.limited_recall.proof import Proof


def check_optimal(d, evidence):
    """Returns the value, which is not finite where the case has no answer."""
    expected = limids.best_value(d, evidence)
    if not math.isfinite(expected):
        with pytest.raises(idsolve.ModelError, match="impossible" if math.isnan(expected) else "not allowed"):
            idsolve.solve(d, recall="limited", evidence=evidence)
        return expected
    result = idsolve.solve(d, recall="limited", evidence=evidence)
    assert (result.status, result.upper_bound) == ("optimal", result.meu)
    assert abs(result.meu - expected) <= oracle.tolerance(d)
    # The oracle shows the policy each decision's parents and nothing else.
    worth = oracle.policy_value(d, result.policy, evidence, recall="limited")
    assert abs(worth - expected) <= oracle.tolerance(d)
    return expected


def test_values_and_policies_match_a_search_over_all_strategies():
    answered = forgetful = 0
    for seed in range(700):
        print("seed", seed)
        d, evidence = limids.case(seed)
        value = check_optimal(d, evidence)
        answered += math.isfinite(value)
        forgetful += -math.inf < value < oracle.best_value(d, evidence) - 1e-6
    assert answered >= 600
    assert 3 * forgetful >= answered


@pytest.mark.parametrize("method", ["branch-and-bound", "multiple policy updating", "tightest bound"])
def test_each_method_finds_and_proves_the_optimum_alone(method, monkeypatch):
    """On diagrams this small, the first method to take a turn would leave the others nothing to do."""
    every, used = Proof._rivals, []
    position = {"branch-and-bound": 0, "multiple policy updating": 1, "tightest bound": -1}[method]

    def only_one(proof):
        methods = every(proof)
        applies = len(methods) > 2 if position == -1 else not (position and proof.strategy.part.penalised)
        used.append(applies)
        return [methods[position if applies else 0]]

    monkeypatch.setattr(Proof, "_rivals", only_one)
    monkeypatch.setattr(RelaxedDiagram, "climb", RelaxedDiagram.offer)
    for seed in range(1000, 1050):
        print("seed", seed)
        check_optimal(*limids.case(seed))
        check_optimal(limids.team(seed), None)
        check_optimal(limids.chain(seed, stages=4, states=2 + seed % 2), None)
    assert sum(used) >= 30
