"""A real Dask scheduler and worker processes, all on 127.0.0.1."""

import _thread
import contextlib
import signal
import subprocess
import threading

import numpy as np
import pytest
from batch_support import (
    dask_scheduler,
    dask_worker,
    die_midway,
    is_solving,
    read_lines,
    restarted_worker,
    started,
    wait_until,
)

import idsolve
from idsolve._cli.main import main

distributed = pytest.importorskip("distributed")


@contextlib.contextmanager
def cluster(folder, start_worker):
    """A client of a cluster with one worker, in a folder of its own."""
    with (
        dask_scheduler(folder) as address,
        start_worker(address, folder),
        distributed.Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), dask_worker) as client:
        yield client


@pytest.fixture
def second_worker(client, tmp_path):
    wait_until(lambda: len(client.nthreads()) == 1)
    first = set(client.nthreads())
    with dask_worker(client.scheduler.address, tmp_path) as process:
        client.wait_for_workers(2, timeout=120)
        (process.address,) = set(client.nthreads()) - first
        yield process


@pytest.mark.slow
def test_every_result_comes_once_when_a_worker_is_killed(client, second_worker, tmp_path):
    d, count = idsolve.examples.maze("a", stages=3), 80
    idsolve.write(d, tmp_path / "maze.json")
    goal = next(node for node in d.nodes.values() if node.kind == "utility")
    index = np.unravel_index(goal.table.argmax(), goal.table.shape)
    entry = ",".join(str(d[parent].states[i]) for parent, i in zip(goal.parents, index, strict=True))
    (tmp_path / "rows.csv").write_text("\n".join([f"{goal.name}[{entry}]", *map(str, range(1, count + 1))]))
    output = tmp_path / "out.jsonl"
    command = ["-m", "idsolve", "batch", "maze.json", "--scenarios", "rows.csv", "--method", "jointree"]
    options = ["--scheduler", client.scheduler.address, "--output", output]
    client.run(die_midway, output, workers=[second_worker.address])
    with started(*command, *options, cwd=tmp_path, stderr=subprocess.PIPE) as batch:
        assert batch.wait(120) == 0, batch.stderr.read()
    assert second_worker.wait(10) != 0
    lines = read_lines(output)
    assert [line["scenario"] for line in lines] == list(range(1, count + 1))
    unit = idsolve.solve(d, "jointree").meu
    assert [line["meu"] for line in lines] == pytest.approx(unit * np.arange(1, count + 1))


def test_solve_batch_outlives_a_worker(client, second_worker):
    executor, submitted = client.get_executor(), []
    submit = executor.submit

    def submit_and_kill(*arguments):
        submitted.append(submit(*arguments))
        if len(submitted) == 8:
            second_worker.kill()
        return submitted[-1]

    executor.submit = submit_and_kill
    plan = idsolve.plan(idsolve.examples.oil_wildcatter())
    tables = {"Oil": np.random.default_rng(0).dirichlet([1, 1, 1], 100_000)}
    batch = plan.solve_batch(tables, executor=executor)
    assert len(submitted) > 8 and second_worker.wait(10)
    np.testing.assert_array_equal(batch.meu, plan.solve_batch(tables).meu)
    np.testing.assert_array_equal(
        batch.meu[:9], plan.solve_batch({"Oil": tables["Oil"][:9]}, executor=client).meu
    )


def test_workers_need_no_access_to_the_files(client, request, monkeypatch, tmp_path):
    monkeypatch.chdir(request.path.parents[2])
    files, output = ["samples/terrace.uai", "samples/machine.pomdp", "absent.json"], tmp_path / "out.jsonl"
    assert main(["batch", *files, "--scheduler", client.scheduler.address, "--output", str(output)]) == 0
    whole, pomdp, absent = read_lines(output)
    assert whole["meu"] == idsolve.solve(idsolve.read(files[0])).meu
    assert pomdp["error"].startswith("samples/machine.pomdp: ") and "horizon" in pomdp["error"]
    assert "Cannot be read" in absent["error"]


def workers_that_solve(client):
    return [address for address, solving in client.run(is_solving).items() if solving]


def endless_maze():
    d = idsolve.examples.maze("a", stages=14)
    return d, next(node for node in d.nodes.values() if node.kind == "utility")


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_the_workers_stop_with_the_command(client, stop, tmp_path):
    idsolve.write(endless_maze()[0], tmp_path / "maze.json")
    options = ["--method", "dfbnb", "--scheduler", client.scheduler.address]
    with started(
        "-m", "idsolve", "batch", "maze.json", *options, cwd=tmp_path, stderr=subprocess.PIPE
    ) as batch:
        (worker,) = wait_until(lambda: workers_that_solve(client))
        batch.send_signal(getattr(signal, stop))
        messages = batch.communicate(timeout=120)[1].splitlines()
    if stop == "SIGINT":
        assert (batch.returncode, messages) == (
            130,
            ["0 of 1 jobs solved, 1 still to do.", "idsolve: interrupted"],
        )
    wait_until(lambda: not workers_that_solve(client))
    assert client.submit(abs, -1, workers=[worker], pure=False).result(120) == 1


@pytest.mark.parametrize(
    "wrap", [lambda client: client, lambda client: client.get_executor()], ids=["client", "executor"]
)
def test_ctrl_c_in_solve_batch_stops_the_workers(client, wrap):
    def press():
        wait_until(lambda: workers_that_solve(client))
        _thread.interrupt_main()

    d, goal = endless_maze()
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        idsolve.plan(d, "dfbnb").solve_batch({goal.name: [goal.table] * 3}, executor=wrap(client))
    assert list(caught.value.result.status) == ["interrupted"] * 3
    wait_until(lambda: not any(client.processing().values()) and not workers_that_solve(client))
    assert client.submit(abs, -1, pure=False).result(120) == 1


@pytest.fixture(scope="module")
def fragile_client(tmp_path_factory):
    """One worker, which dies of a well that is certainly dry. Dask gives up on a task at the first death."""
    with cluster(tmp_path_factory.mktemp("fragile"), restarted_worker) as client:
        client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
        yield client


@pytest.mark.slow
def test_a_job_that_kills_its_worker_costs_its_own_line(fragile_client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dry = [0.5, 1, 0.2, 0.3, 0.4, 0.6]
    (tmp_path / "rows.csv").write_text("\n".join(["Oil[dry]", *map(str, dry)]))
    idsolve.write(idsolve.examples.oil_wildcatter(), "oil.json")
    command = ["batch", "oil.json", "--scenarios", "rows.csv", "--method", "dfbnb", "--jobs", "4"]
    assert main([*command, "--scheduler", fragile_client.scheduler.address, "-o", "out.jsonl"]) == 0
    lines = read_lines(tmp_path / "out.jsonl")
    assert [line.get("status", line.get("error_type")) for line in lines] == [
        "crash" if p == 1 else "optimal" for p in dry
    ]
    assert "--memory-limit" in lines[1]["error"] and lines[0]["meu"] == pytest.approx(22.5)


@pytest.mark.slow
def test_a_scenario_that_kills_its_worker_fails_alone(fragile_client):
    plan = idsolve.plan(idsolve.examples.oil_wildcatter(), "dfbnb")
    priors = np.random.default_rng(0).dirichlet([1, 1, 1], 40)
    expected = plan.solve_batch({"Oil": priors}).meu.copy()
    priors[17], expected[17] = [1, 0, 0], np.nan
    batch = plan.solve_batch({"Oil": priors}, executor=fragile_client, errors="mark")
    np.testing.assert_array_equal(batch.meu, expected)
    assert list(batch.errors) == [17] and "memory_limit" in batch.errors[17]
