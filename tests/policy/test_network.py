"""Absorbing evidence, against SciPy's softmax."""

import numpy as np
import pytest
from scipy.special import softmax

import idsolve
from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._policy.network import Network


def test_evidence_whose_probability_underflows_still_gives_the_posterior():
    rng = np.random.default_rng(0)
    prior, chances = np.array([0.2, 0.3, 0.5]), rng.uniform(1e-9, 2e-9, (60, 3))
    d = idsolve.InfluenceDiagram()
    d.add_chance("Cause", ["a", "b", "c"], table=prior)
    for i, chance in enumerate(chances):
        d.add_chance(f"Sign{i}", ["seen", "unseen"], ["Cause"], np.column_stack([chance, 1 - chance]))
    network = Network.of(Case(d, (), evidence={f"Sign{i}": 0 for i in range(60)}), Limits())
    assert not chances.prod(axis=0).any()
    posterior = softmax(np.log(prior) + np.log(chances).sum(axis=0))
    assert network.tables["Cause"][1] == pytest.approx(posterior, rel=1e-10)
