"""An easier problem than the given one: each stage also sees the hidden causes of what it has observed.

Then nothing that a stage knows says anything about a variable that is still hidden, beyond what that
variable's parents say. So no belief is needed, and a hidden variable is averaged out by its own table.
"""

import math
from collections.abc import Iterable

import numpy as np

from idsolve._methods.wide.stages import Stages
from idsolve._model.support import causal_order
from idsolve._model.utilities import extremes
from idsolve._policy.controller import Scoped

_LONGEST_SECRET = 32  # Stages. Older causes of utilities are revealed too, or the work would be quadratic.


class Relaxation:
    """A stage's *counters* follow surely from several of its decisions. They count as chosen with them, at a
    penalty for any state but the right one. That keeps apart the decisions that only a counter links.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages, network, drawn = stages, stages.network, set[str]()
        self._revealed: dict[str, int] = {}
        self._counters: list[list[str]] = []
        for number, stage in enumerate(stages.stages):
            old = stages.stages[number - _LONGEST_SECRET].utilities if number >= _LONGEST_SECRET else ()
            wanted = [*stage.observed, *[v for name in old for v in stages.scope(name)]]
            self._revealed |= dict.fromkeys([*network.undrawn(wanted, drawn), *stage.decisions], number)
            causes = stages.sure_from(number, self._revealed.__contains__)
            self._counters.append(network.undrawn([v for v in causes if len(causes[v]) > 1], drawn))
            self._revealed |= dict.fromkeys(self._counters[-1], number)
        ranges = [
            extremes(table) for name, (_, table) in stages.utilities.items() if name not in network.sizes
        ]
        self.penalty = sum(
            [high - low for low, high in ranges]
        )  # Any would give a bound. This one never pays.
        self.largest = sum([max(high, -low) for low, high in ranges])

    def hidden_causes(self, variables: Iterable[str], number: int) -> list[str]:
        """The chance variables among them that a stage does not see, and such ancestors, parents first."""
        network = self.stages.network

        def hidden(names: Iterable[str]) -> list[str]:
            return [v for v in names if v in network.tables and self._revealed.get(v, math.inf) > number]

        return causal_order(hidden(variables), lambda v: hidden(network.parents(v)), set())

    def chosen(self, number: int) -> list[str]:
        return [*self.stages.stages[number].decisions, *self._counters[number]]

    def utilities(self, number: int) -> list[Scoped]:
        """Those of a stage, with what its actions must keep to."""
        sizes = self.stages.network.sizes
        return [
            (scope, np.where(table < 0, -self.penalty, 0.0) if name in sizes else table)
            for name, (scope, table) in self.stages.earned(number).items()
        ]

    def constraints(self, number: int) -> list[Scoped]:
        """The penalties that hold a stage's counters to their right states."""
        tables = [self.stages.network.tables[name] for name in self._counters[number]]
        return [(scope, np.where(table > 0, 0.0, -self.penalty)) for scope, table in tables]
