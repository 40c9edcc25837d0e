"""Sums of products over a table's non-zeros, against NumPy."""

import gc

import numpy as np
import processes
import pytest
import recursions

import idsolve
from idsolve._core.potential import Code
from idsolve._core.program import Machine, Program


def frozen(array):
    array = array.copy()
    array.setflags(write=False)
    return array


def test_a_product_with_a_sparse_table_matches_numpy():
    cheaper = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        sizes = [*rng.integers(5, 9, 3).tolist(), 70, 3, 2]
        table_axes = (*rng.permutation(3).tolist(), 3)
        other_axes, out_axes = (tuple(rng.permutation(6)[: rng.integers(4)].tolist()) for _ in range(2))
        rest = [v for v in range(6) if v not in out_axes]
        reduced = tuple([v for v in rest if rng.random() < 0.7])
        given = {v: int(rng.integers(sizes[v])) for v in rest if v not in reduced}
        table, other = (
            rng.integers(0, 4, [sizes[v] for v in a]).astype(float) for a in (table_axes, other_axes)
        )
        table, out = frozen(table * (rng.random(table.shape) < 0.04)), np.empty([sizes[v] for v in out_axes])
        operands = [(0, 0, table_axes), (1, 0, other_axes)][:: 1 if seed % 2 else -1]
        program = Program(sizes, [(Code.SUM_PRODUCT, (2, 0, out_axes), *operands, reduced, None)], 3)
        machine = Machine(program, [table, np.asarray(other), out], given.items())
        machine.run(0, 1)

        weights = [np.eye(size)[given[v]] if v in given else np.ones(size) for v, size in enumerate(sizes)]
        slices = [term for v, weight in enumerate(weights) for term in (weight, [v])]
        expected = np.einsum(table, list(table_axes), other, list(other_axes), *slices, list(out_axes))
        assert np.array_equal(out, expected), seed
        cheaper += machine.work(0, 1) != Machine(program, [table.copy(), np.asarray(other), out]).work(0, 1)
    assert cheaper > 100


def test_a_table_that_may_change_is_read_afresh():
    program = Program(
        [100, 100], [(Code.SUM_PRODUCT, (2, 0, (0,)), (0, 0, (0, 1)), (1, 0, (1,)), (1,), None)], 3
    )
    table, out = np.eye(100), np.empty(100)
    view = table.view()
    view.setflags(write=False)
    for scale in (1.0, 2.0, 3.0):
        table[...] = scale * np.eye(100)
        for source in (table, view, frozen(table)):  # A new frozen table may reuse the id of the last.
            Machine(program, [source, np.ones(100), out]).run(0, 1)
            assert (out == scale).all()
        gc.collect(0)


@pytest.mark.parametrize("method", ["auto", "jointree", "dfbnb", "graph"])
def test_diagrams_with_deterministic_moves(method):
    ring, inventory = processes.ring(120, 4), processes.Inventory(30, 3 if method == "dfbnb" else 6)
    for problem, optimum in (
        (ring, recursions.by_beliefs(ring)),
        (inventory, recursions.by_induction(inventory)),
    ):
        d = problem.diagram()
        result = idsolve.solve(d, method)
        assert result.meu == pytest.approx(optimum, abs=1e-9)
        assert idsolve.evaluate(d, result.policy) == pytest.approx(optimum, abs=1e-9)
