"""The search for the jobs that kill their workers, on a mock of how Dask lays the blame."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

import idsolve
from idsolve._solving.scenarios import tasks

distributed = pytest.importorskip("distributed")


class Blaming(Executor):
    """Tasks end only when they are waited for. All in hand fail if one of them holds a fatal scenario."""

    _max_workers = 3

    def __init__(self, fatal, monkeypatch):
        self.fatal, self.assigned, self.deaths = set(fatal), [], 0
        wait = tasks.wait
        monkeypatch.setattr(tasks, "wait", lambda *arguments: self.work() or wait(*arguments))

    def submit(self, function, *arguments):
        self.assigned.append((Future(), function, arguments))
        return self.assigned[-1][0]

    def work(self):
        assigned, self.assigned = self.assigned, []
        runs = [arguments[-1] for *_, arguments in assigned]
        dies = any(self.fatal.intersection(range(run.start, run.start + run.count)) for run in runs)
        self.deaths += dies
        for future, function, arguments in assigned:
            if dies:
                future.set_exception(distributed.KilledWorker("task", None, 3))
            else:
                future.set_result(function(*arguments))


@pytest.mark.parametrize(("count", "fatal"), [(1, 1), (5, 5), (60, 4), (20_000, 2)])
def test_only_the_fatal_scenarios_fail(count, fatal, monkeypatch):
    rng, plan = np.random.default_rng(count), idsolve.plan(idsolve.examples.oil_wildcatter())
    tables, numbers = (
        {"Oil": rng.dirichlet([1, 1, 1], count)},
        sorted(rng.choice(count, fatal, replace=False)),
    )
    expected = plan.solve_batch(tables, threads=1).meu.copy()
    expected[numbers] = np.nan
    executor = Blaming(numbers, monkeypatch)
    batch = plan.solve_batch(tables, executor=executor, errors="mark")
    np.testing.assert_array_equal(batch.meu, expected)
    assert list(batch.errors) == numbers and executor.deaths <= 4 * fatal
    with pytest.raises(idsolve.LimitError, match=f"Scenario {numbers[0]}: Each worker that tried it died"):
        plan.solve_batch(tables, executor=executor)
