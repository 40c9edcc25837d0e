"""Equal tables are one array, in the diagram and in what the kernels read."""

import copy
import pickle

import numpy as np
import pytest

import idsolve
from idsolve._model import table_store
from idsolve._model.case import FORBIDDEN, Case


def two_stages(states=2):
    """Each stage is given fresh tables. No decision may take its last action, whose rows are all zero."""
    d = idsolve.InfluenceDiagram()
    for t in range(2):
        d.add_decision(f"D{t}", range(3), allowed=[True, True, False])
        d.add_chance(f"X{t}", range(states), [f"D{t}"], np.eye(3, states) * [[1], [1], [0]])
        d.add_utility(f"U{t}", [f"X{t}"], list(range(states)))
    return d


@pytest.mark.parametrize("states", [2, 10_000])
def test_equal_tables_are_one_array(states):
    d = two_stages(states)
    assert d["D0"].allowed is d["D1"].allowed
    assert d["X0"].table is d["X1"].table and d["U0"].table is d["U1"].table


@pytest.mark.parametrize("states", [2, 10_000])
def test_tables_that_differ_in_one_bit_stay_apart_though_their_checksums_agree(states, monkeypatch):
    monkeypatch.setattr(table_store.zlib, "crc32", lambda _: 0)
    d, given = two_stages(states), np.arange(float(states))
    given[0] = -0.0
    d.add_utility("Signed", ["X0"], given)
    assert np.signbit(d["Signed"].table[0]) and not np.signbit(d["U0"].table[0])


def test_an_array_changed_between_two_calls_gives_the_new_numbers():
    d, given = two_stages(), np.array([3.0, 4.0])
    d.add_utility("Before", ["X0"], given)
    given[1] = 5
    d.add_utility("After", ["X0"], given)
    assert d["Before"].table.tolist() == [3, 4] and d["After"].table.tolist() == [3, 5]


def test_a_stored_table_is_checked_again_for_another_kind_or_shape():
    d = two_stages()
    d.add_utility("Twice", ["X0"], [2, 2])
    with pytest.raises(idsolve.ModelError, match="sum to 4"):
        d.add_chance("Y", [0, 1], table=d["Twice"].table)
    with pytest.raises(idsolve.ModelError, match="shape"):
        d.add_decision("E", [0, 1], allowed=d["D0"].allowed)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))])
def test_a_copy_goes_on_sharing(clone):
    d = clone(two_stages())
    d.add_utility("More", ["X0"], [0, 1])
    assert d["More"].table is d["U0"].table is d["U1"].table
    empty = clone(idsolve.InfluenceDiagram())
    empty.add_utility("First", table=1)
    assert empty["First"].table == 1


def test_the_kernels_get_one_array_for_stages_that_share_a_table():
    case = Case(two_stages(), ("D0", "D1"))
    penalty, filled = case.arrays(["D0", "X0"])
    assert penalty.tolist() == [0, 0, FORBIDDEN] and filled[2].tolist() == [0.5, 0.5]
    assert case.arrays(["D1"])[0] is penalty and case.arrays(["X1"])[0] is filled
