"""True bounds under limits, progress, and Ctrl-C."""

import gc
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from definition import answerable_cases, check_bounds
from internals import EVERYTHING, Countdown, Switches, in_tiny_slices, refined_plan

import idsolve
from idsolve import _host
from idsolve._limits import Limits, Status
from idsolve._programs import routine
from idsolve.examples import maze, pig_farm

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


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


@pytest.mark.parametrize("method", ["auto", "graph", "dfbnb"])
def test_a_stop_during_planning_still_gives_true_bounds(method):
    stopped = 0
    for seed, d, options in answerable_cases(range(80)):
        plan = idsolve.plan(d, method, order=options["order"])
        result = plan._run(plan._case(None, options["evidence"]), Countdown(seed % 3))
        check_bounds(d, result, options, seed)
        stopped += result.status == "time_limit"
    assert stopped > 20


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
    assert result.status == "memory_limit" and result.meu <= 0.41043037495 <= result.upper_bound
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
    held = [thing for thing in gc.get_objects() if isinstance(thing, Bounds)]  # By other tests' results.
    gc.disable()
    try:
        idsolve.solve(maze("a", 10), gap=0.1)
        idsolve.solve(maze("a", 5), "graph")
        assert sum(isinstance(thing, Bounds) for thing in gc.get_objects()) == len(held)
    finally:
        gc.enable()
