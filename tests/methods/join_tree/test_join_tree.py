"""The join tree where memory is short."""

import math
import tracemalloc

import pytest
from definition import check_optimal
from internals import plan_with

import idsolve
from idsolve._methods.join_tree import method as join_tree
from idsolve._methods.join_tree.conditioning import Conditioned
from idsolve._methods.join_tree.program import plan_join_tree
from idsolve.examples import maze, pig_farm

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def test_a_join_tree_is_refused_before_it_is_allocated():
    tracemalloc.start()
    with pytest.raises(idsolve.LimitError, match=r"width 22, memory \d+ MB"):
        idsolve.solve(maze("a", 4), "jointree", memory_limit=20e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    with pytest.raises(idsolve.LimitError, match="at least"):
        idsolve.solve(pig_farm(100), "jointree")


def test_a_join_tree_that_does_not_fit_is_conditioned(monkeypatch):
    monkeypatch.setattr("idsolve._methods.search.branch_and_bound._SLOWEST_NODE", -1)
    d = maze("a", 3)
    result = idsolve.solve(d, memory_limit=3e6)
    assert (result.status, result.meu) == ("optimal", pytest.approx(0.209738712125, abs=1e-11))
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy), abs=1e-11)
    with pytest.raises(idsolve.LimitError):
        idsolve.solve(d, "jointree", memory_limit=3e6)


def test_conditioning_matches_the_definition(monkeypatch):
    def solve(d, evidence, order):
        def on_the_first_variables(problem, whole, limits):
            first = tuple(problem.timeline()[: 1 + len(d) % 5])
            tree = plan_join_tree(problem, [v for v in whole.order if v not in first], conditioned=first)
            return Conditioned(tree, first, math.prod(problem.sizes[v] for v in first))

        monkeypatch.setattr(join_tree, "condition", on_the_first_variables)
        plan = plan_with(d, lambda problem: [join_tree.JoinTreeMethod(problem, True)], evidence, order)
        return plan.solve(evidence=evidence, threads=2)

    assert sum(check_optimal(seed, {"conditioned": solve}) for seed in range(3000, 3200)) >= 175
