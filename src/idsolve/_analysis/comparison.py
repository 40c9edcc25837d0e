"""The first decision's actions set against each other over many scenarios."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from idsolve._analysis.first_decision import find_opening
from idsolve._analysis.history import plan_of
from idsolve._analysis.variants import redecided
from idsolve._analysis.wording import BEYOND_PRECISION
from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits, Status
from idsolve._model.case import Case, check_evidence
from idsolve._model.diagram import ancestral_part, with_tables
from idsolve._model.node import Floats, Label, listing
from idsolve._model.utilities import Magnitudes, inflated
from idsolve._policy.network import aligned
from idsolve._solving.plan import Plan
from idsolve._solving.precision import rounding_of
from idsolve._solving.scenarios.batch import Batch
from idsolve._solving.ties import Comparable
from idsolve._tolerances import LEAST_TIE, SEARCH_ERROR

_ENTRIES = 1 << 21  # Of the tables handed to the solver at a time.


@dataclass(frozen=True, eq=False)
class Standing:
    """A row per scenario and a column per action. The three parts of a value are kept apart, since the
    last two may be large enough to round away what tells the actions apart.
    """

    winners: NDArray[np.bool_]  # The actions that are best or tie for best.
    affected: Floats
    unaffected: Floats  # One per scenario.
    sure: float

    @property
    def values(self) -> Floats:
        return np.asarray(self.affected + (self.unaffected + self.sure)[:, np.newaxis])

    def rise_from(self, base: Standing) -> Floats:
        """In the maximum expected utility of each scenario, over that of the one in `base`."""
        return np.asarray(
            self.affected.max(axis=1) - base.affected.max() + (self.unaffected - base.unaffected)
        )


class Contest:
    """An action's value is the maximum expected utility if the first decision takes it in `situation`.

    The decision stays free in its other situations, so the best action's value is the diagram's own.
    """

    def __init__(self, case: Case, situation: Mapping[str, object] | None, limits: Limits) -> None:
        self.case, self.limits = case, limits
        self.decision: str | None = None
        self.situation: dict[str, Label] = {}
        self.actions: list[Label] = []
        self._comparable = Comparable.of(case)
        self._entrants: list[tuple[Plan, dict[str, Label]]] = []
        self._unaffected = self._plan_unaffected()
        self._within: Contest | None = None
        opening = find_opening(case, limits, 1)
        if opening is None:
            self._entrants.append((plan_of(self._comparable.case), case.evidence_labels()))
            return
        self.decision, states = opening.decision, opening.situations[0].states
        if situation is not None:
            given = check_evidence(case.planned, situation)
            if not given.keys() >= states.keys():
                raise ModelError(
                    f"{self.decision!r} sees {listing(states)}. Give each a state in `situation`."
                )
            states = {name: given[name] for name in states}
        self._look_within(opening.decision, states)
        self.situation = {name: case.planned[name].states[state] for name, state in states.items()}
        self._enter(opening.decision, states)

    def _plan_unaffected(self) -> Plan | None:
        case, sure = self.case, self._comparable.sure
        names = set(sure).difference(self._comparable.affected)
        if not names:
            return None
        part = ancestral_part(case.diagram, [*names, *case.evidence])
        part = with_tables(
            part, {name: np.asarray(part[name].table - np.array(sure[name])) for name in names}
        )
        return Plan(part, "auto", case.recall, tuple([name for name in case.decisions if name in part]))

    def _look_within(self, decision: str, states: Mapping[str, int]) -> None:
        """A situation may be too rare, or its stakes too low, to show in the value of the whole diagram."""
        case = self.case
        if states and case.recall == "perfect":
            idle = dict.fromkeys(case.decisions[: case.decisions.index(decision)], 0)  # They do not matter.
            within = Contest(replace(case, evidence={**idle, **case.evidence, **states}), None, self.limits)
            self._within = within if within.decision == decision else None

    def _enter(self, decision: str, states: Mapping[str, int]) -> None:
        case, node = self._comparable.case, self.case.planned[decision]
        parents = tuple(dict.fromkeys([*node.parents, *states]))
        shape = [len(case.planned[name].states) for name in (*parents, decision)]
        if not self.limits.fits(40 * np.prod(shape, dtype=float)):
            raise LimitError(f"{decision!r} sees too many variables for its actions to be compared.")
        allowed = np.ones(shape, bool)
        if node.allowed is not None:
            allowed &= aligned((*node.parents, decision), node.allowed, (*parents, decision))
        here = tuple([{**case.evidence, **states}.get(name, slice(None)) for name in parents])
        plan = plan_of(case)
        for action, label in enumerate(node.states):
            if not allowed[(*here, action)].all():
                continue
            self.actions.append(label)
            if not states:
                self._entrants.append((plan, {**case.evidence_labels(), decision: label}))
                continue
            only = allowed.copy()
            only[here] = np.arange(len(node.states)) == action
            diagram = redecided(case.planned, [replace(node, parents=parents, allowed=only)])
            self._entrants.append((plan_of(replace(case, planned=diagram)), case.evidence_labels()))

    def best_actions(self, winners: NDArray[np.bool_]) -> tuple[Label, ...]:
        """The labels for one row of `Standing.winners`."""
        return tuple([action for action, wins in zip(self.actions, winners, strict=False) if wins])

    def standing(self, tables: Callable[[slice], Mapping[str, Floats]], count: int, size: int) -> Standing:
        """`tables` makes some scenarios, of `size` numbers each.

        An action that leads to where a fixed one is not allowed is worth minus infinity.
        """
        shape, sure = (count, len(self._entrants)), math.fsum(self._comparable.sure.values())
        found = Standing(np.empty(shape, bool), np.empty(shape), np.empty(count), sure)
        start, step, most = 0, 1, max(_ENTRIES // size, 1)
        while start < count:
            part = slice(start, min(start + (most if self.limits.time_limit == np.inf else step), count))
            varied = tables(part)
            found.affected[part], found.winners[part] = self._compare(varied)
            found.unaffected[part] = self._unaffected_values(varied)
            start, step = part.stop, min(2 * step, most)
        return found

    def _compare(self, varied: Mapping[str, Floats]) -> tuple[Floats, NDArray[np.bool_]]:
        """Two actions tie if they are closer than their errors, which are a share of their stakes."""
        comparable = self._comparable
        tables = {
            name: (table - comparable.sure[name]) * (name in comparable.affected)
            if name in comparable.sure
            else table
            for name, table in varied.items()
        }
        values, share = self._solve(tables)
        own = dict(zip(comparable.affected, comparable.case.arrays(comparable.affected), strict=True))
        cancelling = Magnitudes.of([tables.get(name, own[name]) for name in own]).cancelling
        errors = share * np.abs(np.nan_to_num(values, neginf=0.0))  # The stakes are at least the value.
        winners = _ties(values, errors)
        rows = np.flatnonzero((_ties(values, errors + share * cancelling) != winners).any(axis=1))
        if len(rows):  # There the stakes decide, and inflating the utilities shows what they are.
            some = {name: np.broadcast_to(table, (len(rows), *table.shape)) for name, table in own.items()}
            some |= {name: table[rows] for name, table in tables.items()}
            raised = self._solve(some | inflated({name: some[name] for name in own}, 2 * share))[0]
            rises = np.subtract(raised, values[rows], where=raised > -np.inf, out=np.zeros_like(raised))
            winners[rows] = _ties(values[rows], np.maximum(rises, errors[rows]))
        rows = np.flatnonzero(winners.sum(axis=1) > 1)
        if len(rows) and self._within is not None and self._within.actions == self.actions:
            with contextlib.suppress(ModelError):  # The situation may be impossible.
                winners[rows] = self._within._compare({name: table[rows] for name, table in varied.items()})[
                    1
                ]
        return values, winners

    def _solve(self, tables: Mapping[str, Floats]) -> tuple[Floats, float]:
        """The actions' values, and their error as a share of the stakes."""
        batches = [self._batch(plan, tables, evidence) for plan, evidence in self._entrants]
        values = np.stack([np.nan_to_num(batch.meu, nan=-np.inf) for batch in batches], axis=1)
        for scenario in np.flatnonzero(np.isinf(values).all(axis=1))[:1].tolist():
            raise ModelError(f"With other numbers for {listing(tables)}: {batches[0].errors[scenario]}")
        plan, evidence = self._entrants[0]
        searched = any(
            e.method not in (None, "jointree") for batch in batches for e in batch._answers.endings
        )
        rounding = rounding_of(plan._solver(frozenset(evidence)).problem)
        return values, max(rounding + SEARCH_ERROR * searched, LEAST_TIE)

    def _unaffected_values(self, varied: Mapping[str, Floats]) -> Floats | float:
        plan, sure, evidence = self._unaffected, self._comparable.sure, self.case.evidence_labels()
        if plan is None:
            return 0.0
        tables = {
            name: table - sure.get(name, 0.0) for name, table in varied.items() if name in plan._diagram
        }
        if not tables:  # One scenario of the planned numbers stands for all.
            name = next(name for name in sure if name in plan._diagram)
            tables[name] = np.asarray(plan._diagram[name].table)[np.newaxis]
        return self._batch(plan, tables, evidence).meu

    def _batch(self, plan: Plan, tables: Mapping[str, Floats], evidence: Mapping[str, Label]) -> Batch:
        limits, count = self.limits, len(next(iter(tables.values())))
        limits.check()
        batch = plan.solve_batch(
            tables,
            evidence,
            threads=limits.threads,
            errors="mark",
            time_limit=None if limits.time_limit == np.inf else max(limits.remaining, 0) / count,
            memory_limit=None if limits.memory_limit == np.inf else limits.memory_limit,
        )
        stopped = set(batch.status.tolist()) - {Status.OPTIMAL, "error"}
        if Status.PRECISION_LIMIT in stopped:
            raise LimitError(f"The actions cannot be compared. {BEYOND_PRECISION}")
        if stopped or any(isinstance(error, LimitError) for error in batch._answers.errors.values()):
            raise LimitError("The diagram is too large to be solved exactly for so many other numbers.")
        return batch


def _ties(values: Floats, errors: Floats) -> NDArray[np.bool_]:
    """In each row, the values that are within their own error and the best one's of the best."""
    best = values.argmax(axis=1, keepdims=True)
    behind = np.take_along_axis(values, best, axis=1) - values
    return np.asarray(behind <= errors + np.take_along_axis(errors, best, axis=1))
