"""The vector backups against the definition, against a flat recursion, and against the other methods."""

from dataclasses import replace
from functools import partial

import numpy as np
import oracle
import processes
import pytest
import recursions
import staged
from definition import check_optimal
from internals import EVERYTHING, backups_only, plan_with, solve_refined

import idsolve
from idsolve._core.lookup import LookupTable
from idsolve._methods.bounds import reachable
from idsolve._methods.vector_backups import incremental_pruning, method
from idsolve.examples import maze

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

WAYS = ["all beliefs", "each edge"]
# Seeds of `staged.any_arcs` whose sets of vectors stay small over many stages.
LONG = (2, 3, 5, 6, 8, 12, 13, 15, 16, 20, 25, 26, 37, 39)


@pytest.fixture(params=WAYS)
def one_way(request, monkeypatch):
    """Both of a step's rivals back it up in the same way."""
    fill = incremental_pruning.IncrementalPruning._fill_step

    def only(self, sets, step, _):
        return fill(self, sets, step, request.param == "each edge")

    monkeypatch.setattr(incremental_pruning.IncrementalPruning, "_fill_step", only)


def by_backups(d, evidence=None, order=None, **limits):
    return plan_with(d, backups_only, evidence, order).solve(evidence=evidence, **limits)


def test_the_backups_match_the_definition_without_the_search(one_way):
    def solve(d, evidence, order):
        result = by_backups(d, evidence, order)
        winners.append(result.method)
        return result

    winners = []
    assert sum(check_optimal(seed, {"vectors": solve}) for seed in range(2200, 2350)) >= 130
    assert winners.count("incremental_pruning") > 50


def test_stages_with_any_arcs_match_the_definition(one_way):
    for seed in range(30):
        d = staged.any_arcs(seed, 2)
        result, best = by_backups(d), oracle.best_value(d)
        assert result.meu == pytest.approx(best, abs=oracle.tolerance(d)), seed
        assert oracle.policy_value(d, result.policy) == pytest.approx(best, abs=oracle.tolerance(d)), seed


def test_no_reachable_state_is_missed_when_contexts_are_followed_one_at_a_time(monkeypatch):
    """The walk through a layer's contexts ends early only once they lead to every next state."""
    monkeypatch.setattr(reachable, "SLICE", 1)
    for seed in range(30):
        d = staged.any_arcs(seed, 4)
        best = idsolve.solve(d, "jointree").meu
        assert by_backups(d).meu == pytest.approx(best, abs=oracle.tolerance(d)), seed


def test_a_search_that_looks_beliefs_up_agrees_with_the_join_tree(one_way):
    switches = replace(EVERYTHING, first_probe=1, eager=True, anytime=False)
    for seed in range(30, 55):
        d = staged.any_arcs(seed, 4)
        result, best = solve_refined(d, switches), idsolve.solve(d, "jointree").meu
        assert result.meu == pytest.approx(best, abs=oracle.tolerance(d)), seed
        assert idsolve.evaluate(d, result.policy) == pytest.approx(best, abs=oracle.tolerance(d)), seed


@pytest.mark.slow
@pytest.mark.parametrize("seed", LONG)
def test_the_methods_agree_over_many_stages(seed):
    d = staged.any_arcs(seed, 10 + 13 * seed % 91)
    best, slack = by_backups(d).meu, oracle.tolerance(d)
    for result in (idsolve.solve(d), idsolve.solve(d, "graph"), idsolve.solve(d, gap=0.01)):
        assert result.meu - slack <= best <= result.upper_bound + slack
        assert result.status == "optimal" or result.upper_bound - result.meu <= 0.01
        assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=slack)


@pytest.mark.parametrize(("states", "seed"), [(3, 1), (3, 2), (3, 3), (4, 0), (4, 2), (4, 3)])
def test_sixty_stages_agree_with_a_flat_recursion(states, seed, one_way):
    process = processes.random_process(states, 60, seed)
    result = idsolve.solve(process.diagram())
    assert result.status == "optimal"
    assert result.meu == pytest.approx(recursions.by_vectors(process), abs=1e-7)


@pytest.mark.parametrize("process", [processes.random_process(3, 11, 0), processes.sequential_tests(11)])
def test_sets_that_are_large_enough_to_be_divided_into_cells(process, one_way):
    d = process.diagram()
    result, best = by_backups(d), recursions.by_vectors(process)
    assert result.method == "incremental_pruning" and result.meu == pytest.approx(best, abs=1e-8)
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-11)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (processes.maintenance(40), 234.206246030),
        (processes.maintenance(100), 586.637929172),
        (processes.Cohort(600), 3389411.49053),
    ],
)
def test_everyday_problems_are_proved(problem, optimum):
    d = problem.diagram()
    result = idsolve.solve(d)
    assert result.status == "optimal" and result.meu == pytest.approx(optimum, rel=1e-11)
    assert idsolve.evaluate(d, result.policy) == pytest.approx(optimum, rel=1e-11)


def test_the_backups_are_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(incremental_pruning, "THREADED", 0)
    d = processes.random_process(4, 20, 1).diagram()
    one, many = (by_backups(d, threads=threads) for threads in (1, 3))
    assert one.method == "incremental_pruning" and one.meu == many.meu
    for a, b in zip(one.policy._controller.layers, many.policy._controller.layers, strict=True):
        assert np.array_equal(a.rows, b.rows)


def test_both_versions_of_the_look_up_round_alike(monkeypatch):
    usual = idsolve.solve(maze("a", 5), threads=1)
    monkeypatch.setattr(method, "LookupTable", partial(LookupTable, plainly=True))
    plain = idsolve.solve(maze("a", 5), threads=1)
    assert "incremental_pruning" in plain.stats.methods
    assert (plain.meu, plain.stats.nodes) == (usual.meu, usual.stats.nodes)


def test_proportional_readings_share_their_vectors(monkeypatch, one_way):
    """A reading that is split in two by a coin says no more than before."""

    def noting(sets, noise):
        counts.append(len(sets.nodes))
        return LookupTable(sets, noise)

    monkeypatch.setattr(method, "LookupTable", noting)
    whole, found = processes.random_process(3, 8, 2), []
    period = whole.periods[0]
    split = period._replace(readings=period.readings[..., [0, 0, 1, 2]] * [0.3, 0.7, 1, 1])
    for process in (whole, replace(whole, periods=[split] * 8)):
        counts = []
        found.append((by_backups(process.diagram()).meu, counts))
    assert found[1] == (pytest.approx(found[0][0], abs=1e-12), found[0][1]) and max(counts) > 12
