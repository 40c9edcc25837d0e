"""Places recorded tables in memory, reusing what is no longer read, and compiles the steps."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._core.program import Machine, Program
from idsolve._errors import LimitError
from idsolve._limits import Limits
from idsolve._model.node import Floats
from idsolve._planning.builder import ARENA, FIRST_SOURCE, Builder, Slot, Step, Table
from idsolve._tolerances import LIKELIHOOD_FLOOR, SAME_LOG_LIKELIHOOD

_CONSTANTS = np.array([0.0, 1.0])
_SLICE = 4_000_000  # Work between two looks at the clock: a few milliseconds.
_THREADED = 400_000  # Less work than this is done before another thread would wake.
_STEP_OVERHEAD = 40  # The fixed cost of a step, in table entries.


class Underflow(LimitError):
    """The evidence takes some probability out of the range of floating point."""


def lay_out(steps: Sequence[Step], buffer: int) -> int:
    """Give each result in `buffer` an offset, and return the entries needed in all."""
    results = [step.out.slot for step in steps if step.out.slot.buffer == buffer]
    end = 0
    if sum([slot.size for slot in results]) <= 2048:
        for slot in results:
            slot.offset, end = end, end + slot.size
        return end
    last_read: dict[Slot, int] = {}
    for position, step in enumerate(steps):
        last_read[step.a.slot] = last_read[step.b.slot] = last_read[step.out.slot] = position
    ours = set(results)
    holes: list[tuple[int, int]] = []  # Sorted (offset, size); no two touch.
    for position, step in enumerate(steps):
        if step.out.slot in ours:
            end = _place(step.out.slot, holes, end)
        for slot in dict.fromkeys((step.a.slot, step.b.slot, step.out.slot)):
            if slot in ours and not slot.kept and last_read[slot] == position:
                _release(slot, holes)
    return end


def _place(slot: Slot, holes: list[tuple[int, int]], end: int) -> int:
    fitting = [
        (size, i) for i, (_, size) in enumerate(holes[-64:], max(len(holes) - 64, 0)) if size >= slot.size
    ]
    if fitting:
        size, i = min(fitting)
        slot.offset = holes[i][0]
        holes[i : i + 1] = [(slot.offset + slot.size, size - slot.size)] if size > slot.size else []
        return end
    slot.offset = holes.pop()[0] if holes and sum(holes[-1]) == end else end
    return slot.offset + slot.size


def _release(slot: Slot, holes: list[tuple[int, int]]) -> None:
    start, stop = slot.offset, slot.offset + slot.size
    i = bisect.bisect(holes, (start, 0))
    if i < len(holes) and holes[i][0] == stop:
        stop += holes.pop(i)[1]
    if i and sum(holes[i - 1]) == start:
        i -= 1
        start = holes.pop(i)[0]
    holes.insert(i, (start, stop - start))


def work_of(steps: Iterable[Step]) -> int:
    """About one unit per multiplication; a core does one or two a nanosecond."""
    return sum([step.work + _STEP_OVERHEAD for step in steps])


@dataclass(eq=False)
class Routine:
    """Steps that are run once, from first to last. `extra` steps are run by the search."""

    sizes: Sequence[int]
    steps: list[Step]
    n_sources: int
    arena: int
    choices: int
    work: int
    extra: Sequence[Step] = ()
    scales: Sequence[Table] = ()

    @classmethod
    def of(
        cls, builder: Builder, n_sources: int, kept: Iterable[Table], extra: Sequence[Step] = ()
    ) -> Routine:
        scales = [scale for scale in builder.scales if not scale.axes and scale.slot.buffer == ARENA]
        for table in (*kept, *scales, *(operand for step in extra for operand in (step.a, step.b))):
            table.slot.kept = True
        arena = lay_out(builder.steps, ARENA)
        return cls(
            builder.sizes,
            builder.steps,
            n_sources,
            arena,
            builder.choices,
            work_of(builder.steps),
            extra,
            scales,
        )

    @property
    def bytes(self) -> int:
        return 8 * self.arena + 4 * self.choices

    @cached_property
    def width(self) -> int:
        """The most variables that one step ranges over."""
        return max([len(step.out.axes) + len(step.reduced) for step in self.steps], default=0)

    @cached_property
    def program(self) -> Program:
        steps = [
            (
                step.code,
                (step.out.slot.buffer, step.out.slot.offset, step.out.axes),
                (step.a.slot.buffer, step.a.slot.offset, step.a.axes),
                (step.b.slot.buffer, step.b.slot.offset, step.b.axes),
                step.reduced,
                step.choice and (step.choice.buffer, step.choice.offset),
            )
            for step in (*self.steps, *self.extra)
        ]
        return Program(self.sizes, steps, FIRST_SOURCE + self.n_sources)

    def allocate(self) -> tuple[Floats, NDArray[np.int32]]:
        return np.empty(self.arena), np.empty(self.choices, np.int32)

    def bind(
        self,
        memory: tuple[Floats, NDArray[np.int32]],
        sources: Sequence[Floats],
        values: Iterable[tuple[int, int]] = (),
        *,
        scratch: Floats | None = None,
        output: NDArray[Any] | None = None,
    ) -> Machine:
        return Machine(self.program, [*memory, _CONSTANTS, scratch, None, output, *sources], values)

    def run(self, machine: Machine, limits: Limits, first: int = 0, last: int | None = None) -> bool:
        """Run the steps, sharing the large ones among threads and looking at the limits in between.

        Returns whether some number was too small for floating point.
        """
        last = len(self.steps) if last is None else last
        self._run(machine, limits, first, last)
        underflowed = machine.underflowed
        if underflowed and self.scales and not first:
            self.check_range(machine, limits, last)
        return underflowed

    def check_range(self, machine: Machine, limits: Limits, last: int) -> None:
        """Raise if a state that underflowed during a run would have been brought back by other evidence.

        Holding every possible state above a floor can only overstate the probability of the evidence,
        and underflow can only understate it. Where the two agree, nothing that matters was lost.
        """

        def log_probability() -> float:
            scales = [machine.number(ARENA, scale.slot.offset) for scale in self.scales]
            return math.fsum(math.log(scale) if scale > 0 else -math.inf for scale in scales)

        understated = log_probability()
        if understated < math.log(LIKELIHOOD_FLOOR) + 40:
            machine.floor = LIKELIHOOD_FLOOR
            self._run(machine, limits, 0, last)
            machine.floor = 0.0
            if log_probability() > understated + SAME_LOG_LIKELIHOOD:
                raise Underflow(
                    "Parts of the evidence contradict each other by a factor of more than 1e280, which "
                    "floating point cannot hold. Check the evidence, or soften the tables that it meets."
                )
            self._run(machine, limits, 0, last)
        machine.underflowed = False

    def _run(self, machine: Machine, limits: Limits, first: int, last: int) -> None:
        pending = 0
        for position in range(first, last) if self.work >= _THREADED else ():
            work = self.steps[position].work
            pending += work + _STEP_OVERHEAD
            if work >= _THREADED or pending >= _SLICE:
                machine.run(first, position)
                _run_shared(machine, position, work, limits)
                first, pending = position + 1, 0
        machine.run(first, last)


def _run_shared(machine: Machine, position: int, work: int, limits: Limits) -> None:
    blocks = machine.program.blocks(position)
    threads = min(limits.threads, max(2 * work // _THREADED, 1))
    count = min(blocks, threads * -(-work // (4 * _SLICE * threads)))
    for first in range(0, count, threads):
        limits.check()
        parts = range(first, min(first + threads, count))
        limits.map(
            lambda i: machine.run_part(position, i * blocks // count, (i + 1) * blocks // count), parts
        )


def view(arena: Floats, table: Table, sizes: Sequence[int]) -> Floats:
    """A kept result as an array with the table's axes."""
    start = table.slot.offset
    return arena[start : start + table.slot.size].reshape([sizes[v] for v in table.axes])
