"""Jobs that make later rounds better, but give nothing until they are done."""

import contextlib
import math
from collections.abc import Iterator

from idsolve._core.point_step import Worker
from idsolve._core.shelves import Budget
from idsolve._limits import Limits
from idsolve._methods.point_based.layout import Layout
from idsolve._methods.point_based.matrices import MatrixReader
from idsolve._scheduler import WORK_PER_SECOND

_ROUNDS_FIRST = 0.25  # For this share of a job's work, so that a good policy does not wait for it.
_MOST_OF_LIMIT = 0.5  # A job that takes more of a time limit would leave too little to gain from it.


def is_due(work: float, spent: float, limits: Limits) -> bool:
    """Whether to start on a job of this much work, once so much is spent on what it would help."""
    return _ROUNDS_FIRST * work < spent and work < _MOST_OF_LIMIT * limits.time_limit * WORK_PER_SECOND


class Jobs:
    """Reading the matrices of each kind of step, and finding the fast informed bound."""

    def __init__(self, layout: Layout, worker: Worker, budget: Budget) -> None:
        self._layout, self._worker, self._budget = layout, worker, budget
        self._readers = [  # Each with the share of the steps that it helps. The last is due first.
            (MatrixReader(layout.bounds, layout.chart, kind), len(numbers) / len(layout.kinds))
            for kind, numbers in layout.numbers.items()
            if kind.followers and layout.chart.children
        ]
        self._readers.sort(key=lambda pair: -pair[0].work / pair[1])
        self._informing = layout.informing_work()

    def do_what_is_due(self, spent: float) -> Iterator[float]:
        """Yields the work."""
        layout, limits, readers = self._layout, self._layout.bounds.limits, self._readers
        count = len(readers)
        while readers and is_due(readers[-1][0].work, spent * readers[-1][1], limits):
            reader = readers.pop()[0]
            with contextlib.suppress(MemoryError):
                layout.set_moves(reader.kind, (yield from reader.read(self._budget)))
        if self._informing < math.inf and len(readers) < count:
            self._informing = layout.informing_work()
        if is_due(self._informing, spent, limits):
            self._informing = math.inf
            yield from layout.inform(self._worker)
