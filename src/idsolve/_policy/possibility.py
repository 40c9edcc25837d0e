"""Whether some states can occur together: constraint satisfaction over the tables' zeros, by elimination."""

from collections.abc import Mapping

import numpy as np

from idsolve._limits import Limits
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.support import ancestors
from idsolve._planning.triangulation import TooWide
from idsolve._programs.builder import FIRST_SOURCE, Builder, Table
from idsolve._programs.contraction import maximise_all
from idsolve._programs.routine import Routine

_MOST_WORK = 1e9  # About a second, which is all that checking one history is worth.


class Possibility:
    """Tests states of the variables `names`, with every other decision free to take any allowed action.

    Works with logarithms of 0 and 1, so no product of small probabilities is mistaken for zero. Where
    the hidden variables are too entangled for that, it tests each table alone, and may miss a zero.
    """

    def __init__(self, diagram: InfluenceDiagram, names: frozenset[str]) -> None:
        nodes = diagram.nodes
        self._ids = {name: v for v, name in enumerate(sorted(ancestors(nodes, names)))}
        given = {self._ids[name] for name in names}
        builder = Builder([len(nodes[name].states) for name in self._ids])
        self._sources = []
        tables: list[Table] = []
        for name in self._ids:
            node = nodes[name]
            possible = node.allowed if node.table is None else node.table > 0
            if possible is not None and not possible.all():
                axes = tuple(self._ids[n] for n in (*node.parents, name))
                tables.append(builder.given(builder.table(FIRST_SOURCE + len(tables), axes), given))
                self._sources.append(np.where(possible, 0.0, -np.inf))
        try:
            self._result = maximise_all(builder, tables)
            self._routine = Routine.of(builder, len(tables), [self._result])
            if self._routine.work <= _MOST_WORK and Limits().fits(self._routine.bytes):
                return
        except TooWide:
            pass
        builder.steps = []
        self._result = builder.add([builder.maximise([t], t.scope) for t in tables], builder.scalar())
        self._routine = Routine.of(builder, len(tables), [self._result])

    def __call__(self, states: Mapping[str, int]) -> bool:
        memory = self._routine.allocate()
        values = [(self._ids[name], state) for name, state in states.items()]
        self._routine.bind(memory, self._sources, values).run(0, len(self._routine.steps))
        return bool(memory[0][self._result.slot.offset] == 0)
