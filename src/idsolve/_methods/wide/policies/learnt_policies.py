"""Two members of the portfolio that learn a policy by simulation: one estimates, and one values exactly."""

import math
from collections.abc import Iterable, Sequence

from idsolve._errors import LimitError
from idsolve._methods.interface import NoRoom
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.policies.blind_policy import LeastValuation
from idsolve._methods.wide.policies.estimates import Estimator
from idsolve._methods.wide.policies.policy_iteration import PolicyIteration
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.stages import PER_TABLE
from idsolve._methods.wide.valuation import plan_valuation, with_rules
from idsolve._policy.controller import Controller, Rule
from idsolve._policy.joint_rule import JointRule
from idsolve._scheduler import WORK_PER_SECOND, Forecast, Steps

_IDLE_ROUNDS = 2  # Learning ends after so many rounds in a row without a gain...
_ENOUGH_RUNS = 40_000  # ...once a round has so many runs, or as many as fit.
_LEAST_GAIN = 0.25  # Standard errors of the estimate.
_SHARE_OF_GAP = 0.01  # After a round that closes less, it has no claim to the time of other methods.
_FEW_ROWS = 1 << 12  # A joint rule with no more is handed over as plain tables, which any release can read.

_FIRST_ROWS, _MOST_ROWS = 4, 1 << 12  # Of the tables that are valued exactly. They grow round by round.
_LARGEST_RULE = 1 << 22  # Rows. A rule must read all that its `allowed` tables do, which may be more.
_VALUATION_SHARE = 0.25  # Of the time on all threads, for one exact value.
_PLANNING_AHEAD = 8  # The next valuation waits until learning has had an eighth of the work of the last.


class _Learning:
    """Policy iteration, and how good its policies have been on the runs that they are compared by."""

    def __init__(self, run: LastResortRun) -> None:
        self._run, self.learner, self.estimator = run, PolicyIteration(run.player), Estimator(run.player)
        self.best, self.error, self._last_gain = -math.inf, 0.0, 0

    def begin(self) -> Steps:
        yield Forecast(PER_TABLE * len(self._run.player.columns))
        yield from self.learner.begin()
        self._run.solve.shared.setdefault(PolicyIteration, self.learner)

    def is_better(self) -> Working[bool]:
        mean, error = yield from self.estimator.compare(self.learner.policy)
        gain, gap = mean - self.best, self._run.limits.upper_bound - mean
        self._run.is_gaining = gain > max(_LEAST_GAIN * error, _SHARE_OF_GAP * gap)
        if gain > _LEAST_GAIN * error:
            self._last_gain = self.learner.rounds
        if is_better := mean > self.best:
            self.best, self.error = mean, error
        return is_better

    def go_back(self, best: float) -> None:
        """Forget the policies that were better than this."""
        self.best, self._last_gain = best, self.learner.rounds

    def goes_on(self) -> bool:
        """Where learning has stalled, it begins again from the next start, if that could matter."""
        learner = self.learner
        if learner.rounds - self._last_gain < _IDLE_ROUNDS or learner.runs < min(
            _ENOUGH_RUNS, learner.most_runs
        ):
            return True
        self._last_gain = 0
        return learner.start_again()


def _controller(joints: Iterable[JointRule]) -> Controller:
    """A plain table cannot mind what is allowed after another action at one of the stage's decisions."""
    rules: dict[str, Rule] = {}
    for joint in joints:
        is_free = not any(v in joint.start for scope, _ in joint.start.values() for v in scope)
        rules |= joint.tables if is_free and joint.rows <= _FEW_ROWS else joint.rules()
    return Controller(rules)


class Rollouts(LastResort):
    """If an estimate is allowed: a policy that reads all that helps, and whose value is simulated."""

    name = "rollouts"

    def rests(self, run: LastResortRun) -> bool:
        return not run.limits.estimate

    def steps(self, run: LastResortRun) -> Steps:
        utilities = run.player.stages.utilities
        if any(name in self.problem.ids and table.any() for name, (_, table) in utilities.items()):
            raise NoRoom("Simulation cannot show that the fixed actions are always allowed. Fix fewer.")
        learning = _Learning(run)
        learner = learning.learner
        yield from learning.begin()
        while True:
            if (yield from learning.is_better()):
                estimate = yield from learning.estimator.estimate(learner, learning.best, learning.error)
                run.estimate, run.controller = estimate, _controller(learner.rules)
                yield Forecast(PER_TABLE * (1 + len(self.problem.decisions)))
            run.has_answered |= learner.rounds > 0
            if not learning.goes_on():
                return
            yield from learner.improve()


class RuleTables(LastResort):
    """A table for each decision, over as many of its most useful variables as can be valued exactly."""

    name, waits_for = "rule_tables", LeastValuation

    def is_urgent(self, run: LastResortRun) -> bool:
        return run.value == -math.inf and not run.limits.estimate

    def rests(self, run: LastResortRun) -> bool:
        """The first policy comes sooner from the others."""
        return run.solve.leader is None

    def steps(self, run: LastResortRun) -> Steps:
        limits, work = run.limits, run.solve.shared[LeastValuation].work
        allowed = min(_VALUATION_SHARE * limits.time_limit * limits.threads * WORK_PER_SECOND, run.allowance)
        if work > allowed:
            return
        learning, rows, most_rows = _Learning(run), _FIRST_ROWS, _MOST_ROWS
        yield from learning.begin()
        valued, spent, goes_on, rules = -math.inf, run.spent, True, list[JointRule]()
        while goes_on and rows:
            yield from learning.learner.improve(rows)
            if (yield from learning.is_better()):
                rules = list(learning.learner.rules)
            goes_on = learning.goes_on()
            if learning.best > valued and (not goes_on or _PLANNING_AHEAD * (run.spent - spent) >= work):
                try:
                    work = yield from self._value(run, rules, allowed)
                except LimitError:
                    rows = most_rows = rows // 2
                    learning.go_back(valued)
                    goes_on = True
                    continue
                valued, spent = learning.best, run.spent
            if learning.best == valued:  # The work grows with the rows at least, and often with their square.
                rows = min(rows * max([n for n in (1, 2, 4) if n == 1 or n * n * work <= allowed]), most_rows)

    def _value(self, run: LastResortRun, joints: Sequence[JointRule], allowed: float) -> Working[float]:
        """Keep the policy if it is the best so far. Returns the work, or raises if that is not `allowed`."""
        case, limits = run.solve.case, run.limits
        if any(joint.rows > _LARGEST_RULE or not limits.fits(8 * joint.rows) for joint in joints):
            raise LimitError
        rules = {name: rule for joint in joints for name, rule in joint.tables.items()}
        problem, sources, actions = with_rules(self.problem, case.arrays(self.problem.sources), rules)
        valuation = yield from run.planning(lambda: plan_valuation(problem, limits, run.effort))
        if valuation.work > allowed:
            raise LimitError
        yield Forecast(0, valuation.work)
        value = valuation.of(sources, dict(problem.values(case.evidence)) | actions, case, limits)
        if value > run.value:
            run.value, run.controller = value, _controller(joints)
        yield Forecast(valuation.work)
        return valuation.work
