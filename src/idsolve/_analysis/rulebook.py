"""A policy as a few rules, each with all the decisions that follow it.

Decisions share a rule if they have the same actions, read corresponding variables, and act alike in every
case that occurs at more than one of them. Variables correspond if they have the same states and come to be
known equally long before their decisions, or if they are one and the same. Names play no part.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from idsolve._analysis.choices import Choices, Survey
from idsolve._analysis.clauses import Clause, Row, clauses_of
from idsolve._errors import IdsolveError
from idsolve._limits import Limits, Stop
from idsolve._model.case import Case
from idsolve._policy.inference import Inference
from idsolve._policy.policy import Policy

_MOST_ROWS = 20_000
_MOST_VARIABLES = 12  # A wider table fits neither a page nor a terminal.
_SURVEY_SHARE = 0.75  # Of the time. The rest is for comparing and shortening the tables.

_Slot = int | str  # How long before its decision a variable comes to be known, or the variable itself.
_Seen = dict[Row, tuple[int, float]]  # The action and the probability of each row.


@dataclass(frozen=True, eq=False)
class SharedRule:
    """`reads` maps each decision, in order, to its variables. The rule is written for `model`.

    `chances` has each clause's probability, as a mean over the decisions. `is_partial` says whether
    some rows occur at only some of them.
    """

    model: str
    reads: Mapping[str, tuple[str, ...]]
    clauses: Sequence[Clause]
    chances: Sequence[float]
    is_partial: bool

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reads[self.model]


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
    """`layouts` holds the ways of finding a decision's variables that fit all the members so far."""

    model: Choices
    layouts: list[tuple[_Slot, ...]]
    reads: dict[str, tuple[str, ...]] = field(default_factory=dict)
    actions: dict[Row, int] = field(default_factory=dict)
    chances: dict[Row, float] = field(default_factory=dict)
    fewest_rows: int = _MOST_ROWS

    def agrees(self, seen: _Seen) -> bool:
        actions = self.actions
        differ = any(actions.get(row, action) != action for row, (action, _) in seen.items())
        return not differ and not actions.keys().isdisjoint(seen)

    def add(self, decision: str, variables: tuple[str, ...], seen: _Seen) -> None:
        self.reads[decision], self.fewest_rows = variables, min(self.fewest_rows, len(seen))
        for row, (action, chance) in seen.items():
            self.actions[row], self.chances[row] = action, self.chances.get(row, 0.0) + chance


def rulebook_of(policy: Policy, limits: Limits) -> Rulebook:
    """As much as the limits allow."""
    case, seconds = policy._case, max(limits.remaining, 0)
    rules: list[SharedRule] = []
    too_large: set[str] = set()
    with contextlib.suppress(Stop, IdsolveError, MemoryError):
        own = Limits(_SURVEY_SHARE * seconds, limits.memory_limit, threads=limits.threads)
        survey = Survey(Inference.of(policy, own), _MOST_ROWS)
        survey.examine_all()
        wide = [name for name, found in survey.found.items() if len(found.variables) > _MOST_VARIABLES]
        too_large.update(survey.too_large, wide)
        rest = limits.afterwards(max(limits.remaining, (1 - _SURVEY_SHARE) * seconds))
        groups = _Grouping(survey).groups(
            [c for c in survey.found.values() if c.decision not in too_large], rest
        )
        for group in sorted(groups, key=lambda group: len(group.actions)):  # The quickest first.
            rules.append(_shortened(case, group, survey.when, rest))
    covered = too_large.union(*[rule.reads for rule in rules])
    return Rulebook(
        sorted(rules, key=lambda rule: survey.when[next(iter(rule.reads))]),
        [name for name in case.decisions if name in too_large],
        [name for name in case.decisions if name not in covered],
    )


class _Grouping:
    def __init__(self, survey: Survey) -> None:
        self.when, self.timeline = survey.when, list(survey.when)
        self.case, self.given = survey.inference.case, survey.inference.network.given

    def groups(self, found: Sequence[Choices], limits: Limits) -> list[_Group]:
        """The fullest tables start the groups, since one with few rows agrees with many."""
        nodes, when = self.case.planned.nodes, self.when
        kinds: dict[object, list[_Group]] = {}
        for choices in sorted(found, key=lambda c: (-len(c.variables), -len(c.chances), when[c.decision])):
            limits.check()
            name = choices.decision
            groups = kinds.setdefault((nodes[name].states, name in self.case.evidence), [])
            views: dict[tuple[str, ...], _Seen] = {}
            fits = [(group, *fit) for group in groups for fit in self._fits(choices, group, views)]
            if fits:
                group, _, variables = min(
                    fits, key=lambda fit: len(fits) > 1 and self._distance(name, fit[0])
                )
                group.layouts = [layout for g, layout, v in fits if g is group and v == variables]
            else:
                variables = choices.variables
                group = _Group(choices, self._layouts(choices))
                groups.append(group)
            group.add(name, variables, views.get(variables) or self._view(choices, variables))
        return [group for groups in kinds.values() for group in groups]

    def _distance(self, decision: str, group: _Group) -> tuple[bool, int, int]:
        """A decision prefers a group whose model has its place in a stage, and then the nearest."""
        nearest = min([abs(self.when[other] - self.when[decision]) for other in group.reads])
        return self._place(decision) != self._place(group.model.decision), nearest, -len(group.reads)

    def _place(self, decision: str) -> int:
        """How many decisions come straight before this one, with nothing seen in between."""
        nodes, now = self.case.planned.nodes, self.when[decision]
        return next((n for n in range(now) if nodes[self.timeline[now - n - 1]].kind != "decision"), now)

    def _layouts(self, choices: Choices) -> list[tuple[_Slot, ...]]:
        """The oldest variables may be the same for all decisions, such as a market seen once at the start."""
        lags = [self.when[choices.decision] - self.when[v] for v in choices.variables]
        return [(*choices.variables[:fixed], *lags[fixed:]) for fixed in range(len(lags) + 1)]

    def _fits(
        self, choices: Choices, group: _Group, views: dict[tuple[str, ...], _Seen]
    ) -> Iterator[tuple[tuple[_Slot, ...], tuple[str, ...]]]:
        """Each layout under which the decision keeps to the group's rule, and the variables it finds."""
        nodes, now = self.case.planned.nodes, self.when[choices.decision]
        for layout in group.layouts:
            times = [now - slot if isinstance(slot, int) else self.when[slot] for slot in layout]
            variables = tuple([self.timeline[time] for time in times if 0 <= time < now])
            if len(set(variables)) == len(layout) and all(
                (own in choices.columns or own in self.given)
                and (nodes[own].kind, nodes[own].states) == (nodes[other].kind, nodes[other].states)
                for own, other in zip(variables, group.model.variables, strict=True)
            ):
                if variables not in views:
                    views[variables] = self._view(choices, variables)
                if group.agrees(views[variables]):
                    yield layout, variables

    def _view(self, choices: Choices, variables: Sequence[str]) -> _Seen:
        """Empty unless the variables settle the action."""
        fixed = {v: np.full(len(choices.chances), self.given[v]) for v in variables if v in self.given}
        rows, chances = replace(choices, columns={**choices.columns, **fixed}).over(variables)
        seen = {row[:-1]: (row[-1], chance) for row, chance in zip(rows, chances, strict=True)}
        return seen if len(seen) == len(rows) else {}


def _shortened(case: Case, group: _Group, when: Mapping[str, int], limits: Limits) -> SharedRule:
    nodes, model = case.planned.nodes, group.model
    axes = [nodes[name].states for name in model.variables]
    clauses = clauses_of(group.actions, axes, nodes[model.decision].states, limits)
    chances = [sum(map(group.chances.__getitem__, clause.rows())) / len(group.reads) for clause in clauses]
    reads = {name: group.reads[name] for name in sorted(group.reads, key=when.__getitem__)}
    return SharedRule(model.decision, reads, clauses, chances, group.fewest_rows < len(group.actions))
