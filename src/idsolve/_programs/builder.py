"""Records operations on tables from their shapes alone, as the *steps* of a program.

A `Table` holds no numbers: it names a `Slot`, a place in one of a machine's buffers. Most results lie in
the *arena*, one array whose size is known before it is allocated.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

from idsolve._core.potential import Code
from idsolve._limits import Limits
from idsolve._planning.problem import Factor

# The buffers of a machine, in order. The sources, one per factor, follow.
ARENA, CHOICES, CONSTANTS, SCRATCH, INPUT, OUTPUT, FIRST_SOURCE = range(7)

_LARGEST_REDUCTION = 4096  # Larger ones are split, so that an operation can be shared out and stopped.


@dataclass(slots=True, eq=False)
class Slot:
    """Memory for one table. The offset is set when the program is laid out."""

    buffer: int
    size: int
    offset: int = 0
    kept: bool = False  # Whether it is read after the program, so that nothing may take its place.


@dataclass(slots=True, eq=False)
class Table:
    """A slot seen as a function of `scope`. Its other axes are sliced at their variables' values."""

    slot: Slot
    axes: tuple[int, ...]
    scope: tuple[int, ...]
    size: int
    heads: frozenset[int] | None = None  # For a conditional distribution: summing over these gives 1.
    is_likelihood: bool = False  # It holds evidence, so products with it could underflow.


@dataclass(slots=True)
class Step:
    code: Code
    out: Table
    a: Table
    b: Table
    reduced: tuple[int, ...]
    work: int
    choice: Slot | None = None  # Receives the first best state of a maximum.


ZERO = Table(Slot(CONSTANTS, 1, 0), (), (), 1)
ONE = Table(Slot(CONSTANTS, 1, 1), (), (), 1, frozenset())


class Builder:
    """A result's axes are sorted by `rank`. Rank the variables in the order in which they are eliminated."""

    def __init__(self, sizes: Sequence[int], rank: Sequence[int] | None = None, buffer: int = ARENA) -> None:
        self.sizes = sizes
        self.rank = range(len(sizes)) if rank is None else rank
        self.buffer = buffer
        self.steps: list[Step] = []
        self.choices = 0  # Entries of the CHOICES buffer in use.
        self.scales: list[Table] = []  # What `rescale` divided by.
        self.effort = 1.0  # How hard to look for good elimination orders.
        self.limits: Limits | None = None  # Looked at during that search.
        self.lanes: tuple[int, ...] = ()  # In a batch, the axis along which scenarios lie side by side.

    def size(self, scope: Iterable[int]) -> int:
        sizes = self.sizes
        return math.prod([sizes[v] for v in scope])

    def stride(self, axes: Sequence[int], variable: int) -> int:
        return self.size(axes[axes.index(variable) + 1 :]) if variable in axes else 0

    def ordered(self, variables: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(variables, key=self.rank.__getitem__))

    def table(self, buffer: int, axes: tuple[int, ...], offset: int = 0) -> Table:
        """A table that lies in the given buffer."""
        size = self.size(axes)
        return Table(Slot(buffer, size, offset), axes, axes, size)

    def scalar(self) -> Table:
        """A place for one number, or for one per scenario in a batch."""
        return self.table(self.buffer, self.lanes)

    def source(self, factor: Factor) -> Table:
        slot = Slot(FIRST_SOURCE + factor.source, 0)
        heads = None if factor.child is None else frozenset((factor.child,))
        return Table(slot, factor.axes, factor.scope, self.size(factor.scope), heads, factor.is_likelihood)

    def given(self, table: Table, variables: Collection[int]) -> Table:
        """A view with `variables` sliced at whatever their values are when the program runs."""
        scope = tuple([v for v in table.scope if v not in variables])
        if len(scope) == len(table.scope):
            return table
        heads = table.heads if table.heads is not None and table.heads.isdisjoint(variables) else None
        return Table(table.slot, table.axes, scope, self.size(scope), heads, table.is_likelihood)

    def emit(
        self, code: Code, a: Table, b: Table, reduced: Iterable[int] = (), out: Table | None = None
    ) -> Table:
        reduced = tuple(reduced)
        while len(reduced) > 1 and self.size(reduced) > _LARGEST_REDUCTION:
            count = max(
                n for n in range(1, len(reduced)) if n == 1 or self.size(reduced[:n]) <= _LARGEST_REDUCTION
            )
            a = self.emit(code, a, b, reduced[:count])
            b, reduced = ONE if code is Code.SUM_PRODUCT else ZERO, reduced[count:]
        if out is None:
            out = self.table(self.buffer, self.ordered({*a.scope, *b.scope}.difference(reduced)))
        self.steps.append(Step(code, out, a, b, reduced, out.size * self.size(reduced)))
        return out

    def multiply(self, a: Table, b: Table, summed: Collection[int] = (), out: Table | None = None) -> Table:
        """The product, summed over `summed` without being built first."""
        heads = None
        if a.heads is not None and b.heads is not None and (a.heads | b.heads).issuperset(summed):
            heads = (a.heads | b.heads).difference(summed)
            if not heads and out is None:
                return ONE
        result = self.emit(Code.SUM_PRODUCT, a, b, self.ordered(summed), out)
        result.heads, result.is_likelihood = heads, a.is_likelihood or b.is_likelihood
        return result

    def product(
        self, tables: Iterable[Table], summed: Collection[int] = (), out: Table | None = None
    ) -> Table:
        """Small tables first, so that only the last step, which also sums, touches the largest."""
        *smaller, largest = _by_size([table for table in tables if table is not ONE] or [ONE])
        if not smaller and not summed and out is None:
            return largest
        return self.multiply(reduce(self.multiply, smaller or [ONE]), largest, summed, out)

    def add(self, tables: Iterable[Table], out: Table | None = None) -> Table:
        *smaller, largest = _by_size([table for table in tables if table is not ZERO] or [ZERO])
        if not smaller and out is None:
            return largest
        plus = partial(self.emit, Code.MAX_SUM)  # A maximum over no variables is a plain sum.
        return plus(reduce(plus, smaller or [ZERO]), largest, out=out)

    def maximise(self, tables: Iterable[Table], over: Iterable[int]) -> Table:
        """The maximum of the sum of `tables`."""
        *smaller, largest = _by_size(tables) or [ZERO]
        return self.emit(Code.MAX_SUM, self.add(smaller), largest, over)

    def choose(self, terms: Sequence[Table], decision: int) -> tuple[Table, Slot]:
        """The maximum over a decision, and the place in the CHOICES buffer of the first best actions."""
        best = self.maximise(terms, [decision])
        slot = self.steps[-1].choice = Slot(CHOICES, best.size, self.choices)
        self.choices += best.size
        return best, slot

    def divide(self, a: Table, b: Table) -> Table:
        return a if b is ONE else self.emit(Code.DIVIDE, a, b)

    def rescale(self, table: Table, scales: list[Table] | None = None) -> Table:
        """A likelihood divided by its largest entry, which is added to `scales`. Any other table as it is."""
        if not table.is_likelihood:
            return table
        largest = self.maximise([table], [v for v in table.scope if v not in self.lanes])
        self.scales.append(largest)
        if scales is not None:
            scales.append(largest)
        scaled = self.divide(table, largest)
        scaled.is_likelihood = True
        return scaled


def _by_size(tables: Iterable[Table]) -> list[Table]:
    return sorted(tables, key=lambda table: table.size)
