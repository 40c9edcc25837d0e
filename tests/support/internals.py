"""Ways into the solver that only tests need."""

import idsolve
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.search import branch_and_bound as driver
from idsolve._solving.perfect import PerfectRecall


def refined_plan(d, refinements, evidence=None, order=None, method="graph"):
    plan = idsolve.plan(d, method, order=order)
    variables = frozenset(evidence or ())
    plan._solvers[variables] = PerfectRecall(plan._solver(variables).problem, method, refinements)
    return plan


def solve_refined(d, refinements, evidence=None, order=None, **limits):
    return refined_plan(d, refinements, evidence, order).solve(evidence=evidence, **limits)


class Countdown(Limits):
    """Time runs out at a given look at the clock, whatever the machine's speed."""

    def __init__(self, looks, status=Status.TIME_LIMIT, threads=1):
        super().__init__(threads=threads)
        self.looks, self.status = looks, status

    def check(self):
        self.looks -= 1
        if self.looks < 0:
            self.interrupted = self.status is Status.INTERRUPTED
            raise Stop(self.status, "time is up")


def in_tiny_slices(monkeypatch, work=60):
    """Make the search look at the limits after every node or two."""
    monkeypatch.setattr(driver, "SLICE", work)
    monkeypatch.setattr(driver, "_MERGING_TRIAL", 5 * work)
