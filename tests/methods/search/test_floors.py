"""The point-based method's vectors and bounds shorten the search, and never change its answer."""

from dataclasses import replace

import numpy as np
import processes
import pytest
from definition import check_optimal
from internals import EVERYTHING, Eager, plan_with

from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import Method, Report, Run
from idsolve._methods.point_based import layout
from idsolve._methods.point_based.method import PointBased
from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._scheduler import Forecast

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


class AnyFloors(Method):
    """Floors near the upper bounds, of which many are too high."""

    name, waits_for = "any_floors", SearchSpace

    def start(self, solve):
        return Run(self.steps(solve.shared[SearchSpace].bounds))

    def steps(self, bounds):
        rng = np.random.default_rng(0)
        for depth in list(bounds.depths.values())[:-1]:
            upper = bounds.upper(depth)
            bounds.chain.set_floors(depth, upper + rng.normal(size=upper.shape))
        yield Forecast(1)


class Helper(Eager):
    """It goes first for so much work, and keeps its answer to itself."""

    def __init__(self, method, work):
        super().__init__(method)
        self.work = work

    def start(self, solve):
        run = super().start(solve)
        run.report, self.enough = Report, lambda space: run.spent > self.work
        return run


def searched(d, helper, evidence=None, order=None):
    def methods(problem):
        return [SearchMethod("graph", problem, replace(EVERYTHING, first_probe=0)), helper(problem)]

    return plan_with(d, methods, evidence, order).solve(evidence=evidence, threads=1)


def test_against_the_definition():
    solvers = {
        "any": lambda d, **options: searched(d, lambda p: Eager(AnyFloors(p)), **options),
        "points": lambda d, **options: searched(d, lambda p: Helper(PointBased(p), 1e6), **options),
    }
    assert sum(check_optimal(seed, solvers) for seed in range(100)) > 80


def test_the_bounds_and_then_the_vectors_each_save_nodes(monkeypatch):
    def solve(work):
        return [searched(d, lambda problem: Helper(PointBased(problem), work)) for d in diagrams]

    diagrams = [processes.sparse_process(6, 7, seed, readings=3).diagram() for seed in range(5)]
    alone, with_both = solve(-1), solve(3e7)
    monkeypatch.setattr(layout, "_FLOORS_PER_EDGE", 0)
    with_bounds = solve(3e7)
    nodes = [sum(result.stats.nodes for result in results) for results in (alone, with_bounds, with_both)]
    assert nodes[0] > nodes[1] > nodes[2]
    assert [result.meu for result in with_both] == pytest.approx([result.meu for result in alone], abs=1e-11)
