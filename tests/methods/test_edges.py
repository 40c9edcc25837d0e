"""Numbers at the edges: long horizons, tiny probabilities, large and shifted utilities."""

import numpy as np
import pytest

import idsolve
from idsolve._core.potential import Code
from idsolve._core.program import Machine, Program
from idsolve.examples import pig_farm

METHODS = ["auto", "jointree", "exhaustive", "dfbnb", "graph"]


@pytest.mark.slow
def test_two_thousand_stages():
    d = pig_farm(2000)
    result = idsolve.solve(d)
    assert (result.status, result.meu) == ("optimal", pytest.approx(650.137733333, abs=1e-8))
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-8)
    assert result.stats.policy_nodes > 2**1999


def watched_process(steps, decide_first):
    """A hidden chain with evidence at every step, whose joint probability underflows many times over."""
    stay, shows = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([[1e-3, 1 - 1e-3], [2e-3, 1 - 2e-3]])
    d, evidence, belief = idsolve.InfluenceDiagram(), {}, np.array([0.5, 0.5])
    for t in range(steps):
        d.add_chance(f"X{t}", [0, 1], [f"X{t - 1}"] if t else [], stay if t else belief)
        d.add_chance(f"E{t}", [0, 1], [f"X{t}"], shows)
        evidence[f"E{t}"] = 0
        belief = (belief @ stay if t else belief) * shows[:, 0]
        belief /= belief.sum()
    if decide_first:
        d.add_chance("Hint", [0, 1], ["X0"], [[0.5, 0.5]] * 2)
        d.add_decision("First", [0, 1], ["Hint"])
        d.add_utility("V", ["First", "X0"], np.zeros((2, 2)))
    d.add_decision("D", [0, 1], ["First"] if decide_first else [])
    d.add_utility("U", ["D", f"X{steps - 1}"], np.eye(2))
    return d, evidence, belief.max()


@pytest.mark.parametrize("decide_first", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_evidence_of_probability_far_below_the_smallest_number(method, decide_first):
    d, evidence, value = watched_process(300, decide_first)
    assert idsolve.solve(d, method, evidence=evidence).meu == pytest.approx(value, abs=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_probabilities_of_1e_minus_300(method):
    d = idsolve.InfluenceDiagram()
    d.add_chance("X", [0, 1], table=[0.5, 0.5])
    for name in ("A", "B", "C"):
        d.add_chance(name, ["rare", "usual"], ["X"], [[1e-300, 1], [3e-300, 1]])
    d.add_decision("D", [0, 1], ["C"])
    d.add_utility("U", ["D", "X"], np.eye(2))
    result = idsolve.solve(d, method)
    assert result.meu == pytest.approx(0.5) and result.policy.action("D", {"C": "rare"}) == 1
    assert idsolve.solve(d, method, evidence={"A": "rare", "B": "rare"}).meu == pytest.approx(0.9)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e12), (1e-12, -1e-3), (1e90, 0)])
@pytest.mark.parametrize("method", METHODS)
def test_scaled_and_shifted_utilities_leave_the_policy_alone(method, scale, shift):
    d = pig_farm(6)
    tables = {name: node.table * scale for name, node in d.nodes.items() if node.kind == "utility"}
    result = idsolve.plan(d, method).solve({**tables, "Price": tables["Price"] + shift})
    assert result.meu == pytest.approx(688.450448 * scale + shift, rel=1e-9 if not shift else 1e-14)
    assert idsolve.evaluate(d, result.policy) == pytest.approx(688.450448, abs=1e-3 if shift else 1e-6)


def test_counts_past_64_bits():
    assert idsolve.solve(pig_farm(70)).stats.policy_nodes == 2**71 - 3


def test_offsets_past_31_bits():
    """The pages of the large array are never touched, but for the last."""
    try:
        large = np.zeros((2, 2**30 + 2))
    except MemoryError:
        pytest.skip("no room for 17 GB of address space")
    large[1, -1], out = 7.0, np.zeros(1)
    program = Program([2, 2**30 + 2], [(Code.MAX_SUM, (1, 0, ()), (0, 0, (0, 1)), (0, 0, ()), (), None)], 2)
    Machine(program, [large, out], [(0, 1), (1, 2**30 + 1)]).run(0, 1)
    assert out[0] == 7


def unchanging_state(findings):
    d = idsolve.InfluenceDiagram()
    for t in range(len(findings)):
        d.add_chance(f"X{t}", [0, 1], [f"X{t - 1}"] if t else [], np.eye(2) if t else [0.3, 0.7])
        d.add_chance(f"E{t}", [0, 1], [f"X{t}"], [[1, 1e-20], [1e-20, 1]])
    d.add_decision("D", [0, 1])
    d.add_utility("U", ["D", f"X{len(findings) - 1}"], np.eye(2))
    return d, {f"E{t}": state for t, state in enumerate(findings)}


@pytest.mark.parametrize(("method", "recall"), [*((m, "perfect") for m in METHODS), ("auto", "limited")])
def test_a_state_that_underflows_and_comes_back_is_never_answered_wrongly(method, recall):
    d, evidence = unchanging_state([0] * 20 + [1] * 20)
    plan = idsolve.plan(d, method, recall)
    with pytest.raises(idsolve.LimitError, match="contradict"):
        plan.solve(evidence=evidence)
    assert (
        plan.solve_batch({"X0": [[0.3, 0.7]] * 3}, evidence, errors="mark").status.tolist() == ["error"] * 3
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_underflows_for_good_does_no_harm(method):
    d, evidence = unchanging_state([0, 0, 0, 1] * 30)
    plan = idsolve.plan(d, method)
    assert plan.solve(evidence=evidence).meu == 1
    assert plan.solve_batch({"X0": [[0.3, 0.7]] * 3}, evidence).meu.tolist() == [1] * 3
