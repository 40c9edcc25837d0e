"""What the reduction of a diagram leaves out."""

import idsolve
from idsolve import examples


def test_barren_nodes_and_needless_observations_are_dropped():
    d = examples.oil_wildcatter()
    d.add_chance("Weather", ["sun", "rain"], table=[0.5, 0.5])
    d.add_chance("Gossip", ["yes", "no"], ["Oil"], [[0.5, 0.5]] * 3)
    d.add_decision("Hat", ["on", "off"], ["Weather", "Drill"])
    assert set().union(*idsolve.plan(d).join_tree()) == {"Oil", "Test", "Result", "Drill"}
