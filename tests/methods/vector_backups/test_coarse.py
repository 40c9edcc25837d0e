"""Coarse pruning gives a policy with its true value, and a true bound."""

import oracle
import processes
import pytest
import staged
from internals import Eager, Switches, plan_with

import idsolve
from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._methods.vector_backups.coarse import CoarseBackups

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def coarsely(d, gap):
    def methods(problem):
        return [SearchMethod("graph", problem, Switches(first_probe=1)), Eager(CoarseBackups(problem))]

    return plan_with(d, methods).solve(gap=gap)


def test_the_optimum_lies_between_the_bounds():
    winners = []
    for seed in range(100, 130):
        d, gap = staged.any_arcs(seed, 4), [3, 0.3, 1e-3][seed % 3]
        result, best, slack = coarsely(d, gap), idsolve.solve(d, "jointree").meu, oracle.tolerance(d)
        assert result.meu - slack <= best <= result.upper_bound + slack, seed
        assert result.upper_bound - result.meu <= gap, seed
        assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=slack), seed
        winners.append(result.method)
    assert winners.count("coarse_pruning") > 10


def test_a_wide_gap_gives_up_value_and_the_bound_says_so():
    result = coarsely(processes.maintenance(40).diagram(), 60)
    assert result.meu + 1e-3 < 234.206246030 <= result.upper_bound <= result.meu + 60


def test_a_gap_is_reached_where_the_exact_sets_explode():
    d = processes.random_process(3, 60, 0).diagram()
    result = idsolve.solve(d, gap=0.05)
    assert result.status == "gap_limit" and result.meu <= -39.09184 <= result.upper_bound
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-9)
