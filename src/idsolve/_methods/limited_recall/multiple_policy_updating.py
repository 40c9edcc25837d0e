"""Multiple policy updating (Maua, de Campos and Zaffalon 2012): dynamic programming over sets of tables.

It runs the relaxation's steps with, in place of each utility table, the set of all the tables that the
rules below it can give. The expected utility is linear in that table, with weights that are not negative
whatever the other rules are. So a table that is best for no such weights can go. Its weak spot is a
wide separator, where few tables go.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from string import ascii_letters
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from idsolve._core.dominance import Filter
from idsolve._core.potential import Code
from idsolve._limits import Limits
from idsolve._methods.limited_recall.branch_and_bound import RelaxedDiagram
from idsolve._methods.limited_recall.program import Bucket, Indices
from idsolve._methods.limited_recall.strategy import Actions
from idsolve._methods.pruning import VectorTolerance
from idsolve._model.node import Floats
from idsolve._programs.builder import Slot, Step, Table
from idsolve._scheduler import MOST_HANDICAP, SLICE, Forecast, Steps
from idsolve._tolerances import PRUNING, SMALLEST_NORMAL

_T = TypeVar("_T")
_Working = Generator[float, None, _T]  # Yields the work of what it does next.

_CALL_WORK = 30_000  # Of the NumPy calls around one step.
_LONGEST_TURN = SLICE // 2
_MOST_NUMBERS = 4_000_000  # In one array, which is then filled within a few hundredths of a second.
_PRODUCTS_PER_NUMBER = 8  # The same goes for this many times as many multiplications.
_COPIES = 6  # Of such an array, that may be in use at a time.
_UNPRUNED = 8  # Partial rules are pruned once there are this many per table: a filter is dear to start.


class _TooLarge(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Origin:
    """How each table of a set came about: from which tables of other sets, and by which actions."""

    sources: Sequence[tuple[_Origin, Indices]] = ()
    bucket: Bucket | None = None
    actions: Actions | None = None


@dataclass(frozen=True, eq=False)
class _Tables:
    numbers: Floats  # A leading axis for the set, and then the table's own.
    origin: _Origin


@dataclass(eq=False)
class _Path:
    """Steps, each with the operand that carries the set, from where sets arise or meet.

    They arise at `bucket`, from the set of its action values. Otherwise the first step adds two sets.
    """

    start: Sequence[_Tables]
    bucket: Bucket | None
    tables: list[Table]  # The one that it starts with, and the result of each step after that.
    steps: list[Step] = field(default_factory=list)


class MultipleUpdating:
    def __init__(self, relaxed: RelaxedDiagram, limits: Limits, has_room: Callable[[float], bool]) -> None:
        self._relaxed, self._limits, self._has_room = relaxed, limits, has_room
        self._sizes = relaxed.plan.routine.sizes
        self._weights: dict[Slot, Floats] = {}
        self._kept = 0  # Bytes in origins.
        # A policy meets at most one pruning per entry and two per bucket, which share what may be lost.
        strategy = relaxed.strategy
        prunings = len(strategy.actions) + 2 * len(relaxed.plan.buckets)
        stakes = max(strategy.value, -strategy.bound, 0.0)
        self._tolerance = VectorTolerance.of(prunings, strategy.sizes.largest, stakes)
        self._for_gap = strategy.gap / 2 / prunings

    def steps(self) -> Steps:
        """Ends with the strategy within its margin of the best, unless the sets grow too large."""
        relaxed, plan = self._relaxed, self._relaxed.plan
        if relaxed.strategy.part.penalised:  # The penalty would swamp the tests of dominance.
            return
        spent: float = sum([_CALL_WORK * (4 + len(bucket.steps)) + bucket.work for bucket in plan.buckets])
        yield Forecast(spent, left=0)
        try:
            self._reserve(plan.scratch)
            relaxed.trace_support()
            self._weights = {slot: relaxed.array(flow).flatten() for slot, flow in plan.flows.items()}
            if not all(np.isfinite(weights).all() for weights in self._weights.values()):
                return  # Dividing by a probability near the smallest float has overflowed.
            paths: dict[Slot, _Path] = {}
            for position, bucket in enumerate(plan.buckets, 1):
                # A bucket that costs more than all before it shows that the sets are exploding. Then each
                # one still to come is expected to double the work again.
                before, doublings = spent, min(len(plan.buckets) - position, MOST_HANDICAP)
                for work in self._pass(bucket, paths):
                    spent += work
                    exploding = spent > 2 * before + _LONGEST_TURN
                    yield Forecast(work, left=spent * (2**doublings - 1) if exploding else 0)
        except _TooLarge:
            return
        (tables,) = paths[bucket.best.slot].start
        best = int(tables.numbers.argmax())
        relaxed.climb(self._trace(tables.origin, best))
        relaxed.strategy.error = 2 * PRUNING
        relaxed.strategy.limit(tables.numbers.item(best) + relaxed.strategy.gap / 2)

    def _pass(self, bucket: Bucket, paths: dict[Slot, _Path]) -> Iterator[float]:
        tables = yield from self._action_values(bucket, paths)
        paths[bucket.best.slot] = _Path([tables], bucket, [bucket.best])

    def _action_values(self, bucket: Bucket, paths: dict[Slot, _Path]) -> _Working[_Tables]:
        if not bucket.inputs:
            return _Tables(self._relaxed.array(bucket.actions)[None], _Origin())
        for step in bucket.steps:
            arriving = [paths.pop(table.slot) for table in (step.a, step.b) if table.slot in paths]
            if len(arriving) == 1:
                path = arriving[0]
                path.steps.append(step)
                path.tables.append(step.out)
            else:
                sets = []
                for side in arriving:
                    tables = yield from self._follow(side)
                    self._reserve(len(tables.numbers) * step.out.size)
                    numbers = self._spread(tables.numbers, side.tables[-1], step.out)
                    sets.append(_Tables(numbers, tables.origin))
                path = _Path(sets, None, [step.out])
            paths[step.out.slot] = path
        return (yield from self._follow(paths.pop(bucket.actions.slot)))

    def _follow(self, path: _Path) -> _Working[_Tables]:
        """The set at the end of a path. It is formed and pruned where the path is narrowest."""
        widths = [np.count_nonzero(self._weights[table.slot]) for table in path.tables]
        narrowest = len(widths) - 1 - int(np.argmin(widths[::-1]))
        weights = self._weights[path.tables[narrowest].slot]
        if path.bucket is None:
            sums, origin = yield from self._add_sets(path, narrowest, weights)
        else:
            sums, origin = yield from self._choose_rules(path, path.bucket, narrowest, weights)
        numbers = np.zeros((len(sums), len(weights)))
        numbers[:, weights > 0] = sums
        zero = np.zeros((1, path.tables[0].size))
        numbers += self._carry(zero, path, range(narrowest), constants=True)
        rest = range(narrowest, len(path.steps))
        work_each = sum([step.work for step in path.steps[narrowest:]])
        yield len(numbers) * work_each + _CALL_WORK * len(path.steps)
        return _Tables(self._carry(numbers, path, rest, constants=True), origin)

    def _add_sets(self, path: _Path, end: int, weights: Floats) -> _Working[tuple[Floats, _Origin]]:
        a, b = (self._carry(tables.numbers, path, range(end))[:, weights > 0] for tables in path.start)
        self._reserve(len(a) * b.size)
        sums = (a[:, None] + b).reshape(-1, b.shape[1])
        kept = yield from self._undominated(sums, weights)
        origins = [tables.origin for tables in path.start]
        return sums[kept], _Origin(list(zip(origins, np.divmod(kept, len(b)), strict=True)))

    def _choose_rules(
        self, path: _Path, bucket: Bucket, end: int, weights: Floats
    ) -> _Working[tuple[Floats, _Origin]]:
        """Each entry adds the share of its action. Partial rules compete only if they share all below."""
        shares = yield from self._shares(path, bucket, end, weights)
        useful = self._useful_actions(shares, self._relaxed.options(bucket))
        actions = useful.argmax(axis=2).astype(np.int32)
        single = (useful.sum(axis=2) == 1).all(axis=0)
        below = np.arange(len(shares))
        sums = shares[below[:, None], np.flatnonzero(single), actions[:, single]].sum(axis=1)
        for entry in np.flatnonzero(~single):
            if len(sums) > _UNPRUNED * len(shares):
                kept = yield from self._undominated_in_groups(sums, below, weights)
                sums, below, actions = sums[kept], below[kept], actions[kept]
            self._reserve(bucket.n_actions * (sums.size + actions.size))
            rows, chosen = np.nonzero(useful[below, entry])
            sums, below, actions = sums[rows] + shares[below[rows], entry, chosen], below[rows], actions[rows]
            actions[:, entry] = chosen
            yield _CALL_WORK + 4 * (sums.size + actions.size)
        kept = yield from self._undominated(sums, weights)
        self._kept += len(kept) * (8 + actions[0].nbytes)
        return sums[kept], _Origin([(path.start[0].origin, below[kept])], bucket, actions[kept])

    def _shares(self, path: _Path, bucket: Bucket, end: int, weights: Floats) -> _Working[Floats]:
        """What each action adds at the end of the path: by table below, entry, action and element."""
        cells = np.flatnonzero(self._weights[bucket.best.slot])
        values, width = path.start[0].numbers, int(np.count_nonzero(weights))
        size, options = bucket.best.size, len(values) * bucket.n_actions
        self._reserve(len(cells) * size, size * width)
        self._reserve(options * max(size, len(bucket.entries) * width))
        self._reserve(options * size * width // _PRODUCTS_PER_NUMBER)
        yield len(cells) * sum([step.work for step in path.steps[:end]])
        yield options * (size + bucket.n_actions * len(bucket.entries)) * width
        units = np.zeros((len(cells), size))
        units[np.arange(len(cells)), cells] = 1
        effects = np.zeros((size, width))
        effects[cells] = self._carry(units, path, range(end))[:, weights > 0]
        by_entry = effects.reshape(len(bucket.entries), -1, width)
        values = values.reshape(len(values), bucket.n_actions, -1, by_entry.shape[1])[:, :, bucket.rows]
        return np.asarray(np.einsum("kaec,ecw->keaw", values, by_entry))

    def _useful_actions(self, shares: Floats, options: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """An action goes if another open one is nowhere worse. Of equals, the first stays."""
        useful = np.broadcast_to(options, shares.shape[:3]).copy()
        for action in reversed(range(shares.shape[2])):
            self._limits.check()
            rivals = useful & (shares >= shares[:, :, action, None]).all(axis=3)
            rivals[:, :, action] = False
            useful[:, :, action] &= ~rivals.any(axis=2)
        return useful

    def _undominated_in_groups(self, sums: Floats, groups: Indices, weights: Floats) -> _Working[Indices]:
        kept = []
        for rows in np.split(np.arange(len(sums)), np.flatnonzero(np.diff(groups)) + 1):
            kept.append(rows[(yield from self._undominated(sums[rows], weights))])
        return np.concatenate(kept)

    def _undominated(self, sums: Floats, weights: Floats) -> _Working[Indices]:
        """`weights` bounds the flows, so an error in one element costs at most its weight times as much."""
        if len(sums) == 1:
            return np.zeros(1, np.int64)
        self._reserve(min(len(sums), 8 * sums.shape[1] + 32) * sums.shape[1])  # The filter's tableau.
        (share, most, least), total = self._tolerance, weights.sum()
        pruner = Filter(np.ascontiguousarray(sums), share, most / total, max(least, self._for_gap) / total)
        finished = False
        while not finished:
            before = pruner.work
            finished = pruner.run(_LONGEST_TURN)
            yield _CALL_WORK + pruner.work - before
        return pruner.kept()

    def _carry(self, numbers: Floats, path: _Path, steps: range, constants: bool = False) -> Floats:
        """Run some of the path's steps on a set. Without `constants`, only their linear part."""
        for position in steps:
            step, table = path.steps[position], path.tables[position]
            self._reserve(len(numbers) * max(step.out.size, step.work // _PRODUCTS_PER_NUMBER))
            self._limits.check()
            other = step.b if step.a.slot is table.slot else step.a
            fixed = self._relaxed.array(other)
            if step.code is Code.SUM_PRODUCT:
                letters = dict(zip(sorted({*table.scope, *other.scope}), ascii_letters, strict=False))
                ours, theirs, out = ("".join([letters[v] for v in t.scope]) for t in (table, other, step.out))
                numbers = np.einsum(f"...{ours},{theirs}->...{out}", self._shaped(numbers, table), fixed)
                continue
            numbers = self._spread(numbers, table, step.out)
            fixed = self._spread(fixed, other, step.out)
            if step.code is Code.DIVIDE:
                numbers = np.divide(numbers, fixed, np.zeros(numbers.shape), where=fixed >= SMALLEST_NORMAL)
            elif constants:
                numbers = numbers + fixed
        return numbers.reshape(len(numbers), -1)

    def _shaped(self, numbers: Floats, table: Table) -> Floats:
        return numbers.reshape(-1, *[self._sizes[v] for v in table.scope])

    def _spread(self, numbers: Floats, table: Table, out: Table) -> Floats:
        """A set of tables, repeated along the axes of `out` that they lack."""
        moved = [0, *[1 + table.scope.index(v) for v in out.scope if v in table.scope]]
        numbers = self._shaped(numbers, table).transpose(moved)
        numbers = numbers.reshape(-1, *[self._sizes[v] if v in table.scope else 1 for v in out.scope])
        return np.broadcast_to(numbers, (len(numbers), *[self._sizes[v] for v in out.scope]))

    def _reserve(self, *counts: float) -> None:
        if max(counts) > _MOST_NUMBERS or not self._has_room(8 * _COPIES * max(counts) + self._kept):
            raise _TooLarge

    def _trace(self, origin: _Origin, row: int) -> Actions:
        actions, pending = np.zeros_like(self._relaxed.strategy.actions), [(origin, row)]
        while pending:
            origin, row = pending.pop()
            if origin.bucket is not None and origin.actions is not None:
                actions[origin.bucket.entries] = origin.actions[row]
            pending += [(source, int(rows[row])) for source, rows in origin.sources]
        return actions
