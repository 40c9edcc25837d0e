"""Rules as Series and DataFrames, and rules for decisions with very many parents."""

import numpy as np
import pytest
from pytest import approx

import idsolve
from idsolve import LimitError, ModelError

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::idsolve.IdsolveWarning")

OIL = idsolve.examples.oil_wildcatter()
TIMID = pd.Series({"open": "no", "diffuse": "no", "closed": "yes", "none": "no"})  # Worth 11 after a test.
LONG = pd.concat({"no": TIMID.replace("yes", "no"), "yes": TIMID}, names=["Test", "Result"]).rename("Drill")
CHANCES = pd.get_dummies(LONG).astype(float)


@pytest.mark.parametrize(
    "rule",
    [
        TIMID,
        TIMID.drop("none"),
        TIMID.rename_axis("Result").astype("category"),
        TIMID.rename_axis("Result").reset_index(name="Drill"),
        TIMID.to_frame().T,
        LONG,
        LONG.swaplevel().rename_axis([None, None]),
        LONG.reset_index(),
        LONG.reset_index(name="action"),
        LONG.unstack(),
        LONG.unstack().T,
        LONG.drop(("yes", "none")).unstack(),
        LONG.map({"yes": 0, "no": 1}),
        {"yes": TIMID, "no": "no"},
        [TIMID, LONG["no"]],
        [TIMID, ["no"] * 4],
        CHANCES,
        CHANCES.astype(int),
        CHANCES.T,
        CHANCES.loc["yes"],
        CHANCES.stack(),
        CHANCES.reset_index(),
        CHANCES.rename_axis(columns="Drill").stack().reset_index(),
        {"no": CHANCES.loc["no"], "yes": CHANCES.loc["yes"]},
        [CHANCES.loc["yes"], CHANCES.loc["no"]],
    ],
)
def test_every_form_of_a_rule(rule):
    policy = {"Test": "yes", "Drill": rule}
    assert idsolve.evaluate(OIL, policy) == approx(11)
    assert idsolve.risk_profile(OIL, policy).mean == approx(11)
    runs = idsolve.simulate(OIL, policy, runs=50, seed=1)
    assert ((runs["Drill"] == "yes") == (runs["Result"] == "closed")).all()
    assert idsolve.solve(idsolve.fix_decisions(OIL, policy)).meu == approx(11)


def test_acting_at_random():
    coin = pd.Series({"no": 0.75, "yes": 0.25})
    assert idsolve.evaluate(OIL, {"Test": coin, "Drill": "yes"}) == approx(17.5)
    assert idsolve.evaluate(OIL, {"Test": "no", "Drill": coin}) == approx(5)
    assert idsolve.evaluate(OIL, {"Test": pd.Series([0.25, 0.75]), "Drill": "yes"}) == approx(17.5)
    assert idsolve.evaluate(OIL, pd.Series({"Drill": "yes", "Test": "no"})) == approx(20)


def test_states_that_are_named_like_nodes():
    d = idsolve.InfluenceDiagram()
    d.add_chance("Sky", ["Sun", "Rain"], table=[0.75, 0.25])
    d.add_chance("Advice", ["Sky", "Go"], table=[0.5, 0.5])
    d.add_decision("Go", ["in", "out"], ["Sky", "Advice"])
    d.add_utility("Joy", ["Go"], [0, 8])
    wide = pd.DataFrame({"Go": ["in", "out"], "Sky": ["in", "in"]}, ["Rain", "Sun"])
    long = wide.rename_axis(index="Sky", columns="Advice").stack().reset_index(name="Go")
    assert idsolve.evaluate(d, {"Go": wide}) == idsolve.evaluate(d, {"Go": long}) == approx(3)


def test_a_rule_may_name_what_is_remembered():
    pigs, rule = idsolve.examples.pig_farm(4), {"positive": "treat", "negative": "pass"}
    policy = {"Treat1": "pass", "Treat2": "pass", "Treat3": pd.Series(rule).rename_axis("Test1")}
    expected = idsolve.evaluate(pigs, policy | {"Treat3": lambda h: rule[h["Test1"]]})
    assert idsolve.evaluate(pigs, policy) == approx(expected)
    assert idsolve.evaluate(pigs, policy | {"Treat3": pd.Series(rule)}) != approx(expected)
    with pytest.raises(ModelError, match="reads 'Test3', which is not known"):
        idsolve.evaluate(pigs, policy | {"Treat1": pd.Series(rule).rename_axis("Test3")})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (TIMID.drop("open"), "no action for Result=open"),
        (TIMID.mask(TIMID == "yes"), "no action for Result=closed"),
        (TIMID.rename({"open": "Open"}), "Did you mean 'open'"),
        (TIMID.replace("yes", "Yes"), "at Result=closed: 'Drill' has no action 'Yes'"),
        (pd.concat([TIMID, TIMID.iloc[:1]]), "gives Result=open twice"),
        (pd.Series({"shut": "yes"}), "'shut', which are not states of any of 'Test', 'Result'"),
        (pd.Series(["yes", "no"]), "0, 1, which are not states"),
        (CHANCES.iloc[1:], "nothing for .*Result=open"),
        (CHANCES.loc["yes"].astype(int), "may hold probabilities, or the positions"),
    ],
)
def test_refused_rules(rule, message):
    with pytest.raises(ModelError, match=message):
        idsolve.evaluate(OIL, {"Test": "yes", "Drill": rule})


def watchtower(coins, later=True):
    """D sees many coins and guesses the first. E, which is not shown them again, guesses the second."""
    d, names = idsolve.InfluenceDiagram(), [f"X{i}" for i in range(coins)]
    if later:
        d.add_decision("E", ["h", "t"], ["D"])
        d.add_utility("Second", ["X1", "E"], 10 * np.eye(2))
        d.add_decision("Before", ["h", "t"])
        d.add_utility("Early", ["X2", "Before"], 100 * np.eye(2))
    for name in names:
        d.add_chance(name, ["h", "t"], table=[0.6, 0.4])
    d.add_decision("D", ["h", "t"], [*names, "Before"] if later else names)
    d.add_utility("First", ["X0", "D"], np.eye(2))
    return d


RULES = {
    "constant": "t",
    "function": lambda h: h["X1"] if h["X0"] == "h" else "t",
    "mapping": {"h": "t", "t": "h"},
    "series": pd.Series({"t": "t", "h": "h"}).rename_axis("X1"),
}


@pytest.mark.parametrize("recall", ["perfect", "limited"])
@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("coins", [40, 70])
@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_fixing_a_decision_with_many_parents(rule, coins, later, recall, tmp_path):
    narrow, wide = watchtower(3, later), watchtower(coins, later)
    expected = idsolve.solve(idsolve.fix_decisions(narrow, {"D": rule}), recall=recall).meu
    fixed = idsolve.fix_decisions(wide, {"D": rule})
    result = idsolve.solve(fixed, recall=recall, order=["Before", "D", "E"] if later else ["D"])
    assert result.meu == approx(expected)
    assert idsolve.evaluate(fixed, result.policy) == approx(expected)
    assert idsolve.evaluate(wide, result.policy) == approx(expected)
    idsolve.write(fixed, tmp_path / "fixed.json")
    assert idsolve.solve(idsolve.read(tmp_path / "fixed.json"), recall=recall).meu == approx(expected)
    assert later or list(fixed) == list(wide)


def test_later_decisions_remember_what_a_fixed_one_saw():
    wide = watchtower(40)
    fixed = idsolve.fix_decisions(wide, {"D": "t"})
    assert idsolve.solve(fixed).meu == approx(60 + 0.4 + 10)
    assert idsolve.solve(fixed, recall="limited").meu == approx(60 + 0.4 + 6)
    own = {"Before": "h", "D": "t", "E": lambda h: h["X1"]}
    assert idsolve.evaluate(fixed, own) == idsolve.evaluate(wide, own) == approx(70.4)
    best = idsolve.solve(wide)
    obliged = idsolve.fix_decisions(wide, {"D": lambda h: h["X0"]})
    assert idsolve.risk_profile(obliged, best.policy).mean == approx(best.meu)
    assert idsolve.simulate(obliged, best.policy, runs=10, seed=1)["First"].min() == 1


@pytest.mark.parametrize("rule", [{"h": "t"}, lambda h: max(h.values())], ids=["open rows", "reads all"])
def test_what_is_really_too_large(rule):
    with pytest.raises(LimitError, match="'D'"):
        idsolve.fix_decisions(watchtower(40), {"D": rule})
