"""Version 3 of the policy file: joint rules come back as they were, and damage never reaches the kernels."""

import json
import math

import crews
import fleets
import numpy as np
import pytest
from policy_damage import SAMPLES, damaged, places

import idsolve
from idsolve._methods.wide.policies.blind_policy import BlindPolicy
from idsolve._methods.wide.policies.learnt_policies import RuleTables

SAMPLE = SAMPLES / "policy-v3.json"
D = crews.workshop()


def test_version_three():
    policy = idsolve.load_policy(SAMPLE)
    assert idsolve.evaluate(D, policy) == pytest.approx(15.3395)
    assert policy.action("Fix0_0", {"S0_0": "up", "S1_0": "down"}) == "wait"
    assert policy.action("Fix0_0", {"S0_0": "down", "S1_0": "up"}) == "fix"


def test_saving_loses_nothing(tmp_path):
    policy, path = crews.estimated().policy, tmp_path / "policy.json"
    idsolve.save_policy(policy, path)
    text, loaded = path.read_text(), idsolve.load_policy(path)
    assert (json.loads(text)["version"], json.loads(text)["estimated"]) == (3, True)
    assert np.array_equal(*[idsolve.simulate(D, own, runs=500, seed=1).totals for own in (policy, loaded)])
    idsolve.save_policy(loaded, path)
    assert path.read_text() == text


def test_a_policy_in_parts_keeps_its_joint_rules(tmp_path, monkeypatch):
    crews.only_rollouts(monkeypatch, "graph", (BlindPolicy, RuleTables))
    crews.without_tables(monkeypatch)
    d, path = fleets.fleet([1, 9], 3), tmp_path / "policy.json"
    result = fleets.plan_in_parts(d).solve()
    idsolve.save_policy(result.policy, path)
    data = json.loads(path.read_text())
    assert (data["version"], len(data["parts"]), "estimated" in data) == (3, 2, False)
    assert idsolve.risk_profile(d, idsolve.load_policy(path)).mean == pytest.approx(result.meu)


def test_the_order_of_keys_means_nothing(tmp_path):
    (tmp_path / "sorted.json").write_text(json.dumps(json.loads(SAMPLE.read_text()), sort_keys=True))
    assert idsolve.evaluate(D, idsolve.load_policy(tmp_path / "sorted.json")) == pytest.approx(15.3395)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["start"], [], "has no decision"),
        (["start", 0, "values"], [2], "states from 0 to 1"),
        (["start", 0, "values"], [0.5], "states from 0 to 1"),
        (["start", 0, "values"], [True], "finite numbers"),
        (["start", 0, "name"], "Fix1_0", "each once"),
        (["start", 0, "name"], "S0_0", "open decision nodes"),
        (["start", 2, "variables"], ["Fix0_0", "Fix2_0"], "before that is worked out"),
        (["start", 2, "variables"], ["Fix0_0", "Fix0_0"], "a variable twice"),
        (["counters"], [], "does not know 'Jobs0'"),
        (["counters", 0, "values", 0], 4, "states from 0 to 3"),
        (["counters", 0, "values", 0], -1, "states from 0 to 3"),
        (["ties", 0, "values"], [0, 0, 0], "one value for each joint state of 'Jobs0'"),
        (["ties", 0, "values", 0], math.nan, "finite numbers"),
        (["ties", 0, "values", 0], 10**400, "finite numbers"),
        (["ties", 0, "variables"], ["Overtime0"], "2 to 65,536 states"),
        (["bans", 0, "values", 0], -1, "only 0 and 1"),
        (["moves", 0, "action"], 2, "one of its actions"),
        (["moves", 0, "decision"], "Fix0_1", 'a decision of "start"'),
        (["moves", 3, "decision"], "Fix0_0", "neighbours"),
        (["moves", 0, "hope"], math.inf, "finite numbers"),
        (["moves", 0, "gains", 1, "variables"], ["S0_1"], "does not know 'S0_1'"),
        (["most_moves"], -1, "negative"),
        (["most_moves"], 1.5, "wrong kind"),
        (["tie"], [], "just the keys"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_damage_to_a_joint_rule_is_named(tmp_path, place, value, message):
    with pytest.raises(idsolve.FormatError, match=rf"damaged\.json: Joint rule 0 is damaged: .*{message}"):
        idsolve.load_policy(damaged(tmp_path, ["joint_rules", 0, *place], value, SAMPLE))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 1, "one entry for each decision"),
        (["joint_rules", 1], json.loads(SAMPLE.read_text())["joint_rules"][0], "makes 'Fix0_0' too"),
        (["rules", "Fix0_0"], {"variables": [], "actions": [0]}, "that no joint rule makes"),
        (["layers"], [{"variables": ["Fix0_0"], "rows": [[0, -1]]}], '"layers" must be empty'),
        (["parts"], None, '"parts" is missing'),
        (["evidence"], {"Fix0_0": "fix"}, "open decision nodes"),
        (["recall"], "limited", "does not know"),
        (["optimal"], True, '"estimated" must be'),
    ],
)
def test_joint_rules_must_fit_the_rest_of_the_file(tmp_path, place, value, message):
    with pytest.raises(idsolve.FormatError, match=message):
        idsolve.load_policy(damaged(tmp_path, place, value, SAMPLE))


def test_whatever_loads_can_be_simulated(tmp_path):
    rng, refused, means = np.random.default_rng(0), 0, []
    values = [None, 0, 1, 70_000, -1e308, "S2_0", "Jobs0", [], {}]
    for place in places(json.loads(SAMPLE.read_text())["joint_rules"][1]):
        try:
            path = damaged(tmp_path, ["joint_rules", 1, *place], values[rng.integers(len(values))], SAMPLE)
            means.append(idsolve.simulate(D, idsolve.load_policy(path), runs=20, seed=0).mean)
        except idsolve.ModelError as error:
            assert isinstance(error, idsolve.FormatError) or "not allowed" in str(error)
            refused += 1
    assert refused > 50 and len(means) > 5 and all(-20 <= mean <= 30 for mean in means)
