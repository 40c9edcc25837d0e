"""Whether the runs of an estimate may have missed an outcome that is rare, but large enough to matter."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from idsolve._methods.wide.runs import Player
from idsolve._model.node import listing
from idsolve._policy.forward import Ints
from idsolve._policy.joint_rule import JointRule, States
from idsolve._policy.network import aligned

_UNSEEN = 3  # An event that no run met may still have a chance of this many in all the runs (rule of three).
_FEW_HITS = 10  # The standard error hardly reflects an entry that fewer runs met.


class Rarities:
    """What is *possible* is judged one variable at a time, so it may include what cannot happen.

    The ties of a stage are the exception. The rules weigh those, so what no run chose is taken to be avoided.
    """

    def __init__(self, player: Player, rules: Sequence[JointRule], runs: int) -> None:
        self._stages, self._columns, self._runs, self._rules = player.stages, player.columns, runs, rules
        self._chosen: dict[tuple[str, ...], Ints] = {}  # How often each state of a tie's choices was met.
        self._hits: dict[tuple[str, ...], Ints] = {}
        self._tied: dict[str, tuple[str, ...]] = {}
        for number in range(len(self._stages.stages)):
            causes = self._stages.sure_from(number, lambda _: False)
            for name in self._stages.stages[number].utilities:
                scope = tuple([v for v in self._stages.scope(name) if v in causes])
                if len(set[str]().union(*[causes[v] for v in scope])) > 1:
                    self._tied[name] = tuple([v for v in scope if len(causes[v]) > 1]) or scope

    def note_choices(self, states: States) -> None:
        self._count(self._chosen, set(self._tied.values()), states)

    def may_matter(self, error: float) -> bool:
        """After `note_choices` has seen all runs. If so, `count_entries` must see them too."""
        spreads = [np.ptp(table[self._within(name)]) for name, (_, table) in self._stages.utilities.items()]
        return self._matters(sum(spreads), error)

    def count_entries(self, states: States) -> None:
        self._count(self._hits, {scope for scope, _ in self._stages.utilities.values()}, states)

    def warning(self, error: float) -> str:
        """One rare event may bring about the rare entries of many utilities, so their surprises add up."""
        surprises = {}
        for name, (scope, table) in self._stages.utilities.items():
            hits = self._hits[scope]
            sizes = np.abs(table - (table * (hits / self._runs)).sum()) * (hits < _FEW_HITS)
            surprises[name] = float(np.asarray(sizes)[self._within(name)].max())
        if not self._matters(sum(surprises.values()), error):
            return ""
        names = sorted(filter(surprises.__getitem__, surprises), key=lambda name: -surprises[name])
        return (
            f"The estimate rests on {self._runs:,} runs, which may have missed a rare but large value of "
            f"{listing(names, 3)}. It may then be further off than its standard error suggests. For an "
            "exact value, solve without `estimate`."
        )

    def _matters(self, size: float, error: float) -> bool:
        return bool(_UNSEEN * size / self._runs > error)

    def _count(
        self, counts: dict[tuple[str, ...], Ints], scopes: set[tuple[str, ...]], states: States
    ) -> None:
        sizes = self._stages.network.sizes
        for scope in scopes:
            own = counts.setdefault(scope, np.zeros([sizes[v] for v in scope], np.int64))
            cells = np.zeros(states.shape[1], np.int64)
            for v in scope:
                cells = cells * sizes[v] + states[self._columns[v]]
            own += np.bincount(cells, minlength=own.size).reshape(own.shape)

    def _within(self, name: str) -> NDArray[np.bool_]:
        """The entries of a utility that are possible."""
        scope, table = self._stages.utilities[name]
        within = np.ones(table.shape, bool)
        for v in scope:
            within &= aligned((v,), self._possible[v], scope)
        if name in self._tied:
            within &= aligned(self._tied[name], self._chosen[self._tied[name]] > 0, scope)
        return within

    @cached_property
    def _possible(self) -> dict[str, NDArray[np.bool_]]:
        network, possible = self._stages.network, dict[str, NDArray[np.bool_]]()
        for rule in self._rules:
            possible |= {
                name: np.isin(range(network.sizes[name]), own) for name, (_, own) in rule.start.items()
            }
            for move in rule.moves:
                if move.hope + sum([table.max() for _, table in move.gains]) > 0:
                    possible[move.decision][move.action] = True
        for v in self._stages.chance:
            rows = network.tables[v][1][np.ix_(*[possible[parent] for parent in network.parents(v)])]
            possible[v] = np.asarray(rows.reshape(-1, network.sizes[v]).any(axis=0))
        return possible
