"""Textbook problems, and inputs that trip other solvers."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import idsolve
from idsolve import InfluenceDiagram, ModelError
from idsolve.examples import maze, oil_wildcatter, pig_farm

pytestmark = pytest.mark.parametrize("method", ["auto", "jointree", "exhaustive", "dfbnb", "graph"])

COIN = ["heads", "tails"]


def reactor():
    d = InfluenceDiagram()
    d.add_decision("Test", ["yes", "no"])
    d.add_chance("Quality", ["bad", "good", "excellent"], table=[0.1, 0.3, 0.6])
    shown = [np.eye(4)[:3], [[0, 0, 0, 1]] * 3]
    d.add_chance("Result", ["bad", "good", "excellent", "none"], ["Test", "Quality"], shown)
    allowed = [[True, False, True]] + [[True] * 3] * 3
    d.add_decision("Build", ["conventional", "advanced", "nothing"], ["Result"], allowed)
    d.add_chance("Plain", ["works", "fails"], table=[0.98, 0.02])
    d.add_chance(
        "Novel",
        ["works", "limited", "major"],
        ["Quality"],
        [[0, 0.7, 0.3], [0.4, 0.46, 0.14], [0.9, 0.06, 0.04]],
    )
    d.add_utility("Fee", ["Test"], [-1, 0])
    d.add_utility("Old", ["Build", "Plain"], [[8, -4], [0, 0], [0, 0]])
    d.add_utility("New", ["Build", "Novel"], [[0, 0, 0], [12, -6, -10], [0, 0, 0]])
    return d


def licence():
    d = InfluenceDiagram()
    d.add_decision("A", ["buy", "no"])
    d.add_decision("B", ["act", "wait"], ["A"], allowed={"buy": [True, True], "no": [False, True]})
    d.add_utility("Fee", ["A"], [-1, 0])
    d.add_utility("Gain", ["B"], [5, 0])
    return d


def test_oil_wildcatter(method):
    result = idsolve.solve(oil_wildcatter(), method)
    assert (result.meu, result.status) == (pytest.approx(22.5), "optimal")
    assert result.method == ("jointree" if method == "auto" else method)
    assert result.policy.action("Test", {}) == "yes"
    drill = [
        result.policy.action("Drill", {"Test": "yes", "Result": r, "Oil": "?"})
        for r in ("closed", "open", "diffuse")
    ]
    assert drill == ["yes", "yes", "no"]
    assert result.policy.action("Drill", {"Test": "no", "Result": "none"}) == "yes"


def test_an_impossible_history_gets_no_advice(method):
    policy = idsolve.solve(oil_wildcatter(), method).policy
    with pytest.raises(ModelError, match="probability zero"):
        policy.action("Drill", {"Test": "no", "Result": "closed"})
    with pytest.raises(ModelError, match="depends on 'Result'"):
        policy.action("Drill", {"Test": "yes"})
    with pytest.raises(ModelError, match="'Oil' is not a decision"):
        policy.action("Oil", {})


def test_a_tiny_probability_in_place_of_zero(method):
    table = np.maximum(oil_wildcatter()["Result"].table, 1e-100)
    assert idsolve.plan(oil_wildcatter(), method).solve({"Result": table}).meu == pytest.approx(22.5)


def test_reactor(method):
    result = idsolve.solve(reactor(), method)
    assert result.meu == pytest.approx(8.128)
    assert result.policy.action("Build", {"Test": "yes", "Result": "bad"}) == "conventional"


def test_a_licence_that_only_allows_an_action(method):
    assert idsolve.solve(licence(), method).meu == 4
    assert idsolve.solve(licence(), method, evidence={"B": "act"}).meu == 4
    with pytest.raises(ModelError, match="B=act.*not allowed"):
        idsolve.solve(licence(), method, evidence={"A": "no", "B": "act"})


def test_negative_and_parentless_utilities(method):
    d = InfluenceDiagram()
    d.add_decision("D", ["bad", "worse"])
    d.add_utility("U", ["D"], [-10, -50])
    assert idsolve.solve(d, method).meu == -10
    d.add_utility("Gift", table=3)
    assert idsolve.solve(d, method).meu == -7


@pytest.mark.filterwarnings("ignore:The diagram has no utility")
def test_diagrams_that_lack_a_kind_of_node(method):
    d = InfluenceDiagram()
    assert idsolve.solve(d, method).meu == 0
    d.add_chance("X", [1, 2], table=[0.25, 0.75])
    d.add_utility("U", ["X"], {1: 4, 2: 8})
    assert idsolve.solve(d, method).meu == 7
    assert idsolve.solve(d, method, evidence={"X": 1}).meu == 4


def test_an_open_order_is_named_in_a_warning(method):
    d = InfluenceDiagram()
    d.add_chance("X", COIN, table=[0.5, 0.5])
    d.add_decision("A", COIN)
    d.add_decision("B", COIN, ["X"])
    d.add_utility("U", ["A", "B", "X"], np.einsum("ax,b->abx", np.eye(2), [1, 1]))
    with pytest.warns(idsolve.IdsolveWarning, match="using 'A', 'B'"):
        assert idsolve.solve(d, method).meu == 0.5
    with warnings.catch_warnings(action="error"):
        assert idsolve.solve(d, method, order=["B", "A"]).meu == 1


@pytest.mark.parametrize(
    ("evidence", "value"),
    [
        ({"Test": "yes", "Result": "closed"}, 77.5),
        ({"Test": "no"}, 20),
        ({"Oil": "wet"}, 50),
        ({"Drill": "no"}, 0),
    ],
)
def test_evidence(method, evidence, value):
    assert idsolve.solve(oil_wildcatter(), method, evidence=evidence).meu == pytest.approx(value)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"Test": "no", "Result": "closed"}, "evidence is impossible"),
        ({"Result": "closed"}, "Fix 'Test'"),
        ({"oil": "wet"}, "Did you mean 'Oil'"),
        ({"Oil": "Wet"}, "Did you mean 'wet'"),
        ({"Cost": 0}, "is a utility"),
    ],
)
def test_bad_evidence(method, evidence, message):
    with pytest.raises(ModelError, match=message):
        idsolve.solve(oil_wildcatter(), method, evidence=evidence)


def test_evidence_can_make_an_observation_requisite(method):
    d = InfluenceDiagram()
    d.add_chance("X", [0, 1], table=[0.5, 0.5])
    d.add_chance("Y", [0, 1], table=[0.5, 0.5])
    d.add_chance("E", [0, 1], ["X", "Y"], [np.eye(2), 1 - np.eye(2)])
    d.add_decision("D", [0, 1], ["X"])
    d.add_utility("U", ["D", "Y"], np.eye(2))
    plan = idsolve.plan(d, method)
    assert [plan.solve().meu, plan.solve(evidence={"E": 1}).meu, plan.solve().meu] == [0.5, 1, 0.5]


def test_all_zero_rows_are_checked_again_for_new_tables(method):
    d = InfluenceDiagram()
    d.add_chance("A", COIN, table=[1, 0])
    d.add_chance("B", COIN, ["A"], [[0.25, 0.75], [0, 0]])
    d.add_decision("D", COIN)
    d.add_utility("U", ["D", "B"], np.eye(2))
    plan = idsolve.plan(d, method)
    assert plan.solve().meu == 0.75
    with pytest.raises(ModelError, match="'B' given A=tails are all zero"):
        plan.solve({"A": [0.5, 0.5]})
    assert plan.solve({"A": [0, 1], "B": [[0, 0], [0.875, 0.125]]}).meu == 0.875


def test_one_plan_gives_the_same_answer_again_and_from_two_threads(method):
    plan = idsolve.plan(pig_farm(5), method)

    def ask(_):
        result = plan.solve()
        return result.meu, result.policy.action("Treat1", {"Test1": "positive"})

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(ask, range(20))) == {ask(0)}


def test_a_plan_is_not_changed_by_later_additions_to_its_diagram(method):
    d = oil_wildcatter()
    plan = idsolve.plan(d, method)
    d.add_utility("Gift", table=100)
    assert plan.solve().meu == pytest.approx(22.5)


def test_plans_results_and_policies_pickle(method):
    plan = idsolve.plan(maze("a", 2, "exact"), method)
    result = plan.solve()
    copy = pickle.loads(pickle.dumps(result))
    assert pickle.loads(pickle.dumps(plan)).solve().meu == copy.meu == result.meu
    seen = {"ns0": "wall", "es0": "open", "ss0": "wall", "ws0": "open"}
    assert copy.policy.action("d0", seen) == result.policy.action("d0", seen)
    assert copy.stats.policy_nodes == 224
