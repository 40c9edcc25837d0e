"""Variable elimination: summing a product of tables, or maximising a sum, down to some of its variables.

A *likelihood* is a table that holds evidence. Many of them multiply to less than floating point can hold,
so each product is divided by its largest entry, and these *scales* are kept apart.
"""

import random
from collections.abc import Collection, Iterable, Iterator, Sequence

from idsolve._planning.triangulation import elimination_order
from idsolve._programs.builder import ONE, Builder, Table

_SMALL = 512  # Below this many joint states the order of summation does not matter.
_FEW_LIKELIHOODS = 8  # So few will hardly underflow in any order.


class Pool:
    """Tables waiting to be combined, found by variable. Keeps the order in which they came."""

    def __init__(self, tables: Iterable[Table] = ()) -> None:
        self.tables: dict[Table, None] = {}
        self.holders: dict[int, dict[Table, None]] = {}
        for table in tables:
            self.add(table)

    def add(self, table: Table) -> None:
        if table is not ONE:
            self.tables[table] = None
            for v in table.scope:
                self.holders.setdefault(v, {})[table] = None

    def remove(self, table: Table) -> None:
        del self.tables[table]
        for v in table.scope:
            del self.holders[v][table]

    def take(self, variable: int) -> list[Table]:
        """Remove and return the tables that hold the variable."""
        bucket = list(self.holders.get(variable, ()))
        for table in bucket:
            self.remove(table)
        return bucket

    def __iter__(self) -> Iterator[Table]:
        return iter(self.tables)


def shuffled_likelihoods(tables: Iterable[Table]) -> list[Table]:
    """The likelihoods, shuffled the same way on every run if there are many.

    Evidence often comes sorted by outcome. In that order the first findings could make a state's
    probability underflow before the rest brought it back.
    """
    likelihoods = [table for table in tables if table.is_likelihood]
    if len(likelihoods) > _FEW_LIKELIHOODS:
        random.Random(0).shuffle(likelihoods)
    return likelihoods


def merge_likelihoods(builder: Builder, tables: Sequence[Table], scales: list[Table]) -> list[Table]:
    """The same product up to `scales`, with all likelihoods but the largest multiplied into one."""
    likelihoods = sorted(shuffled_likelihoods(tables), key=lambda table: table.size)
    if len(likelihoods) < 3:
        return list(tables)
    merged = likelihoods[0]
    for table in likelihoods[1:-1]:
        merged = builder.rescale(builder.multiply(merged, table), scales)
    return [*(table for table in tables if not table.is_likelihood), merged, likelihoods[-1]]


def contract(
    builder: Builder, tables: Iterable[Table], keep: Collection[int], out: Table | None = None
) -> Table:
    """The product of `tables`, summed over every variable outside `keep`."""
    pool = Pool(tables)
    _drop_barren(pool, keep)
    present = [v for v, holders in pool.holders.items() if holders]
    summed = [v for v in present if v not in keep]
    if builder.size(present) <= _SMALL:
        return builder.product(pool, summed, out)
    scopes = [table.scope for table in pool]
    for variable in elimination_order(scopes, [summed], builder.sizes, builder.limits, builder.effort):
        bucket = pool.take(variable)
        if not bucket:
            continue
        own = {v for table in bucket for v in table.scope if v not in keep and not pool.holders[v]}
        if not pool.tables:
            return builder.product(bucket, own, out)
        pool.add(builder.product(bucket, own))
    return builder.product(pool, (), out)


def _drop_barren(pool: Pool, keep: Collection[int]) -> None:
    """Remove each distribution over variables that nothing else reads, since it sums to 1."""
    candidates = list(pool)
    while candidates:
        table = candidates.pop()
        if table.heads is None or table not in pool.tables:
            continue
        if all(v not in keep and len(pool.holders[v]) == 1 for v in table.heads):
            pool.remove(table)
            candidates += [t for v in table.scope if len(pool.holders[v]) == 1 for t in pool.holders[v]]


def maximise_all(builder: Builder, tables: Iterable[Table]) -> Table:
    """The largest sum of the tables, over all their variables."""
    pool = Pool(tables)
    for variable in elimination_order([table.scope for table in pool], [list(pool.holders)], builder.sizes):
        pool.add(builder.maximise(pool.take(variable), [variable]))
    return builder.add(pool, builder.scalar())
