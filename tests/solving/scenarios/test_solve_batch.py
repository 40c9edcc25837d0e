"""The arguments, errors, executors and memory of `solve_batch`."""

import _thread
import multiprocessing
import pickle
import threading
import tracemalloc
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import idsolve
from idsolve._solving.scenarios import runner, spreading


@pytest.fixture(params=["auto", "dfbnb"])
def oil(request):
    """Solved in lanes, and one by one."""
    return idsolve.plan(idsolve.examples.oil_wildcatter(), request.param)


def priors(count):
    return np.random.default_rng(0).dirichlet([1, 1, 1], count)


def test_values_actions_and_policies(oil):
    given = np.array([[0.5, 0.3, 0.2], [0, 0, 1], [1, 0, 0]])
    batch = oil.solve_batch({"Oil": given})
    given[:] = [1, 0, 0]
    assert batch.meu == pytest.approx([22.5, 200, 0]) and (batch.status == "optimal").all()
    assert (list(batch.decision), list(batch.action)) == (["Test"] * 3, ["yes", "no", "no"])
    assert [batch.policy(i).action("Drill", {"Test": "no", "Result": "none"}) for i in (1, -1)] == [
        "yes",
        "no",
    ]
    assert repr(pickle.loads(pickle.dumps(batch))) == "<Batch: 3 optimal>"
    assert len(oil.solve_batch({"Oil": []})) == len(oil.solve_batch(evidence={"Oil": []}).action) == 0


def test_threads_and_cuts_change_no_bit():
    plan, given = idsolve.plan(idsolve.examples.oil_wildcatter()), priors(70_001)
    whole = plan.solve_batch({"Oil": given}, threads=1)
    np.testing.assert_array_equal(whole.meu, plan.solve_batch({"Oil": given}, threads=3).meu)
    np.testing.assert_array_equal(whole.meu[::-7], plan.solve_batch({"Oil": given[::-7]}).meu)
    for i in range(0, len(given), 1000):
        single = plan.solve({"Oil": given[i]})
        assert (whole.meu[i], whole.action[i]) == (pytest.approx(single.meu), single.policy.action("Test"))


def test_one_plan_on_many_threads(oil):
    given = priors(60)
    questions = [
        ({"Oil": prior}, [{}, {"Test": "no"}, {"Oil": "wet"}][i % 3]) for i, prior in enumerate(given)
    ]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda question: oil.solve(*question).meu, questions))
    assert values == [oil.solve(*question).meu for question in questions] and len(oil._solvers) == 3


@pytest.mark.parametrize("kind", [list, np.array, lambda labels: np.array(labels, object)])
def test_evidence_per_scenario(oil, kind):
    batch = oil.solve_batch(evidence={"Test": "yes", "Result": kind(["closed", "diffuse", "open"])})
    assert batch.meu == pytest.approx([77.5, -10, 11.5 / 0.35 - 10])
    assert list(batch.action) == ["yes", "no", "yes"] and set(batch.decision) == {"Drill"}


def test_numbers_as_labels_and_nan_for_unobserved():
    d = idsolve.InfluenceDiagram()
    d.add_chance("X", [2, 1], table=[0.5, 0.5])
    d.add_utility("U", ["X"], [20, 10])
    for labels in (np.array([1, 2, np.nan]), ["1", 2, None], np.ma.masked_equal([1, 2, 0], 0)):
        assert list(idsolve.plan(d).solve_batch(evidence={"X": labels}).meu) == [10, 20, 15]


@pytest.mark.parametrize(
    ("row", "message"),
    [([0.5, 0.6, 0.2], "sum to 1.3"), ([np.nan, 0, 1], "nan"), ([-1, 1, 1], "-1"), ([0, 0, 0], "sum to 0")],
)
def test_an_error_names_the_first_bad_scenario_and_its_node(oil, row, message):
    given = priors(50_000)
    given[[30_000, 49_999]] = row
    with pytest.raises(idsolve.ModelError, match=f"Scenario 30000: .*'Oil'.*{message}"):
        oil.solve_batch({"Oil": given}, threads=2)
    batch = oil.solve_batch({"Oil": given[29_999:30_002]}, errors="mark")
    assert list(batch.status) == ["optimal", "error", "optimal"] and message in batch.errors[1]
    with pytest.raises(idsolve.ModelError, match="Scenario 1"):
        batch.policy(1)


def test_new_numbers_can_lead_to_a_row_of_zeros():
    d = idsolve.InfluenceDiagram()
    d.add_chance("A", ["a", "b"], table=[1, 0])
    d.add_chance("B", ["a", "b"], ["A"], [[0.5, 0.5], [0, 0]])
    d.add_utility("U", ["B"], [2, 4])
    batch = idsolve.plan(d).solve_batch({"A": [[1, 0], [0.5, 0.5], [1, 0]]}, errors="mark")
    assert list(batch.meu[::2]) == [3, 3] and "'B' given A=b are all zero" in batch.errors[1]


def test_rows_are_rescaled_with_one_warning(oil):
    given = np.array([[0.5, 0.3, 0.2]]) * [[1.0001], [1.01], [0.99]]
    with pytest.warns(idsolve.IdsolveWarning, match="Scenario 1: .*'Oil'") as caught:
        assert oil.solve_batch({"Oil": given}).meu == pytest.approx(22.5)
    assert len(caught) == 1 and given[1, 0] == 0.505


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Nothing varies"),
        ({"tables": [1]}, "must map"),
        ({"tables": {"Oil": [0.5, 0.3, 0.2]}}, r"needs shape \(n, 3\)"),
        ({"tables": {"Oil": [[1, 0, 0], [1]]}}, "not a regular array"),
        ({"tables": {"Test": [[1, 0]]}}, "is a decision"),
        ({"tables": {"Cost": [[np.inf, 0]]}}, "Scenario 0: The utility 'Cost'"),
        ({"tables": {"Oil": priors(2)}, "evidence": {"Test": ["no"]}}, "numbers of scenarios differ"),
        ({"evidence": {"Cost": ["a"]}}, "is a utility"),
        ({"evidence": {"Oil": ["wet", "damp"]}}, "Scenario 1: 'Oil' has no state 'damp'"),
        ({"evidence": {"Result": ["open"]}}, "depends on the decision 'Test'"),
        ({"evidence": {"Test": ["yes", "no"], "Result": "open"}}, "Scenario 1: The evidence is impossible"),
        ({"evidence": {"Oil": ["wet"]}, "errors": "skip"}, "'raise' or 'mark'"),
        ({"evidence": {"Oil": ["wet"]}, "executor": 4}, "`executor` must be"),
    ],
)
def test_refusals(oil, arguments, message):
    with pytest.raises(idsolve.ModelError, match=message):
        oil.solve_batch(**arguments)


def test_working_memory_is_constant_and_changed_arrays_are_noticed():
    plan, given = idsolve.plan(idsolve.examples.oil_wildcatter()), priors(1_500_000)
    tracemalloc.start()
    try:
        batch = plan.solve_batch({"Oil": given}, threads=1)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 21 * len(given) and peak - kept < 4e6
    batch.policy(7)
    given[7] = [1, 0, 0]
    with pytest.raises(idsolve.ModelError, match="have changed"):
        batch.policy(7)


def test_a_process_pool(oil):
    given = priors(200)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        batch = oil.solve_batch({"Oil": given}, executor=pool)
    np.testing.assert_array_equal(batch.meu, oil.solve_batch({"Oil": given}).meu)


class Forgetful(Executor):
    """One worker, which is replaced by a new one at its fifth task."""

    _max_workers = 1

    def __init__(self):
        self.had_plan = []

    def submit(self, function, token, plan, run):
        self.had_plan.append(plan is not None)
        if len(self.had_plan) == 5:
            spreading._runners.clear()
        future = Future()
        future.set_result(function(token, plan, run))
        return future


def test_the_plan_is_sent_once_to_each_worker():
    plan, given, executor = idsolve.plan(idsolve.examples.oil_wildcatter()), priors(300_000), Forgetful()
    batch = plan.solve_batch({"Oil": given}, executor=executor)
    np.testing.assert_array_equal(batch.meu, plan.solve_batch({"Oil": given}).meu)
    assert executor.had_plan[:5] == [True, False, False, False, False] and 2 <= sum(executor.had_plan) <= 3


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_batch_and_keeps_what_is_done(threads, monkeypatch):
    plan, solve, calls = idsolve.plan(idsolve.examples.oil_wildcatter(), "dfbnb"), runner.Runner.solve_one, []
    once = threading.Lock()

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) >= 50 and once.acquire(blocking=False):
            _thread.interrupt_main()
        return solve(*arguments)

    monkeypatch.setattr(runner.Runner, "solve_one", interrupting)
    with pytest.raises(KeyboardInterrupt) as caught:
        plan.solve_batch({"Oil": priors(200_000)}, threads=threads)
    batch = caught.value.result
    assert (batch.status[0], batch.status[-1]) == ("optimal", "interrupted") and len(calls) < 50_000
    np.testing.assert_array_equal(np.isnan(batch.meu), batch.status == "interrupted")
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("idsolve")]


def test_a_scenario_that_stops_at_a_limit_keeps_its_policy():
    d = idsolve.examples.maze("a", stages=6)
    goal = next(node for node in d.nodes.values() if node.kind == "utility")
    batch = idsolve.plan(d, "dfbnb").solve_batch({goal.name: [goal.table] * 2}, gap=0.5, threads=2)
    assert list(batch.status) == ["gap_limit"] * 2
    assert 0 < batch.upper_bound[1] - batch.meu[1] <= 0.5
    assert idsolve.evaluate(d, batch.policy(1)) == pytest.approx(batch.meu[1])
