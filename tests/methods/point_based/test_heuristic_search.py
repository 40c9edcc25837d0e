"""The trials give true bounds wherever they are stopped."""

from dataclasses import replace

import pytest
from definition import answerable_cases, check_bounds
from internals import EVERYTHING, Eager, plan_with

from idsolve._limits import Status, Stop
from idsolve._methods.point_based.method import PointBased
from idsolve._methods.search.branch_and_bound import SearchMethod

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.mark.slow
def test_the_anytime_bounds_are_true_and_meet():
    steps = {}

    class OnlyTrials(Eager):
        def start(self, solve):
            def some_steps():
                for _ in zip(range(steps["count"]), trials, strict=False):
                    pass
                raise Stop(Status.TIME_LIMIT)
                yield

            run = super().start(solve)
            trials, run._steps = run._steps, some_steps()
            return run

    def methods(problem):
        return [
            SearchMethod("graph", problem, replace(EVERYTHING, first_probe=0)),
            OnlyTrials(PointBased(problem)),
        ]

    unfinished = 0
    for seed, d, options in answerable_cases(range(150)):
        for steps["count"] in (seed % 7, 3000):
            result = plan_with(d, methods, **options).solve(evidence=options["evidence"])
            check_bounds(d, result, options, seed)
            unfinished += result.status == "time_limit"
        assert result.upper_bound - result.meu <= 1e-9, seed
    assert unfinished > 15
