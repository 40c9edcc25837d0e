"""Compiles recorded steps into a routine, and runs it on threads within the limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._core.program import Machine, Program
from idsolve._errors import LimitError
from idsolve._limits import Limits
from idsolve._model.node import Floats
from idsolve._programs.builder import ARENA, FIRST_SOURCE, Builder, Step, Table
from idsolve._programs.layout import lay_out
from idsolve._tolerances import LIKELIHOOD_FLOOR, SAME_LOG_LIKELIHOOD

_CONSTANTS = np.array([0.0, 1.0])
_SLICE = 4_000_000  # Work between two looks at the clock: a few milliseconds.
_THREADED = 400_000  # Less work than this is done before another thread would wake.
_STEP_OVERHEAD = 40  # The fixed cost of a step, in table entries.
_SLICES_PER_PART = 4  # A thread's part of a large step is longer than a slice, to spread the cost of waking.
_FLOOR_MARGIN = 40  # Evidence that is e**40 times likelier than the floor cannot be moved by it.


class Underflow(LimitError):
    """The evidence takes some probability out of the range of floating point."""


def log_product(scales: Iterable[float]) -> float:
    return math.fsum([math.log(scale) if scale > 0 else -math.inf for scale in scales])


def check_range(understated: float, run_again: Callable[[float], float]) -> None:
    """Raise if a state that underflowed during a run would have been brought back by other evidence.

    Holding every possible state above a floor can only overstate the probability of the evidence, and
    underflow can only understate it. Where the two agree, nothing that matters was lost. `run_again`
    takes the floor, and returns the logarithm of that probability.
    """
    if understated < math.log(LIKELIHOOD_FLOOR) + _FLOOR_MARGIN:
        if run_again(LIKELIHOOD_FLOOR) > understated + SAME_LOG_LIKELIHOOD:
            raise Underflow(
                "Parts of the evidence contradict each other by a factor of more than 1e280, which "
                "floating point cannot hold. Check the evidence, or soften the tables that it meets."
            )
        run_again(0.0)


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
        """Lay out the builder's steps, so that the `kept` tables can still be read after a run."""
        scales = [scale for scale in builder.scales if not scale.axes and scale.slot.buffer == ARENA]
        for table in (*kept, *scales, *(operand for step in extra for operand in (step.a, step.b))):
            table.slot.kept = True
        arena = lay_out(builder.steps, ARENA)
        work = work_of(builder.steps)
        return cls(builder.sizes, builder.steps, n_sources, arena, builder.choices, work, extra, scales)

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
        sources: Sequence[Floats | None],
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
        """The function of that name, for a machine that has underflowed."""

        def log_probability() -> float:
            return log_product([machine.number(ARENA, scale.slot.offset) for scale in self.scales])

        def run_again(floor: float) -> float:
            machine.floor = floor
            try:
                self._run(machine, limits, 0, last)
            finally:
                machine.floor = 0.0
            return log_probability()

        check_range(log_probability(), run_again)
        machine.underflowed = False

    def _run(self, machine: Machine, limits: Limits, first: int, last: int) -> None:
        pending = 0
        for position in range(first, last) if self.work >= _THREADED else ():
            work = machine.work(position, position + 1)
            pending += work + _STEP_OVERHEAD
            if work >= _THREADED or pending >= _SLICE:
                machine.run(first, position)
                _run_shared(machine, position, work, limits)
                first, pending = position + 1, 0
        machine.run(first, last)


def _run_shared(machine: Machine, position: int, work: int, limits: Limits) -> None:
    blocks = machine.blocks(position)
    threads = min(limits.threads, max(2 * work // _THREADED, 1))  # Two threads from `_THREADED` on.
    count = min(blocks, threads * -(-work // (_SLICES_PER_PART * _SLICE * threads)))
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
