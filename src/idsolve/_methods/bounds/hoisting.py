"""Loop-invariant hoisting: multiplies a stage's tables together once, not again at each node of the search.

A product is kept only if using it at a node costs about as little as the node's beliefs themselves.
"""

from collections.abc import Collection, Iterator

from idsolve._planning.information_sets import Stage
from idsolve._programs.builder import ONE, Builder, Table
from idsolve._programs.contraction import Pool, contract

_SMALL = 4096  # One pass over a table of this size beats several passes over smaller ones.
_MOST_STORED = 1 << 20  # Entries of one product. Reading a larger one would miss the cache.
_PASSES = 4  # A product may cost a node about as many passes over a belief as its tables would.


def hoist(builder: Builder, tables: list[Table], stage: Stage, following: Stage) -> list[Table]:
    """Tables with the same product over the two separators and the stage's variables."""
    given = (*stage.context, *stage.decided)
    children = following.hidden if stage.is_decision else (*stage.variables, *following.hidden)
    # Given axes go first and the children's last, so that the innermost loop is contiguous.
    axes = (*given, *(v for v in stage.hidden if v not in children), *children)
    per_node = max(_SMALL, _PASSES * builder.size(stage.hidden), _PASSES * builder.size(children))

    def join(group: list[Table], most: int) -> Table | None:
        """The group as one table, unless a node would have to read more than `most` of its entries."""
        scope = {v for table in group for v in table.scope}
        kept = tuple(v for v in axes if v in scope)
        if len(group) == 1 and scope.issubset(axes) and (group[0].scope == kept or group[0].size > _SMALL):
            return group[0]
        if builder.size(v for v in kept if v not in given) > most or builder.size(kept) > _MOST_STORED:
            return None
        return contract(builder, group, kept, out=builder.table(builder.buffer, kept))

    whole = join(tables, per_node) if tables else ONE
    if whole is not None:
        return [whole]
    hoisted = []
    for group in _linked(tables, set(axes)):
        joined = join(group, per_node // _PASSES)  # Each group replaces about one of the passes.
        hoisted += group if joined is None else [joined]
    return hoisted


def _linked(tables: list[Table], outer: Collection[int]) -> Iterator[list[Table]]:
    """The groups of tables that share variables other than the outer ones."""
    pool = Pool(tables)
    for table in tables:
        if table in pool.tables:
            pool.remove(table)
            group = [table]
            for member in group:
                for v in member.scope:
                    if v not in outer:
                        group += pool.take(v)
            yield group
