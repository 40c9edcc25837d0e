"""Grouping and merging the rows of a forward pass, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from idsolve._policy.forward import add_rows, group


@pytest.mark.parametrize("largest", [3, 1000, 1 << 40])
def test_equal_rows_are_found_and_added(largest):
    """The larger keys have too many joint values for a table, and then for one integer."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        keys = rng.integers(largest, size=(30, 3))[rng.integers(30, size=100)]
        first, place = group(keys.T, 100)
        assert np.array_equal(keys[first], np.unique(keys, axis=0)), seed
        assert np.array_equal(keys[first][place], keys), seed
        values, merging = rng.random((100, 4)), csr_array((np.ones(100), (place, np.arange(100))))
        assert add_rows(values, place, len(first)) == pytest.approx(merging @ values, rel=1e-14), seed
