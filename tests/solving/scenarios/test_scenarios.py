"""A batch gives what the definition gives, and what solving one by one gives."""

import math

import diagrams
import numpy as np
import oracle
import pytest

import idsolve

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def random_batch(seed, count):
    """New tables with zeros of their own, and evidence that is shared, varies, or has gaps."""
    d, options = diagrams.case(seed)
    rng = np.random.default_rng([4, seed])
    tables, evidence = {}, {}
    for name, node in d.nodes.items():
        if node.kind != "decision" and rng.random() < 0.3:
            draw = diagrams.probabilities if node.kind == "chance" else diagrams.utilities
            tables[name] = np.array([draw(rng, node.table.shape) for _ in range(count)])
            if node.kind == "chance" and node.parents and rng.random() < 0.2:
                tables[name] *= (rng.random(tables[name].shape[:-1]) < 0.95)[..., np.newaxis]
    for name, label in (diagrams.random_evidence(rng, d) if seed % 3 else {}).items():
        labels = [*d[name].states, *[None] * (rng.random() < 0.2)]
        varied = [labels[i] for i in rng.integers(len(labels), size=count)]
        evidence[name] = label if rng.random() < 0.3 else varied
    if not tables:
        name = next(name for name, node in d.nodes.items() if node.kind == "utility")
        tables[name] = rng.normal(size=(count, *d[name].table.shape))
    return d, options["order"], tables, evidence


def scenario(tables, evidence, i):
    labels = {name: given[i] if isinstance(given, list) else given for name, given in evidence.items()}
    return {n: t[i] for n, t in tables.items()}, {n: s for n, s in labels.items() if s is not None}


def rebuilt(d, tables):
    twin = idsolve.InfluenceDiagram()
    for name, node in d.nodes.items():
        if node.kind == "decision":
            twin.add_decision(name, node.states, node.parents, node.allowed)
        elif node.kind == "chance":
            twin.add_chance(name, node.states, node.parents, tables.get(name, node.table))
        else:
            twin.add_utility(name, node.parents, tables.get(name, node.table))
    return twin


def compare(seed, method, recall, count=6):
    """Returns the numbers of scenarios with a value, with an action, and with an error."""
    d, order, tables, evidence = random_batch(seed, count)
    plan = idsolve.plan(d, method, recall, order)
    batch = plan.solve_batch(tables, evidence, threads=1 + seed % 2, errors="mark")
    for i in range(count):
        own, known = scenario(tables, evidence, i)
        try:
            single = plan.solve(own, known)
        except idsolve.ModelError as error:
            assert batch.status[i] == "error" and math.isnan(batch.meu[i]) and batch.action[i] is None
            assert batch.errors[i][:20] == str(error)[:20] or "all zero" in batch.errors[i]
            continue
        changed = rebuilt(d, own)
        tolerance = oracle.tolerance(changed)
        assert (batch.status[i], batch.upper_bound[i]) == ("optimal", batch.meu[i])
        assert abs(batch.meu[i] - single.meu) <= tolerance
        if batch.action[i] is not None:
            taken = plan.solve(own, {**known, batch.decision[i]: batch.action[i]})
            assert abs(taken.meu - single.meu) <= tolerance
        if i == 0:
            value = oracle.policy_value(changed, batch.policy(i), known, order, recall)
            assert abs(value - batch.meu[i]) <= tolerance
            assert recall == "limited" or abs(value - oracle.best_value(changed, known, order)) <= tolerance
    return np.array([count - len(batch.errors), np.not_equal(batch.action, None).sum(), len(batch.errors)])


@pytest.mark.parametrize(
    ("method", "recall", "seeds"),
    [
        ("jointree", "perfect", range(150)),
        ("auto", "perfect", range(150, 200)),
        ("exhaustive", "perfect", range(200, 225)),
        ("dfbnb", "perfect", range(225, 250)),
        ("graph", "perfect", range(250, 275)),
        ("auto", "limited", range(275, 325)),
    ],
)
def test_batch_equals_single_solves(method, recall, seeds):
    totals = 0
    for seed in seeds:
        print("seed", seed)
        totals += compare(seed, method, recall)
    values, actions, errors = totals
    assert values > 3 * len(seeds) and actions > len(seeds) and errors > 0
