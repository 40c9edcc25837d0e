"""Branch-and-bound with factored beliefs."""

import math

import diagrams
import numpy as np
import oracle
import pytest
from internals import plan_with
from wide_diagrams import factored_process, random_network

import idsolve
from idsolve._methods.wide.search import factored_search, leaves, planner
from idsolve._methods.wide.search.factored_search import FactoredSearch

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def searched(d, evidence=None, order=None, **limits):
    return plan_with(d, lambda problem: [FactoredSearch(problem)], evidence, order).solve(
        evidence=evidence, **limits
    )


@pytest.fixture
def every_level(monkeypatch):
    """Poor bounds at every level, and one leaf at a time."""
    monkeypatch.setattr(planner, "_LEVEL_RATIO", 1e-9)
    monkeypatch.setattr(planner, "_LARGEST_TERM", 4)
    monkeypatch.setattr(planner, "_TREE_SHARE", 0)
    monkeypatch.setattr(factored_search, "_batch_size", lambda work, overhead: 1)


@pytest.mark.parametrize("survival", [0, 9])  # The tree then has as many stages as it can, or as few.
@pytest.mark.usefixtures("every_level")
def test_values_and_policies_match_the_definition(monkeypatch, survival):
    monkeypatch.setattr(planner, "_SURVIVAL", survival)
    monkeypatch.setattr(planner, "_HOPELESS", math.inf)
    monkeypatch.setattr(planner, "_TREE_PER_LEAF", 0)
    solved = 0
    for seed in range(1000 * survival + 1, 1000 * survival + 160, 2):
        d, options = diagrams.case(seed)
        best = oracle.best_value(d, **options)
        if not math.isfinite(best):
            with pytest.raises(idsolve.IdsolveError):
                searched(d, **options)
            continue
        try:
            result = searched(d, **options)
        except idsolve.LimitError:  # It needs two stages.
            continue
        assert (result.status, result.upper_bound) == ("optimal", result.meu), seed
        assert abs(result.meu - best) <= oracle.tolerance(d), seed
        assert abs(oracle.policy_value(d, result.policy, **options) - best) <= oracle.tolerance(d), seed
        solved += 1
    assert solved > 30


@pytest.mark.slow
@pytest.mark.parametrize(
    "d", [random_network(40, 12, seed=4), factored_process(6, 3, 8, 4, 2, most_parents=4, seed=1)]
)
def test_it_agrees_with_the_other_methods_on_any_number_of_threads(d, tmp_path):
    one, three = searched(d, threads=1), searched(d, threads=3)
    assert one.meu == three.meu == pytest.approx(idsolve.solve(d).meu, rel=1e-12)
    idsolve.save_policy(three.policy, tmp_path / "policy.json")
    assert idsolve.evaluate(d, idsolve.load_policy(tmp_path / "policy.json")) == pytest.approx(
        one.meu, rel=1e-12
    )


@pytest.mark.slow
def test_most_leaves_are_never_solved(monkeypatch):
    solved, values = [], leaves.Leaves.values
    monkeypatch.setattr(leaves.Leaves, "values", lambda self, own: solved.extend(own) or values(self, own))
    monkeypatch.setattr(planner, "_MOST_LEAVES", 1 << 14)
    monkeypatch.setattr(planner, "_GIVE_UP", 0)  # The first tree that is tried is the largest.
    searched(random_network(50, 16, seed=2))
    assert 0 < len(set(solved)) < max(solved) / 20


def test_after_another_action_the_policy_solves_again():
    d = idsolve.examples.pig_farm(5)
    result, reference = searched(d), idsolve.solve(d, "jointree")
    rng = np.random.default_rng(0)
    for _ in range(20):
        history = {name: rng.choice(node.states) for name, node in d.nodes.items() if node.kind != "utility"}
        assert result.policy.action("Treat4", history) == reference.policy.action("Treat4", history)


@pytest.mark.slow
def test_it_proves_what_neither_the_search_nor_the_join_tree_has_room_for():
    d = random_network(70, 21, seed=15)
    for method in ("jointree", "exhaustive"):
        with pytest.raises(idsolve.LimitError, match="too large"):
            idsolve.solve(d, method, memory_limit=2e9)
    result = idsolve.solve(d, memory_limit=2e9, time_limit=60)
    assert result.status == "optimal" and "factored_search" in result.stats.methods
    runs = idsolve.simulate(d, result.policy, runs=50_000, seed=0)
    assert abs(runs.mean - result.meu) < 4 * runs.standard_error


def two_stages(chances, allowed=None):
    d = idsolve.InfluenceDiagram()
    d.add_decision("A", [0, 1])
    d.add_chance("O", [0, 1, 2], ["A"], chances)
    d.add_decision("B", [0, 1], ["O"], allowed)
    d.add_utility("U", ["O", "B"], [[1, 2], [3, 1], [100, 0]])
    return d


def test_a_rare_gain_is_not_rounded_away_by_an_earlier_decision_of_its_stage():
    d = two_stages([[0.5, 0.5, 0], [0.3, 0.7, 0]])
    d.add_decision("C", [0, 1], ["B"])
    d.add_chance("Hidden", ["rare", "usual"], table=[1e-18, 1])
    d.add_utility("Rare", ["Hidden", "C"], [[-1, 1], [0, 0]])
    assert searched(d).policy.action("C", {"A": 1, "O": 1, "B": 0}) == 1


def test_the_action_at_an_impossible_history_is_allowed():
    allowed = [[True, True], [True, True], [False, True]]
    policy = searched(two_stages([[0.5, 0.5, 0], [0.3, 0.7, 0]], allowed)).policy
    assert idsolve.evaluate(two_stages([[0.4, 0.4, 0.2], [0.2, 0.6, 0.2]], allowed), policy) == pytest.approx(
        2.2
    )


def test_off_the_policy_a_fixed_action_need_only_be_allowed_after_the_history_itself():
    d = two_stages([[1, 0, 0], [0.5, 0.5, 0]])
    d.add_decision("F", [0, 1], ["O", "B"], [[[True, True]] * 2, [[True, False]] * 2, [[True, True]] * 2])
    assert searched(d, {"F": 1}).policy.action("B", {"A": 1, "O": 0}) == 1
