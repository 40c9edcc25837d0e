"""Independent parts: when a diagram splits, and that the sum of the parts is the optimum of the whole."""

import math
import warnings

import fleets
import internals
import numpy as np
import oracle
import pytest

import idsolve
from idsolve._limits import Status
from idsolve._planning.decomposition import Decomposition

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

RATES = [5, 6, 7, 8, 9, 10]
SEEDS = range(150)


def alone(rates, months, weather=False):
    return sum(idsolve.solve(fleets.fleet([rate], months, weather)).meu for rate in rates)


def test_values_and_policies_match_the_definition():
    solved = 0
    for d, plan, options in fleets.planned(SEEDS):
        expected = oracle.best_value(d, **options)
        if not math.isfinite(expected):
            with pytest.raises(
                idsolve.ModelError, match="impossible" if math.isnan(expected) else "not allowed"
            ):
                plan.solve(evidence=options["evidence"])
            continue
        result = plan.solve(evidence=options["evidence"])
        assert (result.status, result.upper_bound) == ("optimal", result.meu)
        assert result.policy._controller.parts
        assert abs(result.meu - expected) <= oracle.tolerance(d)
        assert abs(oracle.policy_value(d, result.policy, **options) - expected) <= oracle.tolerance(d)
        solved += 1
    assert solved > 50


def two_guessers(reading=(), late_sees=(), first_sees=(), allowed=None):
    """`Early` may pay for a reading of the `reading` variables. `Late` earns by guessing the coin."""
    d = idsolve.InfluenceDiagram()
    d.add_chance("Coin", [0, 1], table=[0.5, 0.5])
    d.add_chance("Other", [0, 1], table=[0.5, 0.5])
    d.add_chance("Sum", [0, 1], ["Coin", "Other"], certain(2, lambda a, b: a ^ b))
    d.add_decision("Early", [0, 1], first_sees)
    d.add_utility("Fee", ["Early"], [0, -1])
    table = certain(1 + len(reading), lambda pays, *read: pays * sum(read) % 2)
    d.add_chance("Reading", [0, 1], ["Early", *reading], table)
    d.add_decision("Next", [0, 1], ["Reading"])
    d.add_utility("Echo", ["Next", "Reading"], np.eye(2))
    d.add_decision("Late", [0, 1], late_sees, allowed)
    d.add_utility("Prize", ["Late", "Coin"], 10 * np.eye(2))
    return d


def certain(parents, state):
    shape = (2,) * parents
    return np.eye(2)[np.reshape([state(*index) for index in np.ndindex(shape)], shape)]


@pytest.mark.parametrize(
    ("arcs", "evidence", "splits", "value"),
    [
        ({"reading": ["Other"]}, {}, True, 6),
        ({"reading": ["Coin"]}, {}, False, 10),
        ({"reading": ["Coin"], "late_sees": ["Other"]}, {}, False, 10),
        ({"reading": ["Other"]}, {"Sum": 1}, False, 10),
        ({"reading": ["Other"], "late_sees": ["Sum"]}, {}, False, 10),
        ({"reading": ["Coin"], "first_sees": ["Coin"]}, {}, True, 11),
        ({"reading": ["Coin"]}, {"Early": 1}, True, 10),
        ({"late_sees": ["Next"]}, {}, True, 6),
        ({"late_sees": ["Next"], "allowed": np.eye(2, dtype=bool)}, {}, False, 6),
    ],
)
def test_what_couples_parts(arcs, evidence, splits, value):
    d = two_guessers(**arcs)
    plan = fleets.plan_in_parts(d, evidence=evidence)
    assert (plan is not None) == splits
    assert (plan or idsolve.plan(d)).solve(evidence=evidence).meu == pytest.approx(value)
    assert oracle.best_value(d, evidence) == pytest.approx(value)


@pytest.mark.parametrize("weather", [False, True])
def test_a_fleet_is_solved_by_its_machines(weather):
    d = fleets.fleet(RATES, 7, weather)
    results = [idsolve.solve(d, threads=threads) for threads in (1, 3)]
    assert results[0].status == "optimal" and "independent_parts" in results[0].stats.methods
    assert results[0].method in ("jointree", "graph")
    assert results[0].meu == results[1].meu == pytest.approx(alone(RATES, 7, weather), rel=1e-12)
    assert sum(results[0].stats.methods.values()) <= results[0].stats.seconds


def test_parts_are_named_only_where_there_are_some():
    assert "independent_parts    2 parts" in str(idsolve.plan(fleets.fleet([5, 6], 2)))
    farm = idsolve.examples.pig_farm(30)
    assert "independent_parts" not in [*idsolve.solve(farm).stats.methods, *str(idsolve.plan(farm)).split()]
    assert list(idsolve.solve(fleets.fleet([5, 6], 2)).stats.methods) == ["jointree"]


def test_a_part_holds_only_the_world_that_it_reads():
    d = fleets.fleet(RATES, 3)
    split = Decomposition(d, idsolve.plan(d)._decisions, frozenset())
    assert [split.size(number) for number in range(6)] == [len(fleets.fleet([5], 3))] * 6


@pytest.mark.parametrize("status", [Status.TIME_LIMIT, Status.INTERRUPTED])
def test_bounds_hold_wherever_the_solve_is_stopped(status, monkeypatch):
    internals.in_tiny_slices(monkeypatch)
    d, best, in_parts = fleets.fleet([5, 9], 5), alone([5, 9], 5), 0
    plan = fleets.plan_in_parts(d)
    for looks in (round(1.4**power) for power in range(20)):
        try:
            result = plan._run(plan._case(None, None), internals.Countdown(looks, status))
        except KeyboardInterrupt as interrupt:
            result = interrupt.result
        assert result.meu - 1e-9 <= best <= result.upper_bound + 1e-9 < math.inf
        assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu)
        in_parts += bool(result.policy._controller.parts) and result.status == status
    assert in_parts >= 3 and result.meu == pytest.approx(best)


def test_the_gap_is_for_the_total():
    d, best, reports = fleets.fleet(RATES[:3], 40), alone(RATES[:3], 40), []
    result = fleets.plan_in_parts(d).solve(gap=25, progress=reports.append)
    assert result.status == "gap_limit" and result.meu <= best <= result.upper_bound <= result.meu + 25
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu)
    assert (reports[-1].lower_bound, reports[-1].upper_bound) == (result.meu, result.upper_bound)


def test_a_part_that_needs_all_the_memory_gets_it():
    d = fleets.fleet(RATES, 6)
    plan = fleets.plan_in_parts(d, "jointree")
    needed = idsolve.plan(fleets.fleet([5], 6))._solver().portfolio.join_tree().tree(internals.Limits())
    result = plan.solve(memory_limit=2 * needed.routine.bytes)
    assert result.status == "optimal" and result.meu == pytest.approx(alone(RATES, 6))


def test_other_tables_and_batches():
    d = fleets.fleet(RATES, 6)
    pays = [fleets.fleet([rate], 1)["Pay0_0"].table for rate in (2, 30)]
    expected = [
        alone(RATES[1:], 6) + idsolve.plan(fleets.fleet(RATES[:1], 6)).solve({"Pay0_0": pay}).meu
        for pay in pays
    ]
    batch = idsolve.plan(d).solve_batch({"Pay0_0": pays}, threads=1)
    assert batch.meu == pytest.approx(expected)
    assert list(batch.action) == [batch.policy(i).action("Act0_0") for i in range(2)]


def test_rows_of_zeros_that_only_the_whole_diagram_excuses():
    d = two_guessers()
    d.add_chance("Copy", [0, 1], ["Coin"], np.eye(2))
    d.add_chance("Both", [0, 1], ["Coin", "Copy", "Late"], np.eye(2)[:, :, None, None] * np.eye(2))
    d.add_utility("Extra", ["Both"], [0, 3])
    evidence = {"Coin": 1, "Copy": 1}
    plan = fleets.plan_in_parts(d, evidence=evidence)
    assert plan.solve(evidence=evidence).meu == plan.solve({"Both": d["Both"].table}, evidence).meu == 14
    with pytest.raises(idsolve.ModelError, match="impossible: Coin=1, Copy=0 has"):
        plan.solve(evidence={"Coin": 1, "Copy": 0})


def test_the_order_is_warned_of_only_where_it_can_matter():
    def warns(d):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            idsolve.plan(d)
        return bool(caught)

    assert not warns(fleets.fleet([5, 6], 3))
    assert warns(fleets.fleet([5, 6], 3, weather=True))
    assert warns(two_guessers(["Coin"]))
