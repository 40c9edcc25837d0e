"""True bounds under limits, progress, and Ctrl-C."""

import gc
import math
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import diagrams
import numpy as np
import oracle
import pytest
from internals import EVERYTHING, Countdown, Eager, Switches, in_tiny_slices, plan_with, refined_plan

import idsolve
from idsolve import _host
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.point_based.method import PointBased
from idsolve._methods.search.branch_and_bound import SearchMethod
from idsolve._methods.wide import method as wide
from idsolve._methods.wide import valuation
from idsolve._programs import routine
from idsolve.examples import maze, pig_farm

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def check_bounds(d, result, options, seed):
    slack = oracle.tolerance(d)
    assert abs(oracle.policy_value(d, result.policy, **options) - result.meu) <= slack, seed
    assert result.meu - slack <= oracle.best_value(d, **options) <= result.upper_bound + slack, seed
    assert math.isfinite(result.upper_bound)


def answerable_cases(seeds):
    for seed in seeds:
        d, options = diagrams.case(seed)
        fixed = options["evidence"] or {}
        if math.isfinite(oracle.best_value(d, **options)) and all(d[name].allowed is None for name in fixed):
            yield seed, d, options


@pytest.mark.parametrize(
    ("refinements", "threads"),
    [
        (Switches(first_probe=1), 1),
        (Switches(first_probe=1, cutoffs=True), 3),
        (replace(EVERYTHING, first_probe=1), 1),
        (replace(EVERYTHING, first_probe=1, vectors=False, joint=False), 2),
    ],
)
def test_a_search_stopped_anywhere_gives_true_bounds(monkeypatch, refinements, threads):
    in_tiny_slices(monkeypatch)
    stopped = 0
    for seed, d, options in answerable_cases(range(1, 300, 2)):
        plan = refined_plan(d, refinements, **options)
        case, counter = plan._case(None, options["evidence"]), Countdown(10**9, threads=threads)
        plan._run(case, Limits(threads=1))  # Planning is stopped in another test.
        plan._run(case, counter)
        looks = np.random.default_rng(seed).integers(10**9 - counter.looks + 1)
        result = plan._run(case, Countdown(looks, threads=threads))
        check_bounds(d, result, options, seed)
        stopped += result.status == "time_limit"
    assert stopped > 30


@pytest.mark.slow
def test_the_anytime_bounds_are_true_and_meet():
    steps = {}

    class OnlyTrials(Eager):
        def start(self, solve):
            def some_steps():
                for _ in zip(range(steps["count"]), trials, strict=False):
                    pass
                raise Stop(Status.TIME_LIMIT)
                yield

            run = super().start(solve)
            trials, run._steps = run._steps, some_steps()
            return run

    def methods(problem):
        return [
            SearchMethod("graph", problem, replace(EVERYTHING, first_probe=0)),
            OnlyTrials(PointBased(problem)),
        ]

    unfinished = 0
    for seed, d, options in answerable_cases(range(150)):
        for steps["count"] in (seed % 7, 3000):
            result = plan_with(d, methods, **options).solve(evidence=options["evidence"])
            check_bounds(d, result, options, seed)
            unfinished += result.status == "time_limit"
        assert result.upper_bound - result.meu <= 1e-9, seed
    assert unfinished > 15


@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_stop_during_planning_still_gives_true_bounds(method):
    stopped = 0
    for seed, d, options in answerable_cases(range(80)):
        plan = idsolve.plan(d, method, order=options["order"])
        result = plan._run(plan._case(None, options["evidence"]), Countdown(seed % 3))
        check_bounds(d, result, options, seed)
        stopped += result.status == "time_limit"
    assert stopped > 20


@pytest.mark.parametrize("largest", [1, 4, 16, 4096])
@pytest.mark.parametrize("scheme", valuation.SCHEMES)
def test_split_cliques_and_a_blind_policy_give_true_bounds(monkeypatch, largest, scheme):
    monkeypatch.setattr(valuation, "SCHEMES", [scheme])
    monkeypatch.setattr(wide, "_TABLE_SIZES", [largest])
    for seed, d, options in answerable_cases(range(largest, largest + 50)):
        plan = plan_with(d, lambda problem: [wide.Wide(problem)], **options)
        check_bounds(d, plan.solve(evidence=options["evidence"]), options, seed)


def fully_observed(variables, stages):
    """Independent switches that are all seen: the utility is simple, but each policy table is vast."""
    rng = np.random.default_rng(0)
    d = idsolve.InfluenceDiagram()
    for t in range(stages):
        for i in range(variables):
            parents = [f"S{t - 1}_{i}", f"D{t - 1}"] if t else []
            d.add_chance(f"S{t}_{i}", [0, 1], parents, rng.dirichlet([1, 1], [2] * len(parents)))
            d.add_utility(f"U{t}_{i}", [f"S{t}_{i}", f"D{t}"], rng.random((2, 2)))
        d.add_decision(f"D{t}", [0, 1], [f"S{t}_{i}" for i in range(variables)])
    return d


@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_diagram_too_wide_for_any_table_gets_bounds(method):
    d = fully_observed(70, 2)
    result = idsolve.solve(d, method)
    assert result.status == "memory_limit"
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy))
    assert (
        result.meu < result.upper_bound < sum(n.table.max() for n in d.nodes.values() if n.kind == "utility")
    )


@pytest.mark.slow
def test_no_policy_to_value_is_an_error_with_the_width_and_memory():
    d = idsolve.InfluenceDiagram()
    names = [f"X{i}" for i in range(36)]
    for name in names:
        d.add_chance(name, [0, 1], table=[0.5, 0.5])
    evidence = {}
    for a, b in zip(*np.triu_indices(36, 1), strict=True):
        d.add_chance(f"E{a}_{b}", [0, 1], [names[a], names[b]], [[[0.9, 0.1], [0.2, 0.8]]] * 2)
        evidence[f"E{a}_{b}"] = 0
    d.add_decision("D", [0, 1])
    d.add_utility("U", ["D", "X0"], np.eye(2))
    with pytest.raises(idsolve.LimitError, match=r"over 36 variables and about .* TB"):
        idsolve.solve(d, evidence=evidence, memory_limit=1e8, time_limit=None)


def test_a_join_tree_is_refused_before_it_is_allocated():
    tracemalloc.start()
    with pytest.raises(idsolve.LimitError, match=r"width 22, memory \d+ MB"):
        idsolve.solve(maze("a", 4), "jointree", memory_limit=20e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    with pytest.raises(idsolve.LimitError, match="at least"):
        idsolve.solve(pig_farm(100), "jointree")


def test_a_join_tree_that_does_not_fit_is_conditioned(monkeypatch):
    monkeypatch.setattr("idsolve._methods.search.branch_and_bound._SLOWEST_NODE", -1)
    d = maze("a", 3)
    result = idsolve.solve(d, memory_limit=3e6)
    assert (result.status, result.meu) == ("optimal", pytest.approx(0.209738712125, abs=1e-11))
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy), abs=1e-11)
    with pytest.raises(idsolve.LimitError):
        idsolve.solve(d, "jointree", memory_limit=3e6)


@pytest.mark.parametrize(("method", "stages"), [("jointree", 4), ("exhaustive", 9)])
def test_a_method_with_no_partial_answer_raises_on_time(method, stages):
    with pytest.raises(idsolve.LimitError, match="time limit"):
        idsolve.solve(maze("a", stages), method, time_limit=0.001)


@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_time_limit_gives_a_policy_and_bounds(method):
    d = maze("a", 10)
    result = idsolve.solve(d, method, time_limit=0.5)
    assert result.status == "time_limit"
    assert result.meu <= 0.9166 and result.upper_bound >= 0.9110
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-11)


def test_a_gap_is_reached_and_progress_is_reported():
    reports = []
    result = idsolve.solve(maze("a", 10), gap=0.05, progress=reports.append)
    assert result.status == "gap_limit" and 0 < result.upper_bound - result.meu <= 0.05
    assert all(report.lower_bound <= 0.9166 and report.upper_bound >= 0.9110 for report in reports)
    assert (reports[-1].lower_bound, reports[-1].upper_bound) == (result.meu, result.upper_bound)
    assert reports[-1].nodes == result.stats.nodes > 0 and reports[-1].seconds > 0


def test_a_policy_that_outgrows_the_memory_ends_in_bounds():
    result = idsolve.plan(maze("b", 7), "dfbnb").solve(memory_limit=300_000)
    assert result.status == "memory_limit" and result.meu <= 0.39972216614 <= result.upper_bound
    assert idsolve.evaluate(maze("b", 7), result.policy) == pytest.approx(result.meu, abs=1e-11)


def test_merging_stays_exact_when_its_memory_runs_out():
    d = maze("b", 20, "exact")
    small, roomy = idsolve.solve(d, "graph", memory_limit=6e6), idsolve.solve(d, "graph")
    assert small.status == "optimal" and small.stats.nodes > roomy.stats.nodes
    assert small.meu == pytest.approx(0.987583813143, abs=1e-11)
    assert idsolve.evaluate(d, small.policy) == pytest.approx(small.meu, abs=1e-11)


@pytest.mark.parametrize(
    ("method", "threads"), [pytest.param("auto", 1, marks=pytest.mark.slow), ("graph", 3), ("dfbnb", 1)]
)
def test_ctrl_c_raises_with_the_best_result(method, threads):
    def press(report):
        if report.nodes > 300_000:
            signal.raise_signal(signal.SIGINT)

    d = maze("a", 10)
    with pytest.raises(KeyboardInterrupt) as caught:
        idsolve.solve(d, method, threads=threads, progress=press)
    result = caught.value.result
    assert result.status == "interrupted" and result.meu <= 0.9166 and result.upper_bound >= 0.9110
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-11)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("method", ["jointree", "exhaustive"])
def test_ctrl_c_stops_a_method_with_no_partial_answer(method):
    plan = idsolve.plan(maze("a", 4), method)
    with pytest.raises(KeyboardInterrupt) as caught:
        plan._run(plan._case(None, None), Countdown(25, Status.INTERRUPTED, threads=2))
    assert caught.value.result is None


@pytest.mark.parametrize("method", ["auto", "jointree", "exhaustive", "dfbnb", "graph"])
def test_a_failed_allocation_is_an_error(monkeypatch, method):
    monkeypatch.setattr(routine.Routine, "allocate", lambda self: np.empty(1 << 58))
    with pytest.raises(idsolve.LimitError, match="memory"):
        idsolve.solve(pig_farm(4), method)


def test_a_failed_allocation_during_the_search_ends_in_bounds(monkeypatch):
    def fail(self, capacity):
        raise MemoryError

    monkeypatch.setattr("idsolve._methods.bounds.policy_store.Policies._collect", fail)
    result = idsolve.solve(maze("a", 5), "dfbnb")
    assert result.status == "memory_limit" and result.meu <= 0.41043037496 <= result.upper_bound
    assert idsolve.evaluate(maze("a", 5), result.policy) == pytest.approx(result.meu, abs=1e-11)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "1000",
                "job/memory.current": "700",
                "job/memory.stat": "inactive_file 100",
                "job/step/memory.max": "max",
                "job/cpu.max": "50000 100000",
            },
        ),
        (
            "0::/job/step",
            {
                "job/memory.max": "5000",
                "job/memory.high": "max",
                "job/memory.current": "900",
                "job/step/memory.max": "max",
                "job/step/memory.high": "1000",
                "job/step/memory.current": "900",
                "job/step/memory.stat": "anon 500\nfile 400\nshmem 100\ninactive_file 50\nactive_file 250",
                "job/step/cpu.max": "100000 100000",
            },
        ),
        (
            "4:memory:/job\n3:cpu:/",
            {
                "memory/job/memory.limit_in_bytes": "1000",
                "memory/job/memory.usage_in_bytes": "990",
                "memory/job/memory.stat": "active_file 1\ntotal_inactive_file 90\ntotal_active_file 300",
                "cpu/cpu.cfs_quota_us": "100000",
                "cpu/cpu.cfs_period_us": "100000",
            },
        ),
        (
            "4:memory:/\n3:cpu,cpuacct:/",
            {
                "memory/memory.limit_in_bytes": "1000",
                "memory/memory.usage_in_bytes": "600",
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_containers_limits_are_found(monkeypatch, tmp_path, membership, files):
    for name, text in {"self/cgroup": membership, "meminfo": "MemAvailable: 50 kB", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_host, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(_host, "_PROC", tmp_path)
    assert (_host.available_memory(), _host.available_cores()) == (400, 1)


LEAK_CHECK = """
import gc, resource, idsolve
d = idsolve.examples.maze("a", 2, "exact")
def solve(count):
    for i in range(count):
        idsolve.solve(d, ["jointree", "exhaustive", "dfbnb", "graph"][i % 4])
    gc.collect()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before = solve(200)
print(solve(1000) - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak in kilobytes")
def test_a_thousand_solves_leak_nothing():
    grown = subprocess.run([sys.executable, "-c", LEAK_CHECK], capture_output=True, text=True, check=True)
    assert int(grown.stdout) < 1000


@pytest.mark.slow
def test_a_solve_frees_its_tables_without_waiting_for_the_collector():
    from idsolve._methods.bounds.tables import Bounds

    gc.collect()
    gc.disable()
    try:
        idsolve.solve(maze("a", 10), gap=0.1)
        idsolve.solve(maze("a", 5), "graph")
        assert not [thing for thing in gc.get_objects() if isinstance(thing, Bounds)]
    finally:
        gc.enable()
