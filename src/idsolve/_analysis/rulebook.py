"""A policy as a few rules, each with all the decisions that follow it.

Decisions share a rule if they have the same actions, read corresponding variables, and act alike in every
case that occurs at more than one of them. Variables correspond if they have the same states and come to be
known equally long before their decisions, or if they are one and the same. Names play no part.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from idsolve._analysis.budget import GIVING_UP, with_time
from idsolve._analysis.clauses import Clause, Row, clauses_of
from idsolve._analysis.decision_tables import DecisionTable, TableFinder
from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._policy.inference import Inference
from idsolve._policy.policy import Policy

_MOST_ROWS = 20_000  # A longer table is slow to compress, and seldom gives a rule short enough to read.
_MOST_VARIABLES = 12  # A wider table fits neither a page nor a terminal.
_FINDING_SHARE = 0.75  # Of the time. The rest is for comparing and shortening the tables.

# A rule finds each of its variables by a lag (how long before the decision it becomes known) or by name.
_Slot = int | str
_Rows = dict[Row, tuple[int, float]]  # The action and the probability of each row.


@dataclass(frozen=True, eq=False)
class SharedRule:
    """A rule that is written in the variables of one decision, its `representative`.

    `reads` maps each decision that follows it, in order, to its own variables. `chances` has each clause's
    probability, as a mean over the decisions. `is_partial` says that some rows occur at only some of them.
    """

    representative: str
    reads: Mapping[str, tuple[str, ...]]
    clauses: Sequence[Clause]
    chances: Sequence[float]
    is_partial: bool

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reads[self.representative]


@dataclass(frozen=True, eq=False)
class Rulebook:
    """Each decision follows one of `rules`, has a table that is `too_large` to read, or is `unexamined`."""

    rules: Sequence[SharedRule]
    too_large: Sequence[str]
    unexamined: Sequence[str]

    def by_importance(self) -> list[SharedRule]:
        """The first rule, then those that three or more decisions share, then the rest in order."""
        return [*self.rules[:1], *sorted(self.rules[1:], key=lambda rule: -max(len(rule.reads), 2))]


@dataclass(eq=False)
class _Group:
    """Decisions that share a rule. `layouts` holds the ways to find its variables that fit them all."""

    representative: DecisionTable
    layouts: list[tuple[_Slot, ...]]
    reads: dict[str, tuple[str, ...]] = field(default_factory=dict)
    actions: dict[Row, int] = field(default_factory=dict)
    chances: dict[Row, float] = field(default_factory=dict)
    fewest_rows: int = _MOST_ROWS

    def agrees(self, seen: _Rows) -> bool:
        """Whether the tables have a row in common, and the same action in every such row."""
        actions = self.actions
        differ = any(actions.get(row, action) != action for row, (action, _) in seen.items())
        return not differ and not actions.keys().isdisjoint(seen)

    def add(self, decision: str, variables: tuple[str, ...], seen: _Rows) -> None:
        self.reads[decision], self.fewest_rows = variables, min(self.fewest_rows, len(seen))
        for row, (action, chance) in seen.items():
            self.actions[row], self.chances[row] = action, self.chances.get(row, 0.0) + chance


def rulebook_of(policy: Policy, limits: Limits) -> Rulebook:
    """The rules of as many decisions as the limits allow."""
    case, seconds = policy._case, max(limits.remaining, 0)
    rules: list[SharedRule] = []
    too_large: set[str] = set()
    with contextlib.suppress(*GIVING_UP):
        finder = TableFinder(Inference.of(policy, with_time(limits, _FINDING_SHARE * seconds)), _MOST_ROWS)
        finder.examine_all()
        wide = [name for name, found in finder.found.items() if len(found.variables) > _MOST_VARIABLES]
        too_large.update(finder.too_large, wide)
        rest = limits.afterwards(max(limits.remaining, (1 - _FINDING_SHARE) * seconds))
        tables = [table for table in finder.found.values() if table.decision not in too_large]
        groups = _Grouping(finder).groups(tables, rest)
        for group in sorted(groups, key=lambda group: len(group.actions)):  # The quickest first.
            rules.append(_shortened(case, group, finder.when, rest))
    covered = too_large.union(*[rule.reads for rule in rules])
    return Rulebook(
        sorted(rules, key=lambda rule: finder.when[next(iter(rule.reads))]),
        [name for name in case.decisions if name in too_large],
        [name for name in case.decisions if name not in covered],
    )


class _Grouping:
    def __init__(self, finder: TableFinder) -> None:
        self.when, self.timeline = finder.when, list(finder.when)
        self.case, self.given = finder.inference.case, finder.inference.network.given

    def groups(self, found: Sequence[DecisionTable], limits: Limits) -> list[_Group]:
        """Larger tables are placed first, since one with few rows would agree with many groups."""
        nodes, when = self.case.planned.nodes, self.when
        kinds: dict[object, list[_Group]] = {}
        for table in sorted(found, key=lambda c: (-len(c.variables), -len(c.chances), when[c.decision])):
            limits.check()
            name = table.decision
            groups = kinds.setdefault((nodes[name].states, name in self.case.evidence), [])
            views: dict[tuple[str, ...], _Rows] = {}
            fits = [(group, *fit) for group in groups for fit in self._fits(table, group, views)]
            if fits:
                nearest = fits[0] if len(fits) == 1 else min(fits, key=lambda f: self._distance(name, f[0]))
                group, _, variables = nearest
                group.layouts = [layout for g, layout, v in fits if g is group and v == variables]
            else:
                variables = table.variables
                group = _Group(table, self._layouts(table))
                groups.append(group)
            group.add(name, variables, views.get(variables) or self._view(table, variables))
        return [group for groups in kinds.values() for group in groups]

    def _distance(self, decision: str, group: _Group) -> tuple[bool, int, int]:
        """Prefers a group whose representative has the same place within a stage, and then the nearest."""
        nearest = min([abs(self.when[other] - self.when[decision]) for other in group.reads])
        return self._place(decision) != self._place(group.representative.decision), nearest, -len(group.reads)

    def _place(self, decision: str) -> int:
        """How many decisions come straight before this one, with nothing seen in between."""
        nodes, now = self.case.planned.nodes, self.when[decision]
        return next((n for n in range(now) if nodes[self.timeline[now - n - 1]].kind != "decision"), now)

    def _layouts(self, table: DecisionTable) -> list[tuple[_Slot, ...]]:
        """The oldest variables may be the same for all decisions, such as a market seen once at the start."""
        lags = [self.when[table.decision] - self.when[v] for v in table.variables]
        return [(*table.variables[:fixed], *lags[fixed:]) for fixed in range(len(lags) + 1)]

    def _fits(
        self, table: DecisionTable, group: _Group, views: dict[tuple[str, ...], _Rows]
    ) -> Iterator[tuple[tuple[_Slot, ...], tuple[str, ...]]]:
        """Each layout under which the decision keeps to the group's rule, and the variables it finds."""
        nodes, now = self.case.planned.nodes, self.when[table.decision]
        for layout in group.layouts:
            times = [now - slot if isinstance(slot, int) else self.when[slot] for slot in layout]
            variables = tuple([self.timeline[time] for time in times if 0 <= time < now])
            if len(set(variables)) == len(layout) and all(
                (own in table.columns or own in self.given)
                and (nodes[own].kind, nodes[own].states) == (nodes[other].kind, nodes[other].states)
                for own, other in zip(variables, group.representative.variables, strict=True)
            ):
                if variables not in views:
                    views[variables] = self._view(table, variables)
                if group.agrees(views[variables]):
                    yield layout, variables

    def _view(self, table: DecisionTable, variables: Sequence[str]) -> _Rows:
        """The decision's table over these variables. Empty unless they determine the action."""
        fixed = {v: np.full(len(table.chances), self.given[v]) for v in variables if v in self.given}
        rows, chances = replace(table, columns={**table.columns, **fixed}).over(variables)
        seen = {row[:-1]: (row[-1], chance) for row, chance in zip(rows, chances, strict=True)}
        return seen if len(seen) == len(rows) else {}


def _shortened(case: Case, group: _Group, when: Mapping[str, int], limits: Limits) -> SharedRule:
    nodes, representative = case.planned.nodes, group.representative
    axes = [nodes[name].states for name in representative.variables]
    clauses = clauses_of(group.actions, axes, nodes[representative.decision].states, limits)
    chances = [sum(map(group.chances.__getitem__, clause.rows())) / len(group.reads) for clause in clauses]
    reads = {name: group.reads[name] for name in sorted(group.reads, key=when.__getitem__)}
    is_partial = group.fewest_rows < len(group.actions)
    return SharedRule(representative.decision, reads, clauses, chances, is_partial)
