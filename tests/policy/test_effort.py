"""Wide models: the cheap way to an answer is found, and a hopeless one is refused."""

import numpy as np
import pytest

import idsolve
from idsolve._policy.controller import Controller, Layer, constant_rule
from idsolve._policy.effort import cheapest


def test_the_way_that_costs_less_wins_whatever_was_guessed():
    def way(steps):
        def run(effort):
            for _ in range(steps):
                effort.spend(1e9)
            return steps

        return run

    assert cheapest([(1, way(10**9)), (1e10, way(40))]) == 40


def test_a_policy_graph_over_a_wide_hidden_network():
    """Seen through their sum's parity, 70 coins are tied together until each has paid."""
    d, coins = idsolve.InfluenceDiagram(), 70
    odd = np.eye(2)[[[0, 1], [1, 0]]]
    d.add_chance("Parity0", [0, 1], table=[1, 0])
    d.add_decision("Bet", [0, 1], [f"Parity{coins}"])
    for i in range(1, coins + 1):
        d.add_chance(f"Coin{i}", [0, 1], table=[0.99, 0.01])
        d.add_chance(f"Parity{i}", [0, 1], [f"Parity{i - 1}", f"Coin{i}"], odd)
        d.add_chance(f"Pay{i}", [0, 1], [f"Coin{i}", "Bet"], [[[1, 0], [1, 0]], [[1, 0], [0, 1]]])
    d.add_chance("Any1", [0, 1], ["Pay1"], np.eye(2))
    for i in range(2, coins + 1):
        d.add_chance(f"Any{i}", [0, 1], [f"Any{i - 1}", f"Pay{i}"], np.eye(2)[[[0, 1], [1, 1]]])
    d.add_utility("U", [f"Any{coins}"], [0, 1])
    rows = np.array([[0, 1]], np.int32), np.array([[0, -1], [1, -1]], np.int32)
    layers = Layer((f"Parity{coins}",), False, rows[0]), Layer(("Bet",), True, rows[1])
    policy = idsolve.Policy(idsolve.plan(d)._case(None, None), Controller({"Bet": constant_rule(0)}, layers))
    assert idsolve.evaluate(d, policy) == pytest.approx((1 - 0.98**coins) / 2)
    assert idsolve.risk_profile(d, policy).probabilities[1] == pytest.approx((1 - 0.98**coins) / 2)
    rule = {"Bet": lambda history: history[f"Parity{coins}"]}  # A function can only be followed forwards.
    with pytest.raises(idsolve.LimitError, match="idsolve.simulate"):
        idsolve.evaluate(d, rule)
