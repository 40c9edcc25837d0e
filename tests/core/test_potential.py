"""The compiled table operations, against NumPy."""

import numpy as np
import pytest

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
        machine = Machine(program, [np.asarray(a), np.asarray(b), out, choice], given)
        half = machine.blocks(0) // 2
        machine.run_part(0, half, machine.blocks(0))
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
