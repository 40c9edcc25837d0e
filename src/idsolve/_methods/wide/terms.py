"""Operations on named tables, each run at once. They are for work whose next step depends on the numbers."""

import math
import weakref
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from idsolve._core.potential import Code
from idsolve._limits import Limits
from idsolve._methods.interface import NoRoom
from idsolve._policy.controller import Scoped
from idsolve._programs.builder import FIRST_SOURCE, OUTPUT, Builder
from idsolve._programs.routine import Routine
from idsolve._scheduler import Forecast

ZERO: Scoped = (), np.zeros(())

_OVERHEAD = 50_000  # The work of setting up one operation.
_COUNTED = 1 << 14  # Bytes. Smaller results are not worth keeping track of.


class Arithmetic:
    """Counts its work, and raises `NoRoom` before the results in use would pass `room` bytes."""

    def __init__(self, sizes: Mapping[str, int], limits: Limits, room: float) -> None:
        self.sizes, self.limits, self.room = sizes, limits, room
        self.work, self.operations = 0.0, 0

    def size(self, scope: Iterable[str]) -> int:
        return math.prod([self.sizes[v] for v in scope])

    def forecast(self) -> Forecast:
        """For the work since the last one."""
        self.limits.check()
        work, self.work = self.work, 0.0
        return Forecast(work + _OVERHEAD)

    def sum_product(self, a: Scoped, b: Scoped, over: Collection[str]) -> Scoped:
        return self._combine(Code.SUM_PRODUCT, a, b, over)

    def max_sum(self, terms: Sequence[Scoped], over: Collection[str] = ()) -> Scoped:
        """The maximum of the sum. Small tables first, so that only the last step touches the largest."""
        *smaller, largest = sorted(terms, key=lambda term: term[1].size)
        total = smaller[0] if smaller else ZERO
        for term in smaller[1:]:
            total = self._combine(Code.MAX_SUM, total, term, ())
        return self._combine(Code.MAX_SUM, total, largest, over) if smaller or over else largest

    def _combine(self, code: Code, a: Scoped, b: Scoped, over: Collection[str]) -> Scoped:
        """The larger table's axes stay innermost and in order, so that it is read as it lies."""
        small, large = (a, b) if a[1].size < b[1].size else (b, a)
        names = [*[v for v in small[0] if v not in large[0]], *large[0]]
        number = {v: i for i, v in enumerate(names)}.__getitem__
        builder, scope = Builder([self.sizes[v] for v in names]), tuple([v for v in names if v not in over])
        if (size := 8 * self.size(scope)) > self.room:
            raise NoRoom("A tighter bound needs more memory.")
        operands = [builder.table(FIRST_SOURCE + i, tuple(map(number, t[0]))) for i, t in enumerate((a, b))]
        builder.emit(
            code,
            operands[0],
            operands[1],
            map(number, over),
            builder.table(OUTPUT, tuple(map(number, scope))),
        )
        routine, result = Routine.of(builder, 2, []), np.empty([self.sizes[v] for v in scope])
        if size >= _COUNTED:
            self.room -= size
            weakref.finalize(result, self._release, size)
        routine.run(routine.bind(routine.allocate(), [a[1], b[1]], output=result), self.limits)
        self.work, self.operations = self.work + _OVERHEAD + routine.work, self.operations + 1
        return scope, result

    def _release(self, size: int) -> None:
        self.room += size

    def merged(self, terms: Iterable[Scoped]) -> list[Scoped]:
        """The same sum, with each table added into a larger one that spans it."""
        return [self.max_sum(group) for group in spanning_groups(terms)]


def spanning_groups(terms: Iterable[Scoped]) -> list[list[Scoped]]:
    """Groups in which the first table has all the variables of the others."""
    groups: list[list[Scoped]] = []
    holders: dict[str | None, list[list[Scoped]]] = {}
    for term in sorted(terms, key=lambda term: -term[1].size):
        scope, first = set(term[0]), term[0][0] if term[0] else None
        if fitting := [group for group in holders.get(first, ()) if scope.issubset(group[0][0])]:
            fitting[-1].append(term)
        else:
            groups.append([term])
            for v in (None, *term[0]):
                holders.setdefault(v, []).append(groups[-1])
    return groups
