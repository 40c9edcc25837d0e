"""The compiled table operations and the vector filter against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

from idsolve._core.dominance import Filter
from idsolve._core.potential import Code
from idsolve._core.program import Machine, Program


def aligned(array, axes, everything):
    moved = array.transpose([axes.index(v) for v in everything if v in axes])
    return np.expand_dims(moved, [i for i, v in enumerate(everything) if v not in axes])


@pytest.mark.parametrize("code", list(Code))
def test_an_operation_matches_numpy(code):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        sizes = [*rng.choice([2, 2, 3, 5], 6).tolist(), int(rng.choice([2, 17, 600]))]

        def some(most, rng=rng):
            chosen = rng.permutation(7)[: rng.integers(most + 1)].tolist()
            return tuple(sorted(chosen) if rng.random() < 0.6 else chosen)

        a_axes, b_axes, out_axes = some(5), some(5), some(5)
        others = [v for v in range(7) if v not in out_axes]
        reduced = tuple(others[: 0 if code == Code.DIVIDE else rng.integers(3)])
        given = [(v, int(rng.integers(sizes[v]))) for v in others if v not in reduced]
        a, b = (rng.integers(0, 4, [sizes[v] for v in axes]).astype(float) for axes in (a_axes, b_axes))
        out = np.empty([sizes[v] for v in out_axes])
        choice = np.empty(out.shape, np.int32)
        step = (code, (2, 0, out_axes), (0, 0, a_axes), (1, 0, b_axes), reduced, (3, 0))
        program = Program(sizes, [step], 4)
        machine, half = (
            Machine(program, [np.asarray(a), np.asarray(b), out, choice], given),
            program.blocks(0) // 2,
        )
        machine.run_part(0, half, program.blocks(0))
        machine.run_part(0, 0, half)

        everything = [*(v for v, _ in given), *out_axes, *reduced]
        shape = [sizes[v] for v in everything]
        x, y = (
            np.broadcast_to(aligned(t, axes, everything), shape)[tuple(s for _, s in given)].reshape(
                *out.shape, -1
            )
            for t, axes in ((np.asarray(a), a_axes), (np.asarray(b), b_axes))
        )
        if code == Code.SUM_PRODUCT:
            assert np.array_equal(out, (x * y).sum(axis=-1)), seed
        elif code == Code.MAX_SUM:
            assert np.array_equal(out, (x + y).max(axis=-1)), seed
            assert np.array_equal(choice, (x + y).argmax(axis=-1)), seed
        else:
            assert np.array_equal(out, np.divide(x, y, out=np.zeros(x.shape), where=y > 0)[..., 0]), seed


def test_a_short_buffer_or_a_wrong_state_is_refused():
    program = Program([3], [(Code.MAX_SUM, (1, 0, ()), (0, 0, (0,)), (0, 0, ()), (), None)], 2)
    with pytest.raises(ValueError, match="too short"):
        Machine(program, [np.zeros(2), np.zeros(1)])
    with pytest.raises(IndexError):
        Machine(program, [np.zeros(3), np.zeros(1)], [(0, 3)])


def test_a_table_that_starts_at_an_odd_byte_is_read_safely():
    odd, out = np.frombuffer(b"x" + np.arange(3.0).tobytes(), offset=1), np.zeros(1)
    program = Program([3], [(Code.SUM_PRODUCT, (1, 0, ()), (0, 0, (0,)), (0, 0, (0,)), (0,), None)], 2)
    Machine(program, [odd, out]).run(0, 1)
    assert not odd.flags.aligned and out[0] == 5


def advantage(vector, rivals):
    """The most by which `vector` beats all its rivals at one belief."""
    n = len(vector)
    constraints = np.column_stack([rivals - vector, np.ones(len(rivals))])
    bounds = [(0, None)] * n + [(None, None)]
    return -linprog([0] * n + [-1], constraints, np.zeros(len(rivals)), [[1] * n + [0]], [1], bounds).fun


@pytest.mark.parametrize("states", [1, 2, 3, 8])
def test_the_filter_keeps_just_the_vectors_that_are_best_somewhere(states):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        vectors = (
            rng.integers(0, 5, (40, states)).astype(float) if seed % 2 else rng.normal(size=(40, states))
        )
        sieve = Filter(vectors, 1e-13)
        while not sieve.run(500):
            pass
        kept = sieve.kept()
        for row, vector in enumerate(vectors):
            rivals = vectors[kept[kept != row]]
            assert not len(rivals) or (advantage(vector, rivals) > 1e-9) == (row in kept), (seed, row)


def test_the_filter_keeps_a_vector_that_wins_by_a_hair():
    sieve = Filter(np.array([[1, 0], [0, 1], [0.5 + 1e-12, 0.5 + 1e-12], [0.5, 0.5 - 1e-12]]), 1e-14)
    assert sieve.run(10**9) and sieve.kept().tolist() == [0, 1, 2]
