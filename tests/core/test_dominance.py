"""The vector filter, against SciPy's linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from idsolve._core.dominance import Filter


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
        vector_filter = Filter(vectors, 1e-13)
        while not vector_filter.run(500):
            pass
        kept = vector_filter.kept()
        for row, vector in enumerate(vectors):
            rivals = vectors[kept[kept != row]]
            assert not len(rivals) or (advantage(vector, rivals) > 1e-9) == (row in kept), (seed, row)


def test_the_filter_keeps_a_vector_that_wins_by_a_hair():
    vector_filter = Filter(np.array([[1, 0], [0, 1], [0.5 + 1e-12, 0.5 + 1e-12], [0.5, 0.5 - 1e-12]]), 1e-14)
    assert vector_filter.run(10**9) and vector_filter.kept().tolist() == [0, 1, 2]
