"""Every method, and each refinement alone, against the definition: in value and in policy."""

from dataclasses import replace

import diagrams
import oracle
import pytest
from definition import check_optimal
from internals import EVERYTHING, Switches, solve_refined

import idsolve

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


@pytest.mark.parametrize("block", [0, 1, *(pytest.param(b, marks=pytest.mark.slow) for b in range(2, 11))])
def test_every_method_matches_the_definition(block):
    solvers = {m: lambda d, m=m, **options: idsolve.solve(d, m, **options) for m in METHODS}
    assert sum(check_optimal(seed, solvers) for seed in range(100 * block, 100 * block + 100)) >= 91


@pytest.mark.parametrize("name", REFINEMENTS)
def test_each_refinement_matches_the_definition(name):
    def solve(d, **options):
        return solve_refined(d, REFINEMENTS[name], **options)

    assert sum(check_optimal(seed, {name: solve}) for seed in range(2000, 2150)) >= 130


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
