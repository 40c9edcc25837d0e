"""Wherever the method is stopped, the optimum lies between its bounds, and its policy is worth the lower."""

import itertools
import math
from dataclasses import replace

import magnitudes
import numpy as np
import oracle
import processes
import pytest
import recursions
import staged
from definition import answerable_cases, check_bounds
from internals import EVERYTHING, Eager, Stopped, by_points, plan_with

import idsolve
from idsolve._methods.point_based import jobs, layout, matrices, method, rounds
from idsolve._methods.point_based.method import PointBased
from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._methods.search.lookahead import LookaheadMethod

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.fixture(params=["as chosen", "programs", "confined", "matrices", "few columns"])
def way(request, monkeypatch):
    """Each way to move beliefs, and pools that end in the middle of a process. It can stop at any chunk."""
    monkeypatch.setattr(method, "_SHORTEST_STEP", 1)
    if request.param == "programs":
        monkeypatch.setattr(method, "charting_work", lambda *_: math.inf)
    elif request.param == "confined":
        monkeypatch.setattr(matrices, "_DENSER", 0)
    elif request.param == "matrices":
        monkeypatch.setattr(jobs, "_ROUNDS_FIRST", 0)
        monkeypatch.setattr(matrices, "_cheaper", lambda sparse, confined: sparse)
    elif request.param == "few columns":
        monkeypatch.setattr(layout, "_MOST_COLUMNS", 2)


def some_work(seed):
    """From before the first backup to hundreds of rounds."""
    return 10 ** np.random.default_rng(seed).uniform(5.3, 7)


def check(d, result, best, evidence=None, slack=None):
    slack = slack or oracle.tolerance(d)
    assert result.meu - slack <= best <= result.upper_bound + slack
    assert idsolve.evaluate(d, result.policy, evidence=evidence) == pytest.approx(result.meu, abs=slack)
    return result.method == "point_based"


def test_against_the_definition(way):
    unfinished = 0
    for seed, d, options in answerable_cases(range(60)):
        early, late = (by_points(d, work, **options) for work in (some_work(seed) / 4, 1e9))
        check_bounds(d, early, options, seed)
        check_bounds(d, late, options, seed)
        assert late.upper_bound - late.meu <= 1e-9, seed
        unfinished += early.status == "time_limit"
    assert unfinished > 3


def test_repeated_stages_with_any_arcs_and_evidence(way):
    wins = 0
    for seed in range(24):
        d = staged.any_arcs(seed, 5)
        fixed = [None, {"state0": 0}, {"reading0": 0}][seed % 3]
        try:
            best = idsolve.solve(d, "dfbnb", evidence=fixed).meu
        except idsolve.ModelError:
            continue
        wins += check(d, by_points(d, some_work(seed), fixed), best, fixed)
    assert wins > 6


@pytest.mark.parametrize("penalty", [1e4, 1e15])
@pytest.mark.slow
def test_a_penalty_on_an_action_that_is_never_taken(way, penalty):
    for seed in range(4):
        process = processes.sparse_process(4, 5, seed)
        d = magnitudes.with_needless_action(process.diagram(), penalty, apart=seed % 2).diagram
        best = recursions.by_beliefs(process)
        check(d, by_points(d, some_work(seed)), best, slack=1e-9)
        assert by_points(d, 1e8).upper_bound == pytest.approx(best, abs=1e-9)


@pytest.mark.slow
def test_a_rare_ruin_that_some_actions_risk(way):
    """The loss is 1e12 times the other rewards, and as rare, so it is neither safe to ignore nor to shun."""
    for seed in range(6):
        rng, process = np.random.default_rng(seed), processes.sparse_process(5, 6, seed, spread=3)
        rewards, moves, readings = process.periods[0]
        moves[..., 0] = 1e-12 * rng.random(moves.shape[:2]) * (rng.random(moves.shape[:2]) < 0.5)
        rewards[:, 0] = -1e12 * rng.random(len(rewards))
        period = processes.Period(rewards, moves / moves.sum(axis=-1, keepdims=True), readings)
        d = processes.Process(np.array([0, 0.25, 0.25, 0.25, 0.25]), [period] * 6).diagram()
        best = idsolve.solve(d, "jointree").meu
        for work in (some_work(seed), 3e7):
            check(d, by_points(d, work), best, slack=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [1, 0.95])
@pytest.mark.parametrize("kinds", [1, 2])
def test_long_processes_against_a_flat_recursion(kinds, discount):
    """They are longer than a pool. With two kinds of stage, every other reading is lost."""
    process = processes.maintenance(80)
    month = process.periods[0]
    months = itertools.cycle([month, month._replace(readings=np.full((3, 3, 2), 0.5))][:kinds])
    periods = [next(months)._replace(rewards=discount**t * month.rewards) for t in range(80)]
    process = replace(process, periods=periods)
    d, best = process.diagram(), recursions.by_vectors(process)
    early, late = by_points(d, 3e7), by_points(d, 3e8)
    assert check(d, early, best, slack=1e-7) and check(d, late, best, slack=1e-7)
    assert late.upper_bound - late.meu < 3e-3 * abs(best)


@pytest.mark.slow
def test_more_work_is_never_worse():
    d = processes.sparse_process(12, 10, 0).diagram()
    results = [by_points(d, 1e6 * 1.7**n) for n in range(9)]
    for before, after in itertools.pairwise(results):
        assert before.meu <= after.meu and before.upper_bound >= after.upper_bound
    assert results[-1].upper_bound - results[-1].meu < (results[0].upper_bound - results[0].meu) / 10


@pytest.mark.slow
def test_the_bound_starts_at_the_fast_informed_bound_or_below(way, monkeypatch):
    monkeypatch.setattr(rounds.Rounds, "next_round", lambda self: iter([1e8]))
    for seed in range(4):
        process = processes.sparse_process(20, 12, seed, spread=3)
        informed, paper = recursions.informed_bounds(process)[0], process.periods[-1].rewards
        for rewards, moves, _ in reversed(process.periods[:-1]):
            paper = rewards + moves @ paper.max(axis=0)
        result = by_points(process.diagram(), 2e9)
        assert result.upper_bound <= (informed @ process.start).max() + 1e-12 < (paper @ process.start).max()


@pytest.mark.parametrize(("sites", "stages"), [(2, 12), (3, 8)])
@pytest.mark.slow
def test_bounds_that_meet_are_a_proof(way, sites, stages):
    process = processes.prospecting(sites, stages)
    result = by_points(d := process.diagram(), 2e9)
    assert (result.status, result.upper_bound) == ("optimal", result.meu)
    assert check(d, result, recursions.by_beliefs(process))


def test_the_answer_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(rounds, "THREADED", 0)
    d = processes.sparse_process(30, 8, 1).diagram()
    one, three = (by_points(d, 5e7, threads=threads) for threads in (1, 3))
    assert (one.meu, one.upper_bound) == (three.meu, three.upper_bound) and one.method == "point_based"


def test_the_search_goes_on_when_its_memory_runs_out(way):
    d = processes.sparse_process(8, 6, 2, spread=4).diagram()
    results = [by_points(d, 1e8, memory_limit=size) for size in (3e5, 1e6, 2e6, 4e6)]
    best = idsolve.solve(d, "jointree").meu
    for result in results:
        check(d, result, best)
    assert any(r.status == "optimal" and r.method == "graph" for r in results)


def test_it_keeps_its_answer_when_its_memory_runs_out():
    """The last method ends the solve, and has no turn until the point-based one has dropped out."""

    def methods(problem):
        search = SearchMethod("graph", problem, replace(EVERYTHING, first_probe=0))
        return [search, Eager(PointBased(problem)), Stopped(LookaheadMethod(problem), 0)]

    d = processes.sparse_process(20, 25, 0).diagram()
    result = plan_with(d, methods).solve(memory_limit=2e7)
    assert check(d, result, by_points(d, 3e8).meu)


def test_its_policy_can_be_saved_simulated_and_drawn(tmp_path):
    d = processes.sparse_process(10, 8, 3).diagram()
    result = by_points(d, 1e7)
    assert (result.status, result.method) == ("time_limit", "point_based")
    idsolve.save_policy(result.policy, tmp_path / "policy.json")
    assert idsolve.evaluate(d, idsolve.load_policy(tmp_path / "policy.json")) == pytest.approx(result.meu)
    runs = idsolve.simulate(d, result.policy, runs=20_000, seed=1)
    assert abs(runs.mean - result.meu) < 4 * runs.standard_error
