"""The kernels that play runs and fit tables to them."""

import numpy as np
import pytest
from scipy.stats import chisquare

from idsolve._core.backfitting import backfit
from idsolve._core.columns import Tables
from idsolve._core.simulator import Simulator, Step
from idsolve._policy.joint_rule import JointRule, Move


def running_sums(chances):
    return np.rint(np.cumsum(chances, axis=-1) * 2.0**31).astype(np.uint32)


def play(entries, columns, runs, seed=0, first=0):
    states, totals = np.zeros((columns, runs), np.uint16), np.empty((1, runs))
    Simulator([Step(Tables(entries))]).play(states, seed, first, totals)
    return states, totals[0]


@pytest.mark.parametrize("size", [2, 3, 7, 16])
def test_draws_follow_their_tables(size):
    rng = np.random.default_rng(size)
    first, second = rng.dirichlet(np.ones(size)), rng.dirichlet(np.ones(size), size)
    second[0] = np.eye(size)[1]
    gains = rng.random((size, size))
    entries = [(0, [], running_sums(first)), (1, [0], running_sums(second)), (0, [0, 1], gains)]
    states, totals = play(entries, 2, 100_001)
    counts, joint = (
        np.bincount(states[0] * size + states[1], minlength=size**2),
        (first[:, None] * second).ravel(),
    )
    assert not counts[joint == 0].any()
    assert chisquare(counts[joint > 0], 100_001 * joint[joint > 0]).pvalue > 1e-4
    np.testing.assert_array_equal(totals, gains[tuple(states)])


def test_columns_runs_and_seeds_are_independent():
    coins = [(column, [], running_sums([0.5, 0.5])) for column in range(40)]
    states = np.vstack([play(coins, 40, 20_001, seed)[0] for seed in (0, 1)])
    correlations = np.corrcoef(np.vstack([states[:, 1:], states[:, :-1]])) - np.eye(160)
    assert np.abs(correlations).max() < 5 / 20_000**0.5


def test_a_run_has_the_same_luck_wherever_it_is_played():
    coins = [(column, [], running_sums([0.3, 0.7])) for column in range(5)]
    np.testing.assert_array_equal(play(coins, 5, 1000)[0][:, 333:], play(coins, 5, 667, first=333)[0])


def test_moves_are_made_best_first_for_as_long_as_they_pay():
    rng, names = np.random.default_rng(0), ["A", "B", "C", "D"]
    gains, counts = rng.normal(size=(4, 500)), np.indices([2] * 4).sum(axis=0).astype(np.int32)
    rule = JointRule(
        dict.fromkeys(names, 2) | {"Case": 500, "Count": 5},
        {name: ((), np.array(0, np.int32)) for name in names},
        {"Count": (tuple(names), counts)},
        [(("Count",), np.array([0, 0, -0.5, -100, -100]))],
        [(("A", "B"), np.array([[0.0, 0], [0, 1]]))],
        [Move(name, 1, [(("Case",), own)]) for name, own in zip(names, gains, strict=True)],
        4,
    )
    found = rule._choose(np.arange(500, dtype=np.uint16)[None])
    for own, actions in zip(gains.T, found.T, strict=True):
        made = []
        for i in np.argsort(-own):
            if len(made) < 2 and own[i] > 0.5 * len(made) and {*made, i} != {0, 1}:
                made.append(i)
        assert sorted(made) == np.flatnonzero(actions).tolist()


def test_backfitting_finds_the_tables_and_drops_the_noise():
    rng = np.random.default_rng(0)
    states, truth = rng.integers(3, size=(4, 20_003)).astype(np.uint16), rng.normal(size=(3, 3))
    weights = (rng.random(20_003) < 0.9).astype(float)
    residuals = weights * (5 + truth[states[0], states[2]] + rng.normal(size=20_003))
    tables, strengths = [np.zeros(()), np.zeros((3, 3)), np.zeros(3)], np.empty(3)
    for _ in range(2):
        compiled = Tables([(0, axes, table) for axes, table in zip([[], [0, 2], [1]], tables, strict=True)])
        backfit(compiled, states, residuals, weights, strengths)
    np.testing.assert_allclose(tables[0] + tables[1], 5 + truth, atol=0.1)
    assert strengths[1] == pytest.approx(truth.var(), rel=0.1) and not strengths[2] and not tables[2].any()
    assert residuals[weights > 0].std() == pytest.approx(1, abs=0.03) and not residuals[weights == 0].any()


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="does not fit"):
        Tables([(0, [0], np.zeros((2, 2)))])
    with pytest.raises(ValueError, match="column is missing"):
        play([(0, [3], np.zeros(2))], 2, 10)
