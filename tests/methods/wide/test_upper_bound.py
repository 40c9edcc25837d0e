"""Mini-buckets with cost shifting, and the first stages solved exactly."""

import itertools

import crews
import numpy as np
import oracle
import pytest
from definition import answerable_cases
from wide_diagrams import factored_process, linked_fleet, random_network

import idsolve
from idsolve._limits import Limits
from idsolve._methods.interface import NoRoom, Solve
from idsolve._methods.wide.bound import mini_buckets, upper_bound
from idsolve._methods.wide.bound.cost_shifting import Shifter
from idsolve._methods.wide.bound.relaxation import Relaxation
from idsolve._methods.wide.bound.upper_bound import Guide, Way
from idsolve._methods.wide.terms import Arithmetic
from idsolve._policy.network import aligned

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def bound(d, largest, pools=False, guide=Guide.LEARNT, evidence=None, order=None):
    plan, limits = idsolve.plan(d, order=order), Limits()
    solver, case = plan._solver(frozenset(evidence or ())), plan._case(None, evidence)
    run = upper_bound.UpperBound(solver.problem).start(Solve(case, limits))
    steps = upper_bound._Pass(run, Relaxation(run.player.stages), largest, Way(guide, pools)).bound()
    with pytest.raises(StopIteration) as end:
        while True:
            next(steps)
    return end.value.value + (solver._unaffected.of(case, limits).upper_bound if solver._unaffected else 0)


@pytest.fixture
def only_mini_buckets(monkeypatch):
    monkeypatch.setattr(upper_bound, "_EXACT_WORK", 1e-30)


@pytest.mark.parametrize(("largest", "exact_work"), [(2, 1e-9), (4, 1e-9), (16, 1e-9), (2, 300), (8, 1e9)])
def test_a_bound_is_never_below_the_optimum(monkeypatch, largest, exact_work):
    monkeypatch.setattr(upper_bound, "_EXACT_WORK", exact_work)
    monkeypatch.setattr(mini_buckets, "_CHEAP_TO_POOL", 1)
    first = 100 * largest + int(exact_work) % 7
    for seed, d, options in answerable_cases(range(first, first + 40)):
        found = bound(d, largest, seed % 2, list(Guide)[seed % 3], **options)
        assert oracle.best_value(d, **options) - oracle.tolerance(d) <= found < np.inf, seed


@pytest.mark.slow
@pytest.mark.usefixtures("only_mini_buckets")
@pytest.mark.parametrize(
    "d",
    [
        factored_process(8, 3, 4, 3, most_parents=5),
        linked_fleet(4, 3),
        linked_fleet(4, 3, crews=2, idle=1, penalty=0.3),
        crews.workshop(),
    ],
)
def test_where_all_is_seen_the_bound_falls_to_the_optimum(d):
    best = idsolve.solve(d).meu
    for pools in (False, True):
        bounds = [bound(d, largest, pools) for largest in (8, 64, 1 << 16)]
        assert bounds[0] > best + 0.01 and min(bounds) >= best
        assert bounds[-1] == pytest.approx(best, rel=1e-9)


@pytest.mark.slow
def test_prices_keep_a_fleet_to_its_crews():
    few, many = [bound(linked_fleet(16, 3, crews=count), 256) for count in (1, 16)]
    assert few < many - 1


@pytest.mark.parametrize(
    "d", [random_network(30, 7, seed=1), factored_process(6, 2, 4, 3, 2, most_parents=4)]
)
def test_exact_first_stages_hide_what_the_relaxation_reveals(monkeypatch, d):
    bounds = []
    for work in (1e-30, 1e6):
        monkeypatch.setattr(upper_bound, "_EXACT_WORK", work)
        bounds.append(bound(d, 1 << 14))
    best = idsolve.solve(d).meu
    assert best <= bounds[1] < best + 0.7 * (bounds[0] - best)


@pytest.mark.slow
def test_the_bound_takes_the_memory_that_the_other_methods_leave(monkeypatch):
    d = factored_process(20, 2, 4, 2, seed=3)
    monkeypatch.setattr(upper_bound, "LEAST_MEMORY", 0)
    bounds = []
    for share in (0, 0.9):
        monkeypatch.setattr(upper_bound, "_MEMORY_SHARE", 0)
        monkeypatch.setattr(upper_bound, "_LONE_MEMORY_SHARE", share)
        result = idsolve.solve(d, memory_limit=3e6, estimate=True)
        assert result.status == "memory_limit"
        bounds.append(result.upper_bound)
    assert result.meu < bounds[1] < bounds[0] - 0.5


def random_shifter(rng, sizes):
    states = np.array([rng.integers(size, size=2000) for size in sizes.values()], np.uint16)
    arithmetic = Arithmetic(sizes, Limits(), 1e9)
    return Shifter(arithmetic, states, dict(zip(sizes, itertools.count())))


@pytest.mark.parametrize("context", [(), ("b",), ("a", "b", "c")])
@pytest.mark.parametrize("variable", ["x", "y"])
def test_a_split_table_is_nowhere_lower(variable, context):
    rng, sizes = np.random.default_rng(0), {"a": 2, "x": 2, "b": 3, "y": 4, "c": 2}
    scope, table = tuple(sizes), rng.normal(size=list(sizes.values()))
    shift, rest = random_shifter(rng, sizes).split((scope, table), variable, context)
    excess = aligned(*shift, scope) + aligned(*rest, scope) - table
    assert variable not in rest[0] and set(shift[0]) <= {variable, *context}
    np.testing.assert_allclose(excess.min(axis=scope.index(variable)), 0, atol=1e-12)


def test_splitting_off_a_main_effect_loses_nothing():
    rng, sizes = np.random.default_rng(0), {"x": 3, "a": 2, "b": 2}
    table, shifter = 9 * rng.normal(size=(3, 1, 1)) + rng.normal(size=(2, 2)), random_shifter(rng, sizes)
    losses, parts = shifter.losses((tuple(sizes), table)), shifter.split((tuple(sizes), table), "x")
    assert losses["x"] < 1e-12 < min(losses["a"], losses["b"])
    np.testing.assert_allclose(sum(aligned(*part, tuple(sizes)) for part in parts), table)


def test_only_the_results_in_use_count_against_the_room():
    arithmetic = Arithmetic({"a": 100, "b": 100}, Limits(), 100_000)
    a, b = (("a",), np.ones(100)), (("b",), np.ones(100))
    held = arithmetic.max_sum([a, b])
    with pytest.raises(NoRoom):
        arithmetic.max_sum([a, b])
    del held
    assert arithmetic.max_sum([a, b])[1].sum() == 20_000
