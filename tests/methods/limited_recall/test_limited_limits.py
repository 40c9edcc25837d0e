"""Wherever a solve under limited recall is stopped, its policy is complete and both bounds are true."""

import math

import limids
import numpy as np
import oracle
import pytest

import idsolve
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.limited_recall import branch_and_bound
from idsolve._solving import race
from idsolve.examples import maze


def check_bounds(d, result, optimum, evidence=None):
    tolerance = oracle.tolerance(d)
    assert abs(oracle.policy_value(d, result.policy, evidence, recall="limited") - result.meu) <= tolerance
    assert result.meu - tolerance <= optimum <= result.upper_bound + tolerance


def test_stopping_at_any_check(monkeypatch):
    left, check = [math.inf], Limits.check

    def stop_when_due(limits):
        left[0] -= limits.time_limit == 1000  # The grace period has limits of its own.
        if left[0] < 0 and limits.time_limit == 1000:
            raise Stop(Status.TIME_LIMIT)
        check(limits)

    monkeypatch.setattr(Limits, "check", stop_when_due)
    monkeypatch.setattr(Limits, "afterwards", lambda limits, seconds: Limits())
    monkeypatch.setattr(branch_and_bound, "_FIRST_TURN", 1)  # One node a turn.
    monkeypatch.setattr(branch_and_bound, "_LONGEST_TURN", 1)
    monkeypatch.setattr(race, "_LONGEST_TURN", 1)
    stopped_in_search = 0
    for seed in range(12):
        d = limids.team(seed) if seed % 2 else limids.chain(seed, stages=4)
        plan, optimum = idsolve.plan(d, recall="limited"), limids.best_value(d)
        left[0] = 0
        check_bounds(d, plan.solve(time_limit=1000), optimum)
        plan.solve()
        for checks in range(0, 1000, 3):
            left[0] = checks
            result = plan.solve(time_limit=1000)
            check_bounds(d, result, optimum)
            if result.status == "optimal":
                break
            assert result.status == "time_limit"
            stopped_in_search += result.stats.nodes > 0
    assert stopped_in_search >= 20


def test_gap():
    short = 0
    for seed in range(60):
        d, evidence = limids.case(seed)
        optimum = limids.best_value(d, evidence)
        for gap in (0.3, 3.0) if math.isfinite(optimum) else ():
            result = idsolve.solve(d, recall="limited", evidence=evidence, gap=gap)
            check_bounds(d, result, optimum, evidence)
            assert result.upper_bound - result.meu <= gap
            assert result.status == ("optimal" if result.upper_bound == result.meu else "gap_limit")
            short += result.status == "gap_limit"
    assert short >= 10


def test_time_limit_and_progress():
    d, seen = maze("a", 8), []
    result = idsolve.solve(d, recall="limited", time_limit=0.5, progress=seen.append)
    assert result.status == "time_limit"
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-12)
    assert result.meu < result.upper_bound <= 1
    assert [p.lower_bound for p in seen] == sorted(p.lower_bound for p in seen)
    assert [p.upper_bound for p in seen] == sorted((p.upper_bound for p in seen), reverse=True)


def test_interrupt_keeps_the_best_so_far():
    def interrupt(progress):
        if progress.nodes:
            raise KeyboardInterrupt

    d = maze("a", 8)
    with pytest.raises(KeyboardInterrupt) as caught:
        idsolve.solve(d, recall="limited", progress=interrupt)
    result = caught.value.result
    assert result.status == "interrupted"
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-12)


@pytest.mark.parametrize(("coins", "memory_limit"), [(18, 2e6), (70, None)])
def test_rule_too_large_for_memory(coins, memory_limit):
    d = idsolve.InfluenceDiagram()
    for i in range(coins):
        d.add_chance(f"X{i}", [0, 1], table=[0.25, 0.75])
        d.add_utility(f"U{i}", [f"X{i}", "D"], np.eye(2))
    d.add_decision("D", [0, 1], [f"X{i}" for i in range(coins)])
    result = idsolve.solve(d, recall="limited", memory_limit=memory_limit)
    optimum = sum(
        math.comb(coins, k) * 0.75**k * 0.25 ** (coins - k) * max(k, coins - k) for k in range(coins + 1)
    )
    assert result.status == "memory_limit"
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy))
    assert 0.75 * coins - 1e-9 <= result.meu < optimum <= result.upper_bound
