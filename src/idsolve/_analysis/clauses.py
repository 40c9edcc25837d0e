"""Compressing a decision table into a few clauses, which cover each of its rows once and no other row."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from idsolve._analysis.labels import as_numbers, in_order
from idsolve._limits import Limits
from idsolve._model.node import Label

Row = tuple[int, ...]
_SHORTEST_ORDER_UP_TO = 3  # Any two rows may have the same sum by chance.
_MOST_PIVOTS = 3  # Each costs a pass over the table, and a stock level is usually among the latest variables.


@dataclass(frozen=True)
class OrderUpTo:
    """An order-up-to action: the amount that brings the variable at position `variable` up to `level`."""

    variable: int
    level: Decimal


@dataclass(frozen=True)
class Clause:
    """`action` is taken in every combination of `states`, which holds a set for each variable."""

    states: tuple[frozenset[int], ...]
    action: int | OrderUpTo

    def rows(self) -> Iterator[Row]:
        return itertools.product(*self.states)


def clauses_of(
    actions: Mapping[Row, int], axes: Sequence[Sequence[Label]], labels: Sequence[Label], limits: Limits
) -> list[Clause]:
    """`axes` has the labels of each variable, and `labels` those of the actions.

    Rows are first grouped along one variable, the pivot. The pivot that gives the fewest clauses is kept.
    """
    if not axes:
        return [Clause((), actions[()])]
    values = as_numbers(labels)
    are_amounts = values is not None and len(values) >= _SHORTEST_ORDER_UP_TO
    numeric = [i for i, axis in enumerate(axes) if are_amounts and as_numbers(axis)]
    pivots = numeric[::-1][:_MOST_PIVOTS] or [len(axes) - 1]
    best = min([_merged(_along(actions, i, axes[i], values), i, limits) for i in pivots], key=len)
    ranks = [{state: rank for rank, state in enumerate(in_order(axis))} for axis in axes]
    return sorted(
        best, key=lambda c: [min(map(r.__getitem__, s)) for r, s in zip(ranks, c.states, strict=True)]
    )


def _along(
    actions: Mapping[Row, int], pivot: int, axis: Sequence[Label], values: Sequence[Decimal] | None
) -> list[Clause]:
    """For each combination of the other variables, one clause per action taken along the pivot."""
    lines: dict[Row, dict[int, int]] = {}
    for row, action in actions.items():
        lines.setdefault((*row[:pivot], *row[pivot + 1 :]), {})[row[pivot]] = action
    levels, clauses = as_numbers(axis), []
    for others, line in lines.items():
        outcomes: dict[int, int | OrderUpTo] = dict(line)
        if values and levels:
            sums = {s: levels[s] + values[line[s]] for s in sorted(line, key=levels.__getitem__)}
            for level, run in itertools.groupby(sums, sums.__getitem__):
                states = list(run)
                if len(states) >= _SHORTEST_ORDER_UP_TO and all(values[line[s]] >= 0 for s in states):
                    outcomes.update(dict.fromkeys(states, OrderUpTo(pivot, level)))
        taken: dict[int | OrderUpTo, list[int]] = {}
        for state, outcome in outcomes.items():
            taken.setdefault(outcome, []).append(state)
        sets = [frozenset([state]) for state in others]
        clauses += [Clause((*sets[:pivot], frozenset(s), *sets[pivot:]), a) for a, s in taken.items()]
    return clauses


def _merged(clauses: list[Clause], pivot: int, limits: Limits) -> list[Clause]:
    """Clauses that differ in one variable alone become one."""
    for i in reversed(range(len(clauses[0].states))):
        if i == pivot:
            continue
        limits.check()
        alike: dict[Clause, set[int]] = {}
        for clause in clauses:
            rest = Clause((*clause.states[:i], *clause.states[i + 1 :]), clause.action)
            alike.setdefault(rest, set()).update(clause.states[i])
        clauses = [Clause((*c.states[:i], frozenset(s), *c.states[i:]), c.action) for c, s in alike.items()]
    return clauses
