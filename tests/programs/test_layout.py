"""Results that share an arena, against NumPy's einsum with an array for each."""

import numpy as np
import pytest

from idsolve._limits import Limits
from idsolve._programs.builder import ARENA, FIRST_SOURCE, ONE, Builder
from idsolve._programs.layout import lay_out
from idsolve._programs.routine import Routine, view


def test_no_result_is_overwritten_while_it_is_needed():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(2, 7, 5).tolist()
        builder = Builder(sizes)
        tables = [builder.table(FIRST_SOURCE + v, (v, (v + 1) % 5)) for v in range(5)]
        arrays = [rng.uniform(0.5, 1, [sizes[v] for v in table.axes]) for table in tables]
        for _ in range(80):
            i, j = rng.integers(max(len(tables) - 10, 0), len(tables)), rng.integers(5)
            summed = [v for v in tables[i].axes if rng.random() < 0.1]
            tables.append(builder.multiply(tables[i], tables[j], summed))
            arrays.append(np.einsum(arrays[i], tables[i].axes, arrays[j], tables[j].axes, tables[-1].axes))
        kept = range(9, len(tables), 5)
        routine = Routine.of(builder, 5, [tables[i] for i in kept])
        memory = routine.allocate()
        routine.run(routine.bind(memory, arrays[:5]), Limits(threads=1))
        for i in kept:
            assert view(memory[0], tables[i], sizes) == pytest.approx(arrays[i], rel=1e-12), seed
        assert routine.arena < sum(table.size for table in tables[5:]), seed


def test_a_chain_of_steps_takes_turns_in_two_places():
    builder = Builder([1000])
    table = builder.table(FIRST_SOURCE, (0,))
    for _ in range(50):
        table = builder.multiply(table, ONE)
    assert lay_out(builder.steps, ARENA) == 2000
