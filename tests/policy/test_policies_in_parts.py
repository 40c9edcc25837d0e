"""What only a policy in parts has to get right. test_against_brute_force.py has such policies too."""

import math
import pickle

import fleets
import numpy as np
import oracle
import policies
import pytest

import idsolve
from idsolve._planning.problem import requisite_timeline
from idsolve._policy.histories import count_policy_nodes

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

RATES = [5, 6, 7, 8, 9, 10, 11, 12]
SEEDS = range(40)


def test_actions_off_the_path_are_optimal():
    rng, checked = np.random.default_rng(0), 0
    for d, result, options in fleets.solved(SEEDS):
        evidence, policy = options["evidence"] or {}, pickle.loads(pickle.dumps(result.policy))
        anything = oracle.joint(d, evidence)[0]
        for decision in [name for name in policy.decisions[1:] if name not in evidence]:
            possible = list(policies.histories(d, anything, policies.known(d, decision, options)))
            history = evidence | possible[rng.integers(len(possible))][0]
            best = oracle.best_value(d, history, options["order"])
            if math.isfinite(best):
                chosen = history | {decision: policy.action(decision, history)}
                assert oracle.best_value(d, chosen, options["order"]) == pytest.approx(best, abs=1e-9)
                checked += 1
    assert checked > 30


def test_a_policy_in_a_diagram_that_couples_its_parts():
    rng = np.random.default_rng(0)
    for d, result, options in fleets.solved(SEEDS):
        if options["evidence"]:
            continue
        line = oracle.timeline(d, options["order"])

        def coupled(node, d=d, line=line):
            """Each observation also depends on the latest decision before it, whichever part makes that."""
            earlier = line[: line.index(node.name)] if node.name in line and node.name[0] == "O" else []
            extra = [name for name in earlier if d[name].kind == "decision" and name not in node.parents][-1:]
            if node.kind == "decision":
                return node.parents, None
            parents = [*node.parents, *extra] if node.kind == "chance" else sorted({*node.parents, line[-1]})
            table = rng.random([len(d[name].states) for name in parents] + [len(node.states) or 1])
            return parents, table / table.sum(-1, keepdims=True) if node.states else table[..., 0]

        other, stored = policies.rebuilt(d, coupled), result.policy._controller

        def act(decision, history, d=d, stored=stored):
            states = {name: d[name].index(label) for name, label in history.items()}
            (graph,) = [part for part in stored.graphs if decision in part.rules]
            unchecked = idsolve.Policy(idsolve.plan(d)._case(None, None), graph)
            return d[decision].states[unchecked._look_up(decision, states)]

        p, u = oracle.outcomes(other, act, order=options["order"])
        mean = (p * u).sum()
        assert idsolve.evaluate(other, result.policy) == pytest.approx(mean)
        assert idsolve.risk_profile(other, result.policy).variance == pytest.approx(
            (p * (u - mean) ** 2).sum()
        )
        played = idsolve.simulate(other, result.policy, runs=2000, seed=0)
        assert abs(played.mean - mean) <= 5 * played.standard_error + 1e-9


@pytest.mark.parametrize("weather", [False, True])
def test_the_nodes_are_those_of_the_whole_tree(weather):
    d = fleets.fleet([5, 12], 3, weather)
    policy = fleets.plan_in_parts(d).solve().policy
    p, line = oracle.outcomes(d, policy.action)[0], requisite_timeline(policy._case)
    if weather:  # What the parts share is counted, whether it can change an action or not.
        line = [name for name in oracle.timeline(d) if name in line or name.startswith("Sky")]
    counts = [np.count_nonzero(policies.marginal(d, p, line[:i])) for i in range(len(line) + 1)]
    assert count_policy_nodes(policy._case, policy._controller) == sum(counts)


@pytest.fixture(scope="module")
def large():
    """No analysis of this fleet would end if it multiplied the machines' graphs."""
    d, singles = fleets.fleet(RATES, 8), [fleets.fleet([rate], 8) for rate in RATES]
    return d, fleets.plan_in_parts(d).solve(), [(one, idsolve.solve(one, "graph").policy) for one in singles]


def test_a_large_fleet_agrees_with_its_machines(large):
    d, result, singles = large
    policy, (last, own) = result.policy, singles[-1]
    assert idsolve.evaluate(d, policy) == pytest.approx(result.meu)
    played = idsolve.simulate(d, policy, runs=2000, seed=0)
    assert abs(played.mean - result.meu) < 5 * played.standard_error
    assert idsolve.posterior(policy, "State7_6") == pytest.approx(idsolve.posterior(own, "State0_6"))
    assert idsolve.policy_table(policy, "Act7_5").actions == idsolve.policy_table(own, "Act0_5").actions
    steps = [len(idsolve.strategy_graph(each)) for _, each in singles]
    assert len(idsolve.strategy_graph(policy)) == sum(steps)
    assert result.stats.policy_nodes > 10**10
    loss = idsolve.evaluate(last, own) - idsolve.evaluate(last, own, evidence={"Act0_4": "inspect"})
    assert loss > 0.01
    assert idsolve.evaluate(d, policy, evidence={"Act7_4": "inspect"}) == pytest.approx(result.meu - loss)


def test_a_large_fleet_has_a_risk_profile(large):
    d, result, singles = large
    risk, own = idsolve.risk_profile(d, result.policy), [idsolve.risk_profile(*single) for single in singles]
    assert risk.values @ risk.probabilities == pytest.approx(result.meu)
    assert risk.variance == pytest.approx(sum(profile.variance for profile in own))
    assert risk.values[0] == sum(profile.values[0] for profile in own)


def test_the_totals_of_parts_are_convolved():
    """Tenths are not exact in floating point, and equal sums of them must still be one total."""
    d = fleets.fleet([5.1, 7.3, 9.2], 4)
    whole, policy = idsolve.solve(d, "jointree").policy, fleets.plan_in_parts(d).solve().policy
    for resolution in (None, 0.5):
        expected, found = (idsolve.risk_profile(d, each, resolution=resolution) for each in (whole, policy))
        assert found.values == pytest.approx(expected.values)
        assert found.probabilities == pytest.approx(expected.probabilities)


def test_a_part_needs_only_its_own_history(large):
    _, result, singles = large
    history = {"Act{}_0": "inspect", "Noise{}_1": "high", "Act{}_1": "inspect", "Noise{}_2": "high"}
    expected = singles[-1][1].action("Act0_2", {name.format(0): state for name, state in history.items()})
    assert (
        result.policy.action("Act7_2", {name.format(7): state for name, state in history.items()}) == expected
    )
    assert expected == "renew"


def test_a_rare_history_is_checked_in_its_part():
    """After the vast penalty, the join tree's rule ignores the reading."""
    d = idsolve.InfluenceDiagram()
    for i in "12":
        d.add_chance(f"Side{i}", ["left", "right"], table=[0.5, 0.5])
        d.add_decision(f"Risk{i}", ["avoid", "take"])
        d.add_chance(
            f"Reading{i}", ["left", "right"], [f"Side{i}", f"Risk{i}"], np.eye(2)[:, None].repeat(2, 1)
        )
        d.add_decision(f"Guess{i}", ["left", "right"], [f"Reading{i}"])
        d.add_utility(f"Penalty{i}", [f"Risk{i}", f"Side{i}"], [[0, 0], [-1e20, -1e20]])
        d.add_utility(f"Prize{i}", [f"Guess{i}", f"Side{i}"], np.eye(2))
    policy = fleets.plan_in_parts(d, "jointree").solve().policy
    assert "Guess2" in policy._controller.unproved
    for reading in ("left", "right"):
        assert policy.action("Guess2", {"Risk2": "take", "Reading2": reading}) == reading
