"""Runs a join tree of the later stages at some leaves of the history tree, on all threads."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from idsolve._core.program import Machine
from idsolve._limits import Limits
from idsolve._methods.interface import NoRoom
from idsolve._methods.wide.bound.first_stages import Program
from idsolve._model.node import Floats
from idsolve._policy.forward import Ints
from idsolve._scheduler import SLICE

_T = TypeVar("_T")
_Memory = tuple[Floats, NDArray[np.int32]]

_PER_LEAF = 10_000  # The work of starting one from Python.
_CACHE_BYTES = 4e6  # About what one core keeps near.
_IN_CACHE, _IN_MEMORY = 0.5, 2  # The work of a multiplication in smaller tables and in larger, as measured.


def leaf_work(program: Program) -> float:
    routine = program.routine
    return routine.work * (_IN_CACHE if routine.bytes <= _CACHE_BYTES else _IN_MEMORY) + _PER_LEAF


def out_of_range() -> NoRoom:
    return NoRoom("Some histories are too rare for the search with factored beliefs.")


class Leaves:
    """The first `known` variables of the program make a leaf. Its machines take `room` bytes at most."""

    def __init__(self, program: Program, known: int, limits: Limits, room: float) -> None:
        self._program, self._known, self._limits = program, known, limits
        routine = program.routine
        self.work = leaf_work(program)
        # A large leaf shares each of its operations among the threads instead, and can be stopped.
        self._is_small = routine.work <= 2 * SLICE
        self._threads = (
            max(min(limits.threads, int(room // max(routine.bytes, 1))), 1) if self._is_small else 1
        )
        self._machines: dict[int, tuple[_Memory, Machine]] = {}

    def values(self, leaves: Ints) -> Floats:
        offset = self._program.results[0].slot.offset
        return np.array(self._solve(leaves, lambda memory: memory[0][offset]))

    def actions(self, leaves: Ints) -> list[list[Ints]]:
        """For each leaf and each later decision, its best action after each history of later observations."""
        return self._solve(leaves, lambda memory: self._follow(memory[1]))

    def _follow(self, chosen: NDArray[np.int32]) -> list[Ints]:
        sizes, first, actions = self._program.routine.sizes, self._known, list[Ints]()
        states, count = dict[int, Ints](), 1
        for decision, scope, slot in reversed(self._program.choices):
            if observed := range(first, decision):
                shape = [sizes[v] for v in observed]
                states = {v: own.repeat(math.prod(shape)) for v, own in states.items()}
                states |= zip(
                    observed, np.indices([count, *shape]).reshape(1 + len(shape), -1)[1:], strict=True
                )
                count *= math.prod(shape)
            table = chosen[slot.offset : slot.offset + slot.size].reshape([sizes[v] for v in scope])
            states[decision] = np.full(count, table[tuple([states[v] for v in scope])], np.int64)
            actions.append(states[decision])
            first = decision + 1
        return actions

    def _solve(self, leaves: Ints, read: Callable[[_Memory], _T]) -> list[_T]:
        routine, threads = self._program.routine, min(self._threads, len(leaves))
        histories: Sequence[list[int]] = np.transpose(
            np.unravel_index(leaves, routine.sizes[: self._known])
        ).tolist()

        def solve(thread: int) -> list[_T]:
            if thread not in self._machines:
                memory = routine.allocate()
                self._machines[thread] = memory, routine.bind(memory, self._program.sources)
            (memory, machine), answers = self._machines[thread], []
            for history in histories[len(leaves) * thread // threads : len(leaves) * (thread + 1) // threads]:
                machine.assign(enumerate(history))
                if self._is_small:
                    machine.run(0, len(routine.steps))
                else:
                    routine.run(machine, self._limits)
                if machine.underflowed:
                    raise out_of_range()
                answers.append(read(memory))
            return answers

        self._limits.check()
        return [answer for own in self._limits.map(solve, range(threads)) for answer in own]
