"""Bucket elimination, against sums and maxima of the whole joint table from NumPy's einsum."""

import numpy as np
import pytest

from idsolve._limits import Limits
from idsolve._planning.problem import Factor
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import Builder
from idsolve._programs.routine import Routine, view

SEEN, DECISION, COUNT = (0, 1), 2, 7  # The variables after the decision are never observed.


def random_factors(rng, sizes, n_likelihoods):
    """Pairs of a factor and its numbers. The likelihoods are of what comes before the decision."""

    def some(count):
        return tuple(rng.permutation(count)[: rng.integers(1, 4)].tolist())

    kinds = [((*some(v), v), False, v) for v in range(COUNT) if v != DECISION]
    kinds += [(some(DECISION), False, None) for _ in range(n_likelihoods)]
    kinds += [(scope, True, None) for scope in [(DECISION,), *(some(COUNT) for _ in range(4))]]
    for source, (scope, is_utility, child) in enumerate(kinds):
        table = rng.uniform(-1 if is_utility else 0.1, 1, [sizes[v] for v in scope])
        if child is not None:
            table /= table.sum(axis=-1, keepdims=True)
        yield Factor(f"T{source}", source, scope, scope, is_utility, child), table


def by_einsum(pairs, sizes):
    """The probability of each observation, and that times the expected utility of each action."""
    joint = [np.ones(sizes[DECISION]), [DECISION]]
    joint += [x for factor, table in pairs if not factor.is_utility for x in (table, factor.scope)]
    axes = [*SEEN, DECISION]
    worth = sum(np.einsum(*joint, table, factor.scope, axes) for factor, table in pairs if factor.is_utility)
    return np.einsum(*joint, axes)[..., 0], worth


@pytest.mark.parametrize("n_likelihoods", [0, 5])
def test_the_value_the_evidence_and_the_best_actions_match_einsum(n_likelihoods):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(2, 4, COUNT).tolist()
        pairs = list(random_factors(rng, sizes, n_likelihoods))
        builder = Builder(sizes)
        buckets = Buckets(builder)
        for factor, _ in pairs:
            buckets.add(builder.source(factor), factor.is_utility)
        for variable in rng.permutation(range(DECISION + 1, COUNT)).tolist():
            buckets.average(variable)
        choice = buckets.maximise(DECISION)
        for variable in rng.permutation(SEEN).tolist():
            buckets.average(variable)
        value, masses = buckets.finish()
        routine = Routine.of(builder, len(pairs), [value, *masses])
        arena, actions = memory = routine.allocate()
        routine.run(routine.bind(memory, [table for _, table in pairs]), Limits(threads=1))

        chances, worth = by_einsum(pairs, sizes)
        assert view(arena, value, sizes) == pytest.approx(worth.max(-1).sum() / chances.sum(), abs=1e-13), (
            seed
        )
        assert np.prod([view(arena, m, sizes) for m in masses]) == pytest.approx(chances.sum(), rel=1e-13), (
            seed
        )
        rule = actions.reshape([sizes[v] if v in choice.scope else 1 for v in SEEN])
        assert (rule == worth.argmax(-1)).all(), seed
