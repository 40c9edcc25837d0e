"""A rare loss, a needless penalty, a constant and a change of unit alter no answer."""

import functools

import diagrams
import limids
import magnitudes
import numpy as np
import oracle
import pytest
from internals import Switches, solve_refined
from magnitudes import CHANGES, NEEDLESS

import idsolve
from idsolve._methods.search import branch_and_bound

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")
each_change = pytest.mark.parametrize("change", CHANGES.values(), ids=list(CHANGES))

METHODS = ["jointree", "exhaustive", "dfbnb", "graph", "auto"]


@functools.cache
def solved(family, seed, recall="perfect"):
    """A diagram with its optimal result and that policy's stakes."""
    d = FAMILIES[family](seed)
    result = idsolve.solve(d, recall=recall)
    assert result.status == "optimal"
    return d, result, magnitudes.stakes(d, result.policy)


FAMILIES = {
    "any": lambda seed: diagrams.case(seed)[0],
    "staged": lambda seed: diagrams.staged(seed, 5),
    "noisy": lambda seed: magnitudes.noisy_process(seed).diagram(24),
    "recurrent": lambda seed: magnitudes.recurrent_process(seed).diagram(16),
    "forgetful": lambda seed: limids.case(seed)[0],
    "chain": lambda seed: limids.chain(seed, 10),
    "team": lambda seed: limids.team(seed, 6),
}


def a_history(d, policy, seed):
    """One run of the policy, as labels."""
    run = idsolve.simulate(d, policy, runs=1, seed=seed)
    return {name: run[name][0].item() for name in oracle.variables(d)}


def check_result(result, changed, family, seed, recall="perfect"):
    d, original, stakes = solved(family, seed, recall)
    assert (result.status, result.upper_bound) == ("optimal", result.meu), seed
    assert result.meu == changed.expects(original.meu, stakes), seed
    # The total may be too coarse to show a worse policy, so it is valued where nothing large is added.
    plain = changed.diagram if not changed.shift else d
    unit = changed.unit
    assert idsolve.evaluate(plain, result.policy) == pytest.approx(
        unit * original.meu, abs=1e-9 * unit * stakes
    ), seed


@pytest.mark.slow
@each_change
def test_every_method_finds_the_same_optimum(change):
    for family, seed in [*(("any", seed) for seed in range(24)), *(("staged", seed) for seed in range(5))]:
        d, original, _ = solved(family, seed)
        if family == "any":
            assert original.meu == pytest.approx(oracle.best_value(d), abs=oracle.tolerance(d))
        changed = change(d)
        for method in METHODS:
            check_result(idsolve.solve(changed.diagram, method), changed, family, seed)


@each_change
@pytest.mark.parametrize("method", ["graph", "auto"])
def test_vector_backups_find_the_same_optimum_and_actions(change, method):
    for seed in range(2) if method == "graph" else [2]:
        d, original, _ = solved("noisy", seed)
        changed = change(d)
        result = idsolve.solve(changed.diagram, method)
        assert result.policy._controller.from_vectors
        check_result(result, changed, "noisy", seed)
        history = a_history(d, original.policy, seed)
        assert [result.policy.action(name, history) for name in result.policy.decisions] == [
            history[name] for name in result.policy.decisions
        ]


@each_change
def test_merged_beliefs_give_the_same_optimum(change, monkeypatch):
    made, make = [], branch_and_bound.SearchThreads
    monkeypatch.setattr(
        branch_and_bound, "SearchThreads", lambda *given: made.append(make(*given)) or made[-1]
    )
    merging = Switches(by_weight=True, cutoffs=True, lookahead=True, merging=True)
    for seed in range(3):
        changed = change(solved("recurrent", seed)[0])
        check_result(idsolve.solve(changed.diagram), changed, "recurrent", seed)
        check_result(solve_refined(changed.diagram, merging), changed, "recurrent", seed)
        assert made[-1].memo.saved_work > 0


@each_change
def test_limited_recall_finds_the_same_optimum(change):
    for family, count in (("forgetful", 20), ("chain", 3), ("team", 4)):
        for seed in range(count):
            d, original, stakes = solved(family, seed, "limited")
            changed = change(d)
            result = idsolve.solve(changed.diagram, recall="limited")
            check_result(result, changed, family, seed, "limited")


@each_change
def test_bounds_at_a_gap_stay_true_and_as_close(change):
    for family, recall in (("noisy", "perfect"), ("chain", "limited")):
        d, original, stakes = solved(family, 0, recall)
        changed = change(d)
        result = idsolve.solve(changed.diagram, recall=recall, gap=0.3 * changed.unit)
        low, high = ((bound - changed.shift) / changed.unit for bound in (result.meu, result.upper_bound))
        assert result.status in ("gap_limit", "optimal")
        assert low - 1e-3 <= original.meu <= high + 1e-3 and high - low <= 0.301


@each_change
@pytest.mark.parametrize("method", ["auto", "dfbnb"])
def test_a_batch_gives_the_same_values_and_actions(change, method):
    for seed in range(4):
        d, _, stakes = solved("staged", seed)
        changed, rng = change(d), np.random.default_rng(seed)
        tables = {"S0": rng.dirichlet(np.ones(len(d["S0"].states)), 6)}
        original, batch = (idsolve.plan(own, method).solve_batch(tables) for own in (d, changed.diagram))
        assert set(batch.status) == {"optimal"} and batch.action.tolist() == original.action.tolist(), seed
        assert batch.meu == changed.expects(original.meu, stakes), seed


def tied_diagram(seed):
    """Whole numbers and coarse probabilities, so that actions often tie."""
    rng, d = np.random.default_rng([11, seed]), limids.chain(seed, 3)
    coarse = np.array([[0.1, 0.9], [0.5, 0.5], [0.7, 0.3]])
    return magnitudes.rebuilt(
        d,
        lambda node: (
            rng.integers(0, 2, node.table.shape) * 0.3 - 0.1
            if node.kind == "utility"
            else coarse[rng.integers(3, size=node.table.shape[:-1])]
        ),
    )


@each_change
@pytest.mark.parametrize("recall", ["perfect", "limited"])
def test_the_same_actions_tie_for_best(change, recall):
    ties = 0
    for seed in range(10):
        d = tied_diagram(seed)
        policy, other = (idsolve.solve(own, recall=recall).policy for own in (d, change(d).diagram))
        history = a_history(d, policy, seed)
        # Under limited recall the answer depends on the later rules, which may break their ties otherwise.
        for decision in policy.decisions[-1 if recall == "limited" else 0 :]:
            values = idsolve.action_values(policy, decision, history)
            best = [action for action, value in values.items() if value > max(values.values()) - 1e-9]
            assert idsolve.best_actions(policy, decision, history) == best, seed
            assert history[decision] in best
            if recall == "perfect" or same_rules(policy, other):
                assert idsolve.best_actions(other, decision, history) == best, seed
                ties += len(best) > 1
    assert ties >= 1


def same_rules(policy, other):
    return all(
        idsolve.policy_table(policy, n).actions == idsolve.policy_table(other, n).actions
        for n in policy.decisions
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stages", "recall"),
    [
        *((name, 3, recall) for name in CHANGES for recall in ("perfect", "limited")),
        *((name, 14, "perfect") for name in ("fire", "constant", "penalty of 1e40", "unit of 1e-12")),
    ],
)
def test_the_analyses_give_the_same_answers(name, stages, recall):
    change = CHANGES[name]
    thresholds = 0
    for seed in range(2 if stages == 3 else 1):
        d = magnitudes.noisy_process(seed).diagram(stages)
        changed = change(d)
        before, after = analyses(seed, stages, recall), analyse(changed.diagram, changed.unit, stages, recall)
        thresholds += len(before["thresholds"])
        for key in ("changes", "wins", "flips"):
            assert after[key] == before[key], (seed, key)
        for key in ("information", "thresholds"):
            assert after[key] == pytest.approx(before[key], rel=1e-7, abs=1e-8), (seed, key)
    assert thresholds


@functools.cache
def analyses(seed, stages, recall):
    return analyse(magnitudes.noisy_process(seed).diagram(stages), 1, stages, recall)


def analyse(d, unit, stages, recall):
    values = np.linspace(-20, 20, 5)
    swept = idsolve.sensitivity(d, ("U0", 0, 0), unit * values, recall=recall)
    samples = {("U0", 0, 0): unit * values}
    wins = idsolve.probabilistic_sensitivity(d, samples, samples=len(values), recall=recall).wins
    swings = idsolve.tornado(d, spread=0.9, recall=recall).swings if stages == 3 else ()
    return {
        "information": idsolve.value_of_information(d, "S0", "D0", recall=recall) / unit,
        "thresholds": [threshold.value / unit for threshold in swept.thresholds],
        "changes": [(threshold.below, threshold.above) for threshold in swept.thresholds],
        "wins": {action: share for action, share in wins.items() if share or action != NEEDLESS},
        "flips": {swing.parameter for swing in swings if swing.changes_action},
    }


@each_change
def test_the_risk_profile_is_the_same(change):
    for seed in range(6):
        d, original, _ = solved("staged", seed)
        changed = change(d)
        before = idsolve.risk_profile(d, original.policy)
        policy = (
            original.policy if changed.shift or changed.unit != 1 else idsolve.solve(changed.diagram).policy
        )
        after = idsolve.risk_profile(changed.diagram, policy)
        constant = changed.shift if "Wealth" in changed.diagram else 0
        totals = (after.values - constant) / changed.unit
        usual = np.abs(totals) < 1e6
        cuts = (before.values[:-1] + before.values[1:])[np.diff(before.values) > 1e-3] / 2
        assert len(cuts) > 0
        below = [after.probabilities[usual & (totals < cut)].sum() for cut in cuts]
        assert below == pytest.approx(
            [before.probabilities[before.values < cut].sum() for cut in cuts], abs=1e-8
        )
        assert constant or usual.sum() == len(before.values), seed
