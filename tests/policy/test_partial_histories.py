"""A policy's action for a history that leaves things out, and the first action of a batch."""

import itertools
import json

import diagrams
import numpy as np
import oracle
import pandas as pd
import pytest

import idsolve
from idsolve._cli.main import main
from idsolve._solving.replanning import Replanner

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

OIL = idsolve.examples.oil_wildcatter()


@pytest.mark.parametrize(
    "options", [{"method": "jointree"}, {"method": "graph"}, {"recall": "limited"}], ids=str
)
def test_the_variables_of_a_policy_table_are_enough(options):
    policy = idsolve.solve(idsolve.examples.pig_farm(6), **options).policy
    for decision in policy.decisions:
        table = idsolve.policy_table(policy, decision)
        for states, action in table.actions.items():
            assert policy.action(decision, dict(zip(table.variables, states, strict=True))) == action


def taken(d, policy, decision, history, evidence=None):
    """By the definition: the actions that occur under the policy together with the history."""
    p = oracle.outcomes(d, policy.action, evidence)[0] * oracle.joint(d, history)[0]
    chances = np.einsum(p, range(p.ndim), [oracle.variables(d).index(decision)])
    return [action for action, chance in zip(d[decision].states, chances, strict=True) if chance > 0]


@pytest.mark.parametrize("method", ["jointree", "graph"])
def test_a_partial_history_gets_the_one_action_that_agrees_with_it(method):
    answered = refused = 0
    for seed in range(40):
        d, rng = diagrams.staged(seed), np.random.default_rng(seed)
        policy, known = idsolve.solve(d, method).policy, oracle.timeline(d)[:-1]
        run = idsolve.simulate(d, policy, runs=1, seed=seed)
        history = {name: run[name][0].item() for name in known if rng.random() < 0.4}
        actions = taken(d, policy, "D2", history)
        if len(actions) == 1:
            assert policy.action("D2", history) == actions[0], seed
            answered += 1
        else:
            with pytest.raises(idsolve.ModelError, match="Add it to the history"):
                policy.action("D2", history)
            refused += 1
    assert answered > 10 and refused > 5


def test_decisions_left_out_follow_the_policy_after_a_departure_too():
    policy = idsolve.solve(idsolve.examples.pig_farm(6), "graph").policy
    for tests in itertools.product(["positive", "negative"], repeat=4):
        partial = {"Treat1": "treat", **{f"Test{m}": test for m, test in enumerate(tests, 1)}}
        whole = dict(partial)
        for m in (2, 3):
            whole[f"Treat{m}"] = policy.action(f"Treat{m}", whole)
        assert policy.action("Treat4", partial) == policy.action("Treat4", whole)
    assert idsolve.action_values(policy, "Treat4", partial) == idsolve.action_values(policy, "Treat4", whole)


def test_a_history_that_the_policy_would_not_lead_to_asks_for_the_decisions():
    with pytest.raises(idsolve.ModelError, match=r"cannot occur .* \(Test=yes\)"):
        idsolve.solve(OIL).policy.action("Drill", {"Result": "none"})


def test_a_history_from_pandas():
    policy, cases = idsolve.solve(OIL).policy, pd.DataFrame({"Result": ["diffuse"], "Test": ["yes"]})
    for history in (cases, cases.iloc[0]):
        assert policy.action("Drill", history) == idsolve.policy_table(policy, "Drill")(history) == "no"
        assert idsolve.best_actions(policy, "Drill", history) == ["no"]


@pytest.mark.parametrize("options", [{}, {"method": "dfbnb"}, {"recall": "limited"}], ids=str)
def test_a_batch_gives_the_action_unless_it_differs_with_what_can_be_seen(options):
    priors = np.array([[0.5, 0.3, 0.2], [0.5, 0.3, 0.2], [0.05, 0.15, 0.8], [0.99, 0.01, 0]])
    batch = idsolve.plan(OIL, **options).solve_batch({"Oil": priors}, {"Test": ["no", "yes", "yes", "yes"]})
    assert batch.action.tolist() == ["yes", None, "yes", "no"]
    assert batch.decision.tolist() == ["Drill", None, "Drill", "Drill"]


@pytest.mark.parametrize("method", ["auto", "dfbnb"])
def test_the_first_action_of_a_batch_against_the_definition(method):
    given = waiting = 0
    for seed in range(60):
        d = diagrams.staged(seed)
        batch = idsolve.plan(d, method).solve_batch({"S0": [d["S0"].table]})
        actions = taken(d, batch.policy(0), "D0", {})
        assert batch.action[0] == (actions[0] if len(actions) == 1 else None), seed
        given, waiting = given + (len(actions) == 1), waiting + (len(actions) > 1)
    assert given > 10 and waiting > 5


def test_the_command_gives_the_action_after_a_test_that_was_not_made(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    idsolve.write(OIL, "oil.json")
    (tmp_path / "wells.csv").write_text("Test\nno\n")
    for options in (["--scenarios", "wells.csv"], ["--evidence", "Test=no"]):
        assert main(["batch", "oil.json", "--jobs", "1", *options]) == 0
        line = json.loads(capsys.readouterr().out)
        assert (line["decision"], line["action"]) == ("Drill", "yes")


def test_a_history_with_many_departures_takes_few_solves(monkeypatch):
    farm, solves, solve_from = idsolve.examples.pig_farm(24), [], Replanner.solve_from
    monkeypatch.setattr(Replanner, "solve_from", lambda *both: solves.append(both) or solve_from(*both))
    policy = idsolve.solve(farm, "graph").policy
    history = {f"Test{m}": "negative" for m in range(1, 23)}
    history |= {f"Treat{m}": ["treat", "pass"][m % 2] for m in range(1, 23)}
    for test, action in [("positive", "treat"), ("negative", "pass")]:
        now = history | {"Test23": test}
        assert [policy.action("Treat23", now)] == idsolve.best_actions(policy, "Treat23", now) == [action]
        assert idsolve.posterior(policy, "Treat23", now)[action] == 1
    assert len(solves) == 3  # From the first departure, and from the end of each history.
