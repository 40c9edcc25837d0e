"""Every method, and each refinement alone, against the definition: in value and in policy."""

import math
from dataclasses import replace

import diagrams
import oracle
import pytest
from internals import EVERYTHING, Eager, Switches, plan_with, solve_refined

import idsolve
from idsolve._methods.join_tree import method as join_tree
from idsolve._methods.join_tree.conditioning import Conditioned
from idsolve._methods.join_tree.program import plan_join_tree
from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._methods.vector_backups.method import VectorBackups

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

METHODS = ["jointree", "exhaustive", "dfbnb", "graph", "auto"]

# Small diagrams end within the first probe, so these start the refinements at once.
AT_ONCE = Switches(first_probe=1, eager=True)
REFINEMENTS = {
    "one observation at a time": replace(AT_ONCE, joint=False),
    **{
        name: replace(AT_ONCE, **{name: True})
        for name in ("by_weight", "evidence_first", "shortcut", "cutoffs", "lookahead", "merging", "vectors")
    },
    "all": replace(EVERYTHING, first_probe=1, eager=True),
    "all, where they pay": replace(EVERYTHING, first_probe=1),
    "all but joint": replace(EVERYTHING, first_probe=1, eager=True, joint=False, vectors=False),
}


def check_optimal(seed, solvers):
    """Returns whether the case has an answer at all."""
    d, options = diagrams.case(seed)
    expected = oracle.best_value(d, **options)
    for name, solve in solvers.items():
        if not math.isfinite(expected):
            with pytest.raises(
                idsolve.ModelError, match="impossible" if math.isnan(expected) else "not allowed"
            ):
                solve(d, **options)
            continue
        result = solve(d, **options)
        assert (result.status, result.upper_bound) == ("optimal", result.meu), (seed, name)
        assert abs(result.meu - expected) <= oracle.tolerance(d), (seed, name)
        worth = oracle.policy_value(d, result.policy, **options)
        assert abs(worth - expected) <= oracle.tolerance(d), (seed, name)
    return math.isfinite(expected)


@pytest.mark.parametrize("block", [0, 1, *(pytest.param(b, marks=pytest.mark.slow) for b in range(2, 11))])
def test_every_method_matches_the_definition(block):
    solvers = {m: lambda d, m=m, **options: idsolve.solve(d, m, **options) for m in METHODS}
    assert sum(check_optimal(seed, solvers) for seed in range(100 * block, 100 * block + 100)) >= 91


@pytest.mark.parametrize("name", REFINEMENTS)
def test_each_refinement_matches_the_definition(name):
    def solve(d, **options):
        return solve_refined(d, REFINEMENTS[name], **options)

    assert sum(check_optimal(seed, {name: solve}) for seed in range(2000, 2150)) >= 130


def test_incremental_pruning_matches_the_definition_without_the_search():
    def solve(d, evidence, order):
        def methods(problem):
            return [SearchMethod("graph", problem, AT_ONCE), Eager(VectorBackups(problem))]

        result = plan_with(d, methods, evidence, order).solve(evidence=evidence)
        winners.append(result.method)
        return result

    winners = []
    assert sum(check_optimal(seed, {"vectors": solve}) for seed in range(2200, 2350)) >= 130
    assert winners.count("incremental_pruning") > 50


def test_conditioning_matches_the_definition(monkeypatch):
    def solve(d, evidence, order):
        def on_the_first_variables(problem, whole, limits):
            first = tuple(problem.timeline()[: 1 + len(d) % 5])
            tree = plan_join_tree(problem, [v for v in whole.order if v not in first], conditioned=first)
            return Conditioned(tree, first, math.prod(problem.sizes[v] for v in first))

        monkeypatch.setattr(join_tree, "condition", on_the_first_variables)
        plan = plan_with(d, lambda problem: [join_tree.JoinTreeMethod(problem, True)], evidence, order)
        return plan.solve(evidence=evidence, threads=2)

    assert sum(check_optimal(seed, {"conditioned": solve}) for seed in range(3000, 3200)) >= 175


@pytest.mark.parametrize("name", REFINEMENTS)
def test_each_refinement_agrees_with_the_join_tree_over_more_stages(name):
    for seed in range(25):
        d = diagrams.staged(seed, stages=6)
        result = solve_refined(d, REFINEMENTS[name])
        assert abs(result.meu - idsolve.solve(d, "jointree").meu) <= oracle.tolerance(d), seed
        assert abs(result.meu - idsolve.evaluate(d, result.policy)) <= oracle.tolerance(d), seed


@pytest.mark.parametrize("method", ["dfbnb", "graph"])
def test_a_search_policy_answers_off_its_own_path(method):
    """After any other first action, the later actions are the best ones from there."""
    checked = 0
    for seed in range(40):
        d = diagrams.staged(seed)
        policy = idsolve.solve(d, method).policy
        if d["D0"].allowed is None:
            for action in d["D0"].states:
                fixed = {"D0": action}
                worth = oracle.policy_value(d, policy, fixed)
                assert abs(worth - oracle.best_value(d, fixed)) <= oracle.tolerance(d), seed
                checked += 1
    assert checked > 40
