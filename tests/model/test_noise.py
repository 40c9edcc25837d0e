"""A probability that rounding has left just below zero is zero."""

import numpy as np
import pytest
from pytest import approx

import idsolve

OIL = idsolve.examples.oil_wildcatter()


@pytest.mark.parametrize("row", [[0.7, 0.3000001, -1.1920929e-7], [0.8, 0.2, 1 - 0.8 - 0.2]])
def test_noise_is_zero_alone_and_in_a_batch(row):
    assert row[2] < 0
    d, plan, given = idsolve.InfluenceDiagram(), idsolve.plan(OIL), np.array([row, [0.5, 0.3, 0.2]])
    d.add_chance("X", [1, 2, 3], table=row)
    assert d["X"].table[2] == 0 and d["X"].table.sum() == approx(1, abs=1e-15)
    payoff = np.array([[5, 0], [5, 0], [-1e15, 0]])
    assert plan.solve({"Oil": row, "Payoff": payoff}).meu == approx(5)
    assert plan.solve_batch({"Oil": given[:1], "Payoff": [payoff]}).meu[0] == approx(5)
    assert given[0, 2] == row[2]


@pytest.mark.parametrize("negative", [-1e-5, -0.1, -np.inf])
def test_a_negative_probability_is_an_error(negative):
    plan, row = idsolve.plan(OIL), [0.5, 0.5, negative]
    with pytest.raises(idsolve.ModelError, match="between 0 and 1"):
        plan.solve({"Oil": row})
    batch = plan.solve_batch({"Oil": [[0.5, 0.5, -1e-8], row, [0.5, 0.5, np.nan]]}, errors="mark")
    assert list(batch.errors) == [1, 2]


@pytest.mark.parametrize(("row", "rescale"), [("1.0000001 -1.2E-7", False), ("100.00001 -1.2E-5", True)])
def test_noise_in_a_hugin_file(row, rescale, tmp_path):
    (path := tmp_path / "noise.net").write_text(
        f'net {{ }} node Sky {{ states = ("clear" "grey"); }} potential (Sky) {{ data = ({row}); }}'
        "utility Joy { } potential (Joy | Sky) { data = (3 -1e12); }"
    )
    assert idsolve.solve(idsolve.read(path, rescale=rescale)).meu == 3


def test_noise_in_a_noisy_max(tmp_path):
    (path := tmp_path / "noise.xdsl").write_text(
        """<smile version="1.0" id="gate"><nodes>
        <cpt id="Cause"><state id="on"/><state id="off"/><probabilities>0.5 0.5</probabilities></cpt>
        <noisymax id="Effect"><state id="on"/><state id="off"/><parents>Cause</parents>
        <strengths>0 1</strengths><parameters>0.8 0.2 0 1 -1.2e-7 1.0000001</parameters></noisymax>
        <utility id="U"><parents>Effect</parents><utilities>1 0</utilities></utility>
        </nodes></smile>"""
    )
    assert idsolve.read(path)["Effect"].table.tolist() == [[0.8, 0.2], [0, 1]]


def test_noise_earns_no_reward_in_a_pomdp(tmp_path):
    (path := tmp_path / "noise.pomdp").write_text(
        "discount: 1\nvalues: reward\nstates: safe lost\nactions: wait\nobservations: quiet\n"
        "T: wait\n1.0000001 -0.00000012\n1 0\nO: wait\n1\n1\n"
        "R: wait : * : safe : * 2\nR: wait : * : lost : * -1e12\n"
    )
    assert idsolve.solve(idsolve.read(path, horizon=1)).meu == approx(2)
