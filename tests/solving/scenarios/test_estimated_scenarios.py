"""Batches in which values are estimates."""

from concurrent.futures import ThreadPoolExecutor

import crews
import numpy as np
import pytest

import idsolve


def test_exact_values_have_no_error_and_failures_have_nan():
    plan = idsolve.plan(idsolve.examples.oil_wildcatter())
    batch = plan.solve_batch({"Oil": [[0.5, 0.3, 0.2], [0.5, 0.3, 0.9]]}, errors="mark", estimate=True)
    assert np.array_equal(batch.standard_error, [0.0, np.nan], equal_nan=True)
    assert "estimated" not in repr(batch)


@pytest.mark.parametrize("in_tasks", [False, True])
def test_each_scenario_has_the_estimate_and_the_policy_of_its_own_solve(in_tasks, monkeypatch):
    crews.only_rollouts(monkeypatch)
    if in_tasks:
        crews.without_tables(monkeypatch)
    plan, priors = idsolve.plan(crews.workshop(days=1)), [[0.5, 0.5], [2, 2], [0.0, 1.0]]
    tables = dict.fromkeys(["S0_0", "S1_0", "S2_0"], priors)
    with ThreadPoolExecutor(1) as pool:
        batch = plan.solve_batch(tables, errors="mark", estimate=True, executor=pool if in_tasks else None)
    for i in (0, 2):
        alone = plan.solve(dict.fromkeys(tables, priors[i]), estimate=True)
        assert (batch.meu[i], batch.standard_error[i]) == (alone.meu, alone.standard_error)
        value = idsolve.evaluate(alone.policy._case.diagram, batch.policy(i))
        assert 0 < abs(value - batch.meu[i]) < 4 * batch.standard_error[i]
    sure = batch.policy(2).action("Fix0_0", dict.fromkeys(tables, "down"))
    assert list(batch.action) == [None, None, sure]
    assert np.isnan(batch.standard_error[1]) and "2 estimated by simulation" in repr(batch)


def test_doubtful_estimates_share_one_warning(monkeypatch):
    crews.only_rollouts(monkeypatch)
    plan = idsolve.plan(crews.workshop(days=1, jackpot=1e-9))
    with pytest.warns(idsolve.IdsolveWarning, match="Scenario 0: .*'Prize'.* 2 of the later") as caught:
        plan.solve_batch({"S0_0": [[0.5, 0.5]] * 3}, estimate=True, threads=2)
    assert len(caught) == 1
