"""Analyses that solve again, against textbook figures and the definition."""

import math

import numpy as np
import oracle
import policies
import pytest
from pytest import approx

import idsolve
from idsolve import examples

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

OIL = examples.oil_wildcatter()


def test_knowing_the_oil():
    assert idsolve.value_of_information(OIL, "Oil", before="Test") == approx(32.5)
    assert idsolve.value_of_information(OIL, "Oil", "Drill", evidence={"Test": "no"}) == approx(35)
    assert idsolve.value_of_information(OIL, "Result", "Drill") == 0
    assert idsolve.rank_information(OIL) == approx({"Oil": 32.5})
    with pytest.raises(
        idsolve.ModelError, match="'Result' cannot be known before 'Test': 'Test' influences it"
    ):
        idsolve.value_of_information(OIL, "Result", before="Test")


def test_information_under_limited_recall_is_forgotten():
    pigs = examples.pig_farm(4)
    informed = policies.rebuilt(
        pigs, lambda node: (["Test1", "Test3"], None) if node.name == "Treat3" else policies.own(node)
    )
    gain = idsolve.solve(informed, recall="limited").meu - 726.8121
    assert idsolve.value_of_information(pigs, "Test1", "Treat3", recall="limited") == approx(gain, abs=1e-9)
    assert gain > 0 == idsolve.value_of_information(pigs, "Test1", "Treat3")


def random_cases(count):
    for d, result, options in policies.solved(range(count)):
        if options["recall"] == "perfect" and result.policy.decisions:
            yield d, result, options["evidence"], list(result.policy.decisions)


def test_information_against_the_definition():
    positive = 0
    for number, (d, result, evidence, order) in enumerate(random_cases(70)):
        before = order[number % len(order)]
        ranking = idsolve.rank_information(d, before, evidence=evidence, order=order)
        assert list(ranking.values()) == sorted(ranking.values(), reverse=True)
        for name in (n for n, node in d.nodes.items() if node.kind == "chance"):
            if oracle.ancestors(d, name) & set(order[order.index(before) :]):
                with pytest.raises(idsolve.ModelError, match="cannot be known before"):
                    idsolve.value_of_information(d, name, before, evidence=evidence, order=order)
                continue

            def inform(node, name=name, before=before, size=len(d[name].states)):  # noqa: B008
                if node.name != before or name in node.parents:
                    return policies.own(node)
                return (name, *node.parents), None if node.allowed is None else [node.allowed] * size

            gain = oracle.best_value(policies.rebuilt(d, inform), evidence, order) - result.meu
            assert ranking.get(name, 0) == approx(gain, abs=1e-8)
            positive += gain > 1e-6
    assert positive > 10


def with_entry(d, parameter, value):
    name, *labels = parameter
    table = d[name].table.copy()
    index = tuple(d[axis].index(label) for axis, label in zip([*d[name].parents, name], labels, strict=False))
    if d[name].kind == "chance":
        table[index[:-1]] *= (1 - value) / (1 - table[index])
    table[index] = value
    return policies.rebuilt(
        d, lambda node: (node.parents, table) if node.name == name else policies.own(node)
    )


def test_thresholds_of_the_oil_wildcatter():
    cost = idsolve.sensitivity(OIL, ("Cost", "yes"))
    assert [(t.value, t.below, t.above) for t in cost.thresholds] == [(approx(-12.5, abs=1e-7), "no", "yes")]
    assert cost.action_values["yes"] == approx(cost.values + 32.5)
    dry = idsolve.sensitivity(OIL, ("Oil", "dry"))
    assert [(t.below, t.above) for t in dry.thresholds] == [("no", "yes"), ("yes", "no")]
    for threshold in dry.thresholds:
        there = with_entry(OIL, ("Oil", "dry"), threshold.value)
        assert oracle.best_value(there, {"Test": "yes"}) == approx(
            oracle.best_value(there, {"Test": "no"}), abs=1e-6
        )
    assert (dry.label, dry.base, dry.decision, dry.meu[50]) == ("P(Oil=dry)", 0.5, "Test", approx(22.5))


def test_a_first_decision_that_sees_something():
    pigs = examples.pig_farm(2)
    assert idsolve.sensitivity(pigs, ("Cost1", "treat")).situation == {"Test1": "negative"}
    found = idsolve.sensitivity(pigs, ("Cost1", "treat"), [-300, 0], situation={"Test1": "positive"})
    assert [t.value for t in found.thresholds] == approx([-700 * (0.4 * 8 + 0.1 * 9) / 17])


def test_a_range_stops_short_of_impossible_evidence():
    found = idsolve.sensitivity(OIL, ("Oil", "dry"), evidence={"Oil": "wet"})
    assert found.values[-1] < 1 and found.meu == approx(50)


def test_tornado_and_sweep_against_the_definition():
    changes = 0
    for d, result, evidence, order in random_cases(20):
        found = idsolve.tornado(d, spread=0.9, evidence=evidence, order=order)
        assert (found.meu, found.skipped) == (approx(result.meu), 0)
        widths = [np.ptp([swing.meu_at_low, found.meu, swing.meu_at_high]) for swing in found.swings]
        assert widths == sorted(widths, reverse=True)
        for swing in found.swings[:: 1 + len(found.swings) // 5]:
            ends = [with_entry(d, swing.parameter, value) for value in (swing.low, swing.high)]
            expected = [oracle.best_value(end, evidence, order) for end in ends]
            assert [swing.meu_at_low, swing.meu_at_high] == approx(expected, abs=1e-9)
            sweep = idsolve.sensitivity(
                d, swing.parameter, [swing.low, swing.high], evidence=evidence, order=order
            )
            assert sweep.meu == approx(expected, abs=1e-9)
            for action, values in sweep.action_values.items():
                given = (evidence or {}) | sweep.situation
                fixed = [oracle.best_value(end, given | {sweep.decision: action}, order) for end in ends]
                best = [oracle.best_value(end, given, order) for end in ends]
                if all(map(math.isfinite, fixed)):
                    assert np.array_equal(values > sweep.meu - 1e-9, np.array(fixed) > np.array(best) - 1e-9)
            assert swing.changes_action or not sweep.thresholds
            changes += swing.changes_action
    assert changes > 1


def test_a_tornado_says_what_it_left_out():
    found = idsolve.tornado(OIL)
    assert found.swings[0].label == "P(Oil=dry)"
    assert (len(found.swings), found.skipped, found.swings[0].changes_action) == (16, 0, True)
    with pytest.warns(idsolve.IdsolveWarning, match="no utility"):
        assert idsolve.tornado(idsolve.InfluenceDiagram()).swings == ()
    with pytest.raises(idsolve.LimitError):
        idsolve.tornado(OIL, time_limit=0)


def test_sampled_tables():
    from scipy import stats

    costs = np.linspace(-20, 0, 201)[:-1] + 0.05
    found = idsolve.probabilistic_sensitivity(OIL, {("Cost", "yes"): costs}, samples=200)
    assert found.wins == approx({"yes": 0.625, "no": 0.375})
    assert found.meu == approx(np.maximum(20, costs + 32.5))
    prior = stats.dirichlet([5, 3, 2])
    found = idsolve.probabilistic_sensitivity(OIL, {"Oil": prior}, samples=30, seed=4)
    drawn = prior.rvs(size=30, random_state=np.random.default_rng(4))
    assert found.meu == approx([idsolve.plan(OIL).solve({"Oil": row}).meu for row in drawn])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: idsolve.sensitivity(OIL, "Oil"), r"as in \('Oil', 'dry'\)"),
        (lambda: idsolve.sensitivity(OIL, ("Test", "yes")), "is a decision"),
        (lambda: idsolve.sensitivity(OIL, ("Oil", "dry"), [0.5, 1.5]), "between 0 and 1"),
        (lambda: idsolve.sensitivity(OIL, ("Oil", "dry"), [math.nan]), "finite numbers"),
        (lambda: idsolve.tornado(OIL, spread=10), "spread"),
        (lambda: idsolve.probabilistic_sensitivity(OIL, {"Oil": [0.5, 0.3, 0.2]}), r"shape \(1000, 3\)"),
        (lambda: idsolve.probabilistic_sensitivity(OIL, {"Oil": [[1, 1, 1]]}, samples=1), "sum to 3"),
        (
            lambda: idsolve.probabilistic_sensitivity(OIL, {("Oil", "dry"): 0, ("Oil", "wet"): 0}),
            "same numbers",
        ),
        (lambda: idsolve.value_of_information(OIL, "Cost"), "is a utility"),
        (lambda: idsolve.value_of_information(OIL, "Oil", "Result"), "Name a decision"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(idsolve.ModelError, match=message):
        call()
