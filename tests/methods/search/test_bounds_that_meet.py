"""A search whose first rules are already optimal."""

import numpy as np
import pytest

import idsolve


def watched_for_nothing(stages):
    """The readings tell of a hidden state, but the second action is always the better one."""
    rng, d = np.random.default_rng(0), idsolve.InfluenceDiagram()
    for t in range(stages):
        before = [f"X{t - 1}"] if t else []
        d.add_chance(f"X{t}", range(3), before, rng.dirichlet(np.ones(3), [3] * len(before)))
        d.add_chance(f"O{t}", range(3), [f"X{t}"], rng.dirichlet(np.ones(3), 3))
        d.add_decision(f"D{t}", [0, 1], [f"O{t}", *([f"D{t - 1}"] if t else [])])
        d.add_utility(f"U{t}", [f"X{t}", f"D{t}"], [[0, 1], [2, 3], [1, 4]])
    return d


@pytest.mark.parametrize("method", ["dfbnb", "graph", "auto"])
def test_bounds_that_meet_end_a_search_that_could_not_finish(method):
    d = watched_for_nothing(40)
    result = idsolve.solve(d, method)
    assert result.status == "optimal"
    assert result.meu == pytest.approx(idsolve.evaluate(d, {f"D{t}": 1 for t in range(40)}), rel=1e-12)


@pytest.mark.parametrize("method", ["dfbnb", "graph"])
def test_a_gap_does_not_keep_a_trivial_diagram_from_being_proved(method):
    d = idsolve.InfluenceDiagram()
    d.add_utility("Gift", table=3)
    assert idsolve.solve(d, method, gap=0.5).status == "optimal"
