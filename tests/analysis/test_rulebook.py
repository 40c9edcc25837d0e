"""A policy as a few shared rules: what they state is true, and what repeats is stated once."""

import itertools

import numpy as np
import policies
import pytest
import staged

import idsolve
from idsolve import examples
from idsolve._analysis import rule_text, rulebook
from idsolve._analysis.clauses import OrderUpTo, clauses_of
from idsolve._analysis.labels import describe_decisions, describe_set
from idsolve._limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def action_of(clause, row, axes, labels):
    if not isinstance(clause.action, OrderUpTo):
        return clause.action
    held = axes[clause.action.variable][row[clause.action.variable]]
    return [float(label) for label in labels].index(float(clause.action.level) - float(held))


def checked_book(d, policy, evidence=None):
    """The rulebook, once each decision is seen to follow its rule in simulated runs."""
    book = rulebook.rulebook_of(policy, Limits())
    assert sorted(name for rule in book.rules for name in rule.reads) == sorted(policy.decisions)
    runs = idsolve.simulate(d, policy, runs=300, seed=0, evidence=evidence)
    for rule in book.rules:
        axes, labels = [d[name].states for name in rule.variables], d[rule.representative].states
        stated = {row: action_of(c, row, axes, labels) for c in rule.clauses for row in c.rows()}
        assert sum(rule.chances) == pytest.approx(1)
        for decision, variables in rule.reads.items():
            for *seen, action in set(zip(*[runs[name] for name in (*variables, decision)], strict=True)):
                row = tuple(axis.index(state) for axis, state in zip(axes, seen, strict=True))
                assert labels[stated[row]] == action
    return book


def titles(d, **options):
    policy = idsolve.solve(d, **options).policy
    return [rule_text.rule_title(policy._case, rule) for rule in checked_book(d, policy).rules]


def test_rules_hold_on_random_diagrams():
    shared = 0
    for d, result, options in policies.solved(range(80)):
        book = checked_book(d, result.policy, options["evidence"])
        shared += any(len(rule.reads) > 1 for rule in book.rules)
    assert shared > 3


@pytest.mark.parametrize("label", [int, str, lambda i: i / 4])
def test_ordering_up_to_a_level(label):
    d = staged.shop(40, label=label)
    policy = idsolve.solve(d).policy
    rule = checked_book(d, policy).rules[0]
    assert len(rule.reads) > 30 and rule.reads["orderA0"] == ("stockA0",) and rule.is_partial
    table = idsolve.policy_table(policy, rule.representative).actions
    ordering = [stock for (stock,), order in table.items() if float(order)]
    level = f"{float(table[label(0),]):g}"
    assert [row[:2] for row in rule_text.rule_cells(policy._case, rule, 40)[0][1:]] == [
        [f"{ordering[-1]} or less", f"up to {level} (that is, {level} - {rule.variables[0]})"],
        [describe_set(d["stockA0"].states, range(len(ordering), len(table))), str(label(0))],
    ]


def test_interleaved_decisions_keep_apart():
    first, second, *_ = titles(staged.shop(14, fees=(6, 1)))
    assert first.startswith("orderA0, orderA1, ...") and "orderB" not in first
    assert second.startswith("orderB0, orderB1, ...") and "orderA" not in second


def test_a_rule_with_a_period():
    found = titles(staged.machine(24, [4, 60, 60]))
    assert len(found) <= 3 and any("act3, act6, ..., act21" in title for title in found)


@pytest.mark.parametrize("recall", ["perfect", "limited"])
def test_a_long_pig_farm(recall):
    assert titles(examples.pig_farm(30), recall=recall) == [
        "Treat1 to Treat27 (27 decisions)",
        "Treat28",
        "Treat29",
    ]


def test_a_variable_that_all_decisions_read():
    d = idsolve.InfluenceDiagram()
    d.add_chance("market", ["weak", "strong"], table=[0.5, 0.5])
    for name, offer in zip("xyzw", "pqrs", strict=True):
        d.add_chance(offer, ["low", "high"], table=[0.5, 0.5])
        d.add_decision(name, ["hold", "sell"], ["market", offer])
        d.add_utility(f"gain {name}", ["market", offer, name], [[[1, 0], [0, 1]], [[1, 0], [1, 0]]])
    (rule,) = checked_book(d, idsolve.solve(d).policy).rules
    assert rule_text.describe_sharing(rule) == "Written for x. In the same way, y reads q; ...; w reads s."


def test_clauses_cover_each_row_once_and_no_other():
    rng, labels = np.random.default_rng(0), list(range(6))
    order_up_to_rules = 0
    for _ in range(60):
        axes = [rng.permutation(6).tolist() for _ in range(rng.integers(1, 4))]
        rows = [row for row in itertools.product(range(6), repeat=len(axes)) if rng.random() < 0.9]
        table = {r: max(4 - axes[0][r[0]], 0) if rng.random() < 0.9 else int(rng.integers(6)) for r in rows}
        clauses = clauses_of(table, axes, labels, Limits())
        stated = [(row, action_of(c, row, axes, labels)) for c in clauses for row in c.rows()]
        assert sorted(stated) == sorted(table.items())
        order_up_to_rules += any(isinstance(c.action, OrderUpTo) for c in clauses)
    assert order_up_to_rules > 10


@pytest.mark.parametrize(
    ("labels", "states", "text"),
    [
        (range(9), [0, 1, 2, 3], "3 or less"),
        (range(9), [0, 1, 2, 4], "0 to 2 or 4"),
        (range(9), [5, 6, 7], "5 to 7"),
        (["10", "2", "1", "30"], [0, 1, 3], "2 or more"),
        ("abcdefghij", [0, 1, 2], "a, b or c"),
        ("abcdefghij", [0, 1, 2, 3, 4, 5, 6, 9], "a to g or j"),
    ],
)
def test_sets_of_states(labels, states, text):
    assert describe_set(list(labels), states) == text


def test_long_lists_count_the_rest():
    assert describe_set(list(range(20)), range(0, 20, 2), 2) == "0, 2 or 8 other states"
    assert describe_decisions("abcdefghijkl", "abcdehl", 1) == "a to e and 2 more"
    assert describe_decisions("abcdefghijkl", "abc") == "a, b and c"


def test_decisions_without_a_rule_are_named(monkeypatch):
    policy = idsolve.solve(examples.pig_farm(6)).policy
    late = rulebook.rulebook_of(policy, Limits(0))
    (sentence,) = rule_text.omissions(policy._case, late, late.rules, 6)
    assert sentence.startswith("Not shown: 5 decisions (Treat1 to Treat5), not examined")
    monkeypatch.setattr(rulebook, "_MOST_ROWS", 4)
    book = rulebook.rulebook_of(policy, Limits())
    wide = [name for name in policy.decisions if len(idsolve.policy_table(policy, name).actions) > 4]
    assert wide and set(wide) <= set(book.too_large) and "Treat1" in book.rules[0].reads
