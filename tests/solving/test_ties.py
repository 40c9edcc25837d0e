"""A tie is called a tie, and the moves that break it are named."""

import html
import re

import numpy as np
import pytest
import shared
from magnitudes import with_constant, with_fire

import idsolve
from idsolve._cli import summary
from idsolve._cli.main import main


def suppliers(edge=0.0):
    """Both are worth 0.3, by sums that round differently. `edge` is added to the second."""
    d = idsolve.InfluenceDiagram("suppliers")
    d.add_decision("Buy", ["north", "south", "none"])
    d.add_chance("Late", ["yes", "no"], ["Buy"], [[0.7, 0.3], [0.5, 0.5], [1, 0]])
    d.add_utility("Sales", ["Buy", "Late"], [[0, 1], [0.1 + edge, 0.1 + edge], [0, 0]])
    d.add_utility("Rebate", ["Buy"], [0, 0.2, 0])
    return d


@pytest.fixture
def printed(tmp_path, capsys, monkeypatch):
    for name in ("_BRIEF", "_LONGEST"):
        monkeypatch.setattr(summary, name, 600)

    def run(d, *options):
        idsolve.write(d, tmp_path / "model.json")
        assert main(["solve", str(tmp_path / "model.json"), *options]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize("recall", ["perfect", "limited"])
@pytest.mark.parametrize(
    "change", [lambda d: d, lambda d: with_fire(d).diagram, lambda d: with_constant(d).diagram]
)
def test_best_actions_tell_rounding_from_a_small_lead(change, recall):
    for edge, best in ((0, ["north", "south"]), (1e-8, ["south"]), (-1e-8, ["north"])):
        policy = idsolve.solve(change(suppliers(edge)), recall=recall).policy
        assert idsolve.best_actions(policy, "Buy") == best
        assert policy.action("Buy") in best


def test_a_fair_gamble_ties_with_doing_nothing():
    d = idsolve.InfluenceDiagram()
    d.add_decision("Play", ["yes", "no"])
    d.add_chance("Die", range(3), table=[0.1, 0.2, 0.7])
    d.add_utility("Gain", ["Play", "Die"], [[7, 7, -3], [0, 0, 0]])
    assert idsolve.best_actions(idsolve.solve(d).policy, "Play") == ["yes", "no"]
    assert idsolve.tornado(d).best_actions == ("yes", "no")
    assert idsolve.probabilistic_sensitivity(d, {("Gain", "yes", 0): [7, 8]}, samples=2).wins == {
        "yes": 0.75,
        "no": 0.25,
    }


def test_best_actions_keep_to_what_is_allowed_and_fixed():
    oil = idsolve.examples.oil_wildcatter()
    assert idsolve.best_actions(idsolve.solve(oil, evidence={"Test": "no"}).policy, "Test") == ["no"]
    policy = idsolve.solve(idsolve.fix_decisions(oil, {"Drill": "no"})).policy
    assert idsolve.best_actions(policy, "Drill", {"Test": "yes", "Result": "closed"}) == ["no"]
    with pytest.raises(idsolve.ModelError, match="knows 'Result' too"):
        idsolve.best_actions(policy, "Drill")


def test_a_swing_that_breaks_a_tie_changes_the_action():
    found = idsolve.tornado(suppliers())
    assert found.best_actions == ("north", "south")
    swings = {swing.parameter: swing for swing in found.swings}
    rebate, idle = swings["Rebate", "south"], swings["Late", "south", "yes"]
    assert rebate.changes_action and (rebate.best_at_low, rebate.best_at_high) == (("north",), ("south",))
    assert not idle.changes_action and idle.best_at_low == idle.best_at_high == ("north", "south")


def test_actions_do_not_tie_just_because_their_situation_is_rare():
    d = idsolve.InfluenceDiagram()
    d.add_chance("Alarm", ["on", "off"], table=[1e-20, 1])
    d.add_decision("Leave", ["no", "yes"], ["Alarm"])
    d.add_utility("Outcome", ["Alarm", "Leave"], [[-100, -1], [10, 9]])
    (threshold,) = idsolve.sensitivity(d, ("Outcome", "on", "no"), situation={"Alarm": "on"}).thresholds
    assert (threshold.below, threshold.above, threshold.value) == ("yes", "no", pytest.approx(-1))


def test_actions_do_not_tie_because_of_a_huge_loss_in_another_situation():
    d = idsolve.InfluenceDiagram()
    d.add_chance("Storm", ["yes", "no"], table=[0.1, 0.9])
    d.add_decision("Sail", ["slow", "fast"], ["Storm"])
    d.add_utility("Gain", ["Storm", "Sail"], [[-1e15, -2e15], [1, 5]])
    assert idsolve.tornado(d).best_actions == ("fast",)
    assert [t.value for t in idsolve.sensitivity(d, ("Gain", "no", "fast")).thresholds] == [pytest.approx(1)]


@pytest.mark.parametrize("options", [(), ("--recall", "limited")])
def test_the_command_states_a_tie_and_what_breaks_it(printed, options):
    text = printed(suppliers(), *options)
    assert "A tie: north and south are equally good." in text and text.count("<- best") == 2
    assert re.search(r"south alone is best if [^.]*Rebate\(Buy=south\) rises", text)


def test_the_command_sees_no_tie_where_a_huge_total_hides_a_lead(printed):
    text = printed(with_constant(suppliers(1e-3), 1e15).diagram)
    assert "tie" not in text and text.count("<- best") == 1
    assert re.search(r"south \S+ <- best north \S+ \(0.001 less\)", text)


def test_the_command_explains_the_precision_limit(printed):
    d = idsolve.InfluenceDiagram()
    d.add_chance("Coin", range(2), table=[0.5, 0.5])
    d.add_decision("Bet", ["no", "yes"])
    d.add_utility("Stake", ["Coin", "Bet"], [[1, 1e18], [1, -1e18]])
    assert "precision_limit: not proved optimal" in (text := printed(d)) and "gains and losses cancel" in text


def test_the_report_and_the_chart_state_a_tie_and_what_breaks_it(tmp_path):
    pytest.importorskip("pygraphviz")
    idsolve.report(idsolve.solve(suppliers()), tmp_path / "page.html", time_limit=None)
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", (tmp_path / "page.html").read_text())).split())
    assert "This is a tie" in text and "north alone is best if" in text and "* breaks the tie" in text
    assert re.search(r"north and south tie for best. Of the \d+ numbers tried, \d+ break the tie", text)


@shared.needed
def test_a_tie_in_a_public_file():
    d = idsolve.read(shared.FOLDER / "models/xdsl/bdarren__Influence_Diagram_auto.xdsl")
    policy = idsolve.solve(d).policy
    assert np.allclose(list(idsolve.action_values(policy, "Player").values()), 164.46632)
    assert len(idsolve.best_actions(policy, "Player")) == 2
    assert any(swing.changes_action for swing in idsolve.tornado(d).swings)
