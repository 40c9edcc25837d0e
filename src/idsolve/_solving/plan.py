"""The three doors: solve now, plan only, and reuse a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

from idsolve._errors import LimitError, ModelError, warn
from idsolve._limits import Limits, Progress, Status, Stop
from idsolve._methods.interface import Outcome, Solver
from idsolve._methods.join_tree.program import JoinTree
from idsolve._methods.search.refinements import Refinements
from idsolve._model.case import Case, check_evidence, check_evidence_variables, check_tables
from idsolve._model.diagram import InfluenceDiagram, warn_if_no_utility
from idsolve._model.node import listing, suggest
from idsolve._model.order import decision_order, order_is_open
from idsolve._model.utilities import affected_utilities
from idsolve._planning.clique_tree import strong_join_tree
from idsolve._planning.information_sets import information_sets
from idsolve._planning.problem import Problem, reduce_diagram
from idsolve._planning.solubility import reduce_limid
from idsolve._planning.triangulation import TooWide
from idsolve._planning.unaffected import split_off_unaffected
from idsolve._planning.upper_bound import upper_bound_diagram, upper_bound_join_tree
from idsolve._policy.policy import Policy
from idsolve._solving.limited import LimitedRecall
from idsolve._solving.perfect import PerfectRecall
from idsolve._solving.precision import CheckedSolver
from idsolve._solving.programs import Programs
from idsolve._solving.replanning import Replanner
from idsolve._solving.result import Interrupted, Result, Stats
from idsolve._solving.scenarios.batch import Batch
from idsolve._solving.scenarios.lanes import LaneProgram
from idsolve._solving.scenarios.runner import Settings
from idsolve._solving.scenarios.solving import marks_errors, solve_batch
from idsolve._solving.ties import Solve

METHODS = ("auto", "jointree", "exhaustive", "dfbnb", "graph")
RECALLS = ("perfect", "limited")


class Plan:
    """A diagram's structure, worked out once and ready to be solved with any numbers. Made by `plan`.

    A plan keeps its own copy of the diagram, and may be used from several threads at once.
    """

    def __init__(
        self, diagram: InfluenceDiagram, method: str, recall: str, decisions: tuple[str, ...]
    ) -> None:
        self._diagram, self._method, self._recall, self._decisions = diagram, method, recall, decisions
        self._solvers: dict[frozenset[str], Solver] = {}
        self._checked: dict[frozenset[str], CheckedSolver] = {}
        self._unaffected_trees: dict[Problem, JoinTree] = {}
        self._lane_programs: dict[object, LaneProgram] = {}

    def solve(
        self,
        tables: Mapping[str, object] | None = None,
        evidence: Mapping[str, object] | None = None,
        *,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        gap: float = 0.0,
        threads: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Result:
        """Solve, with `tables` in place of those nodes' own. The other arguments are as in `solve`."""
        limits = Limits(time_limit, memory_limit, gap, threads, progress)
        return self._run(self._case(tables, evidence), limits)

    def solve_batch(
        self,
        tables: Mapping[str, object] | None = None,
        evidence: Mapping[str, object] | None = None,
        *,
        threads: int | None = None,
        executor: object = None,
        errors: str = "raise",
        time_limit: float | None = None,
        memory_limit: float | None = None,
        gap: float = 0.0,
    ) -> Batch:
        """Solve many scenarios. Each array in `tables` has a leading scenario axis.

        A node in `evidence` has one state for all scenarios, or one for each, with None where it is
        not observed. The limits apply to each scenario. `errors="mark"` gives a bad scenario the
        status "error" and solves the rest. `executor` is a `concurrent.futures.Executor` or a Dask
        client; with it, `threads` is the number inside each of its tasks, by default one.
        """
        limits = Limits(time_limit, memory_limit, gap, threads)
        threads = 1 if threads is None and executor is not None else limits.threads
        settings = Settings(time_limit, memory_limit, gap, threads, marks_errors(errors))
        return solve_batch(self, tables, evidence, settings, executor)

    def information_sets(self, *, by: str = "count") -> dict[str, tuple[str, ...]]:
        """Each decision's sufficient information set, smallest `by` "count" of variables or by "weight".

        Like the other views of the structure, this is for perfect recall and no evidence.
        """
        programs = self._programs(by)
        return information_sets(programs.problem, programs.staging(Limits()), self._decisions)

    def upper_bound_diagram(self, *, by: str = "count") -> InfluenceDiagram:
        """The easier diagram in which each decision sees its sufficient information set."""
        return upper_bound_diagram(self._diagram, self.information_sets(by=by))

    def join_tree(self, *, upper_bound: bool = False, by: str = "count") -> Any:
        """The strong join tree of the diagram, or of its upper-bound diagram, as a `networkx.Graph`.

        Its nodes are frozensets of names, `graph["root"]` is the strong root, and each edge has a
        `separator`. Raises `LimitError` for a tree too wide for any machine.
        """
        programs = self._programs(by)
        try:
            if upper_bound:
                return upper_bound_join_tree(programs.problem, programs.staging(Limits()))
            solver = self._solvers.get(frozenset())
            if isinstance(solver, PerfectRecall) and solver.problem.unaffected is None:
                programs = solver.programs
            tree = programs.join_tree(Limits())
            if isinstance(tree, TooWide):
                raise tree
            return strong_join_tree(programs.problem, tree.order)
        except TooWide as refusal:
            raise LimitError(f"The join tree has cliques of {refusal.width} variables or more.") from None

    def _programs(self, by: str) -> Programs:
        _check_choice("measure of size", by, ("count", "weight"))
        problem = reduce_diagram(self._diagram, self._decisions, frozenset())
        return Programs(problem, Refinements(by_weight=by == "weight"))

    def __str__(self) -> str:
        return "\n".join([f"Plan for {self._diagram!r}, {self._recall} recall", *self._solver().describe()])

    def __repr__(self) -> str:
        return f"<Plan for {self._diagram!r}, method {self._method!r}, {self._recall} recall>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self._diagram, self._method, self._recall, self._decisions)

    def _case(self, tables: Mapping[str, object] | None, evidence: Mapping[str, object] | None) -> Case:
        states = check_evidence(self._diagram, evidence)
        return Case(self._diagram, self._decisions, self._recall, states, check_tables(self._diagram, tables))

    def _solver(self, evidence: frozenset[str] = frozenset()) -> Solver:
        solver = self._solvers.get(evidence)
        if solver is None:
            check_evidence_variables(self._diagram, evidence)
            solver = self._solvers.setdefault(evidence, self._new_solver(evidence))
        return solver

    def _new_solver(self, evidence: frozenset[str]) -> Solver:
        affected = set(affected_utilities(self._diagram, evidence))
        if self._recall == "limited":
            limid = reduce_limid(self._diagram, self._decisions, evidence)
            return LimitedRecall(replace(limid, problem=split_off_unaffected(limid.problem, affected)))
        problem = reduce_diagram(self._diagram, self._decisions, evidence)
        return PerfectRecall(split_off_unaffected(problem, affected), self._method)

    def _run(self, case: Case, limits: Limits) -> Result:
        variables = frozenset(case.evidence)
        checked = self._checked.get(variables)
        try:
            if checked is not None and checked.solver.instant and limits.memory_limit == math.inf:
                outcome = checked.solve(case, limits)
            else:
                with limits.running():
                    if checked is None:
                        checked = CheckedSolver(self._solver(variables))
                    outcome = self._checked.setdefault(variables, checked).solve(case, limits)
        except Stop as stop:
            raise (Interrupted() if stop.status is Status.INTERRUPTED else stop.as_error()) from None
        except MemoryError:
            raise LimitError(
                "The system ran out of memory. Set a `memory_limit` below what is free."
            ) from None
        result = _result(case, outcome, limits)
        if limits.interrupted:
            raise Interrupted(result)
        return result


def _result(case: Case, outcome: Outcome, limits: Limits) -> Result:
    optimal, value = outcome.status is Status.OPTIMAL, outcome.value
    replanner = Replanner(case, prepare, outcome.values) if optimal else None
    policy = Policy(case, outcome.controller, replanner, outcome.error)
    bound = value if optimal else max(outcome.upper_bound, value)
    if limits.progress is not None:
        limits.lower_bound, limits.upper_bound, limits.nodes = value, bound, outcome.nodes
        limits.report()
    seconds = perf_counter() - limits.started
    stats = Stats(seconds, outcome.nodes, outcome.bound_prunes, outcome.zero_prunes, policy)
    rest = limits.unaffected + 0.0  # Never -0.0.
    return Result(value + rest, bound + rest, outcome.status, outcome.method, policy, stats, (value, bound))


def prepare(case: Case) -> Solve:
    """Plans for a case whose evidence is a history, and for others like it."""
    prepared, known = Plan(case.planned, "auto", case.recall, case.decisions), frozenset(case.evidence)
    # Unchecked: a decision that reaches the history only through a one-state node is not in it.
    prepared._solvers[known] = prepared._new_solver(known)
    return prepared._run


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ModelError(f"There is no {name} {value!r}. {suggest(str(value), choices)}")


def plan(
    diagram: InfluenceDiagram,
    method: str = "auto",
    recall: str = "perfect",
    order: Sequence[str] | None = None,
) -> Plan:
    """Prepare a diagram for being solved many times. Printing the plan shows its widths and memory.

    Each program is worked out when it is first needed, under that solve's limits, and then kept.
    """
    if not isinstance(diagram, InfluenceDiagram):
        raise ModelError("Pass an InfluenceDiagram. To solve a file, open it with idsolve.read(path).")
    _check_choice("method", method, METHODS)
    _check_choice("recall", recall, RECALLS)
    if recall == "limited" and method != "auto":
        raise ModelError(
            f"The method {method!r} needs perfect recall. With recall='limited', leave the method at 'auto'."
        )
    decisions = decision_order(diagram, order)
    warn_if_no_utility(diagram)
    if order is None and recall == "perfect" and order_is_open(diagram, decisions):
        warn(
            f"The arcs leave the order of the decisions open; using {listing(decisions)}. "
            "Give order=[...] (--order on the command line) to choose."
        )
    return Plan(diagram.copy(), method, recall, decisions)


def solve(
    diagram: InfluenceDiagram,
    method: str = "auto",
    recall: str = "perfect",
    evidence: Mapping[str, object] | None = None,
    order: Sequence[str] | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    gap: float = 0.0,
    threads: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Find the policy of maximum expected utility.

    `evidence` is known from the start, and on a decision it fixes the action. `time_limit` is in
    seconds, `memory_limit` in bytes and `gap` in units of utility; on reaching one, the result holds
    the best policy found and an upper bound. `threads` defaults to all cores.
    """
    limits = Limits(time_limit, memory_limit, gap, threads, progress)
    prepared = plan(diagram, method, recall, order)
    return prepared._run(prepared._case(None, evidence), limits)
