"""The private half of a plan: keeps a portfolio for each set of evidence variables, and makes results."""

import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from idsolve._errors import LimitError, warn
from idsolve._limits import OUT_OF_MEMORY, Limits, Status, Stop
from idsolve._model.case import Case, check_evidence, check_evidence_variables, check_tables
from idsolve._model.diagram import InfluenceDiagram
from idsolve._policy.policy import Policy
from idsolve._programs.routine import Underflow
from idsolve._solving.portfolio import WITHOUT_LAST_RESORTS, Portfolio
from idsolve._solving.precision import CheckedSolver
from idsolve._solving.race import Outcome
from idsolve._solving.replanning import Replanner
from idsolve._solving.result import Interrupted, Result, Stats
from idsolve._solving.ties import Solve


class Engine:
    """`Plan` derives from this, so every member is private."""

    def __init__(
        self, diagram: InfluenceDiagram, method: str, recall: str, decisions: tuple[str, ...]
    ) -> None:
        self._diagram, self._method, self._recall, self._decisions = diagram, method, recall, decisions
        self._solvers: dict[frozenset[str], CheckedSolver] = {}
        self._batch_programs: dict[object, Any] = {}  # What batches have planned, for the next batch.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._diagram, self._method, self._recall, self._decisions)

    def _case(self, tables: Mapping[str, object] | None, evidence: Mapping[str, object] | None) -> Case:
        states = check_evidence(self._diagram, evidence)
        return Case(self._diagram, self._decisions, self._recall, states, check_tables(self._diagram, tables))

    def _solver(self, evidence: frozenset[str] = frozenset()) -> CheckedSolver:
        if evidence not in self._solvers:
            check_evidence_variables(self._diagram, evidence)
            self._add_solver(evidence)
        return self._solvers[evidence]

    def _add_solver(self, evidence: frozenset[str]) -> None:
        portfolio = Portfolio(self._diagram, self._method, self._recall, self._decisions, evidence)
        self._solvers.setdefault(evidence, CheckedSolver(portfolio))

    def _run(self, case: Case, limits: Limits) -> Result:
        variables = frozenset(case.evidence)
        solver = self._solvers.get(variables)
        try:
            if solver is not None and solver.portfolio.instant and limits.memory_limit == math.inf:
                outcome = solver.solve(case, limits)  # Too short to need a handler for Ctrl-C.
            else:
                with limits.running():
                    outcome = self._solver(variables).solve(case, limits)
        except Stop as stop:
            if stop.status is Status.INTERRUPTED:
                raise Interrupted() from None
            raise self._with_remedy(stop.as_error(), limits) from None
        except Underflow:
            raise
        except LimitError as error:
            raise self._with_remedy(error, limits) from None
        except MemoryError:
            raise LimitError(OUT_OF_MEMORY) from None
        result = _result(case, outcome, limits)
        if limits.interrupted:
            raise Interrupted(result)
        return result

    def _with_remedy(self, error: LimitError, limits: Limits) -> LimitError:
        if limits.estimate is False and self._method not in WITHOUT_LAST_RESORTS:
            return LimitError(f"{error} With estimate=True, a policy's value may be simulated instead.")
        return error


def _result(case: Case, outcome: Outcome, limits: Limits) -> Result:
    optimal, value = outcome.status is Status.OPTIMAL, outcome.value
    replanner = Replanner(case, prepare, outcome.values) if optimal else None
    policy = Policy(case, outcome.controller, replanner, outcome.error, outcome.estimate is not None)
    bound = value if optimal else max(outcome.upper_bound, value)
    if limits.progress is not None:
        limits.lower_bound = limits.lower_bound if outcome.estimate else value
        limits.upper_bound, limits.nodes = bound, outcome.counts[0]
        limits.report()
    seconds = perf_counter() - limits.started
    methods = limits.method_seconds
    methods.setdefault(outcome.method, 0.0 if methods else seconds)
    stats = Stats(seconds, *outcome.counts, policy, methods)
    rest = limits.unaffected + 0.0  # Never -0.0.
    error = outcome.estimate.standard_error if outcome.estimate else 0.0
    if outcome.estimate and outcome.estimate.warning:
        warn(outcome.estimate.warning)
    figures = value + rest, bound + rest, outcome.status, outcome.method
    return Result(*figures, policy, stats, (value, bound), standard_error=error)


def prepare(case: Case) -> Solve:
    """Plans for a case whose evidence is a history, and for others like it."""
    prepared, known = Engine(case.planned, "auto", case.recall, case.decisions), frozenset(case.evidence)
    # Unchecked: a decision that reaches the history only through a one-state node is not in it.
    prepared._add_solver(known)
    return prepared._run
