"""Recorded variable elimination, against NumPy's einsum."""

import math

import numpy as np
import pytest

from idsolve._limits import Limits
from idsolve._programs.builder import FIRST_SOURCE, Builder
from idsolve._programs.contraction import contract, maximise_all, merge_likelihoods
from idsolve._programs.routine import Routine, view


def random_network(rng, count):
    """The sizes, and for each variable a conditional distribution with its scope."""
    sizes = rng.integers(2, 4, count).tolist()
    scopes = [(*rng.permutation(v)[: rng.integers(4)].tolist(), v) for v in range(count)]
    arrays = [rng.dirichlet(np.ones(sizes[s[-1]]), [sizes[v] for v in s[:-1]]) for s in scopes]
    return sizes, scopes, arrays


def sources(builder, scopes):
    return [builder.table(FIRST_SOURCE + i, scope) for i, scope in enumerate(scopes)]


def run(builder, arrays, results, values=()):
    routine = Routine.of(builder, len(arrays), results)
    memory = routine.allocate()
    routine.run(routine.bind(memory, arrays, values), Limits(threads=1))
    return [view(memory[0], result, builder.sizes) for result in results]


def einsum(scopes, arrays, axes):
    return np.einsum(*[x for pair in zip(arrays, scopes, strict=True) for x in pair], axes)


@pytest.mark.parametrize("count", [4, 11])
@pytest.mark.parametrize("marked", [False, True])
def test_a_contraction_matches_einsum(count, marked):
    """Few variables are summed in one step. Tables marked as distributions may be dropped as barren."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sizes, scopes, arrays = random_network(rng, count)
        given, *keep = rng.permutation(count)[: rng.integers(1, 5)].tolist()
        builder = Builder(sizes, rng.permutation(count).tolist())
        tables = sources(builder, scopes)
        for table in tables if marked else ():
            table.heads = frozenset(table.scope[-1:])
        sliced = [builder.given(table, [given]) for table in tables]
        result = contract(builder, sliced, keep, out=builder.table(builder.buffer, tuple(keep)))
        (found,) = run(builder, arrays, [result], [(given, 1)])
        assert found == pytest.approx(einsum(scopes, arrays, [given, *keep])[1], rel=1e-12), seed


def test_the_largest_sum_of_logarithms_is_the_likeliest_joint_state():
    for seed in range(40):
        sizes, scopes, arrays = random_network(np.random.default_rng(seed), 8)
        builder = Builder(sizes)
        result = maximise_all(builder, sources(builder, scopes))
        (found,) = run(builder, list(map(np.log, arrays)), [result])
        assert found == pytest.approx(np.log(einsum(scopes, arrays, range(8)).max()), rel=1e-12), seed


def test_a_product_of_likelihoods_does_not_underflow():
    arrays = np.random.default_rng(0).uniform(1e-9, 2e-9, (60, 3))
    builder, scales = Builder([3]), []
    tables = sources(builder, [(0,)] * 60)
    for table in tables:
        table.is_likelihood = True
    result = builder.rescale(builder.product(merge_likelihoods(builder, tables, scales)), scales)
    found, *factors = run(builder, list(arrays), [result, *scales])
    assert not arrays.prod(axis=0).any()
    assert np.log(found) + math.fsum(np.log(factors)) == pytest.approx(np.log(arrays).sum(axis=0), rel=1e-13)
