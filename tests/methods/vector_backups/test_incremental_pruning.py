"""Backups that reach the first stage give the optimum by themselves."""

import pytest
from definition import check_optimal
from internals import Eager, Switches, plan_with

from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._methods.vector_backups.method import VectorBackups

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def test_incremental_pruning_matches_the_definition_without_the_search():
    def solve(d, evidence, order):
        def methods(problem):
            return [SearchMethod("graph", problem, Switches(first_probe=1)), Eager(VectorBackups(problem))]

        result = plan_with(d, methods, evidence, order).solve(evidence=evidence)
        winners.append(result.method)
        return result

    winners = []
    assert sum(check_optimal(seed, {"vectors": solve}) for seed in range(2200, 2350)) >= 130
    assert winners.count("incremental_pruning") > 50
