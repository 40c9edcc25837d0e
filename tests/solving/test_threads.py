"""The answer does not depend on the number of threads."""

import gc
import json
import subprocess
import sys
import threading

import diagrams
import numpy as np
import oracle
import pytest
from batch_support import ENVIRONMENT
from internals import Switches, in_tiny_slices, solve_refined

import idsolve
from idsolve._limits import Limits
from idsolve.examples import maze


def as_tree(controller, depth=0, node=0):
    """The policy graph unfolded, so that graphs which share their parts differently compare equal."""
    if node < 0 or depth == len(controller.layers):
        return None
    row = controller.layers[depth].rows[node].tolist()
    if controller.layers[depth].is_decision:
        return row[0], as_tree(controller, depth + 1, row[1])
    return [as_tree(controller, depth + 1, child) for child in row]


def test_threads_find_the_same_value_and_policy_on_random_diagrams(monkeypatch):
    in_tiny_slices(monkeypatch, 300)
    shared = 0
    for seed in range(40):
        d = diagrams.staged(seed, stages=6)
        one, four = (solve_refined(d, Switches(cutoffs=True, first_probe=1), threads=n) for n in (1, 4))
        assert one.meu == four.meu, seed
        assert as_tree(one.policy._controller) == as_tree(four.policy._controller), seed
        assert abs(four.meu - idsolve.solve(d, "jointree").meu) <= oracle.tolerance(d), seed
        shared += one.stats.nodes != four.stats.nodes
    assert shared > 5


@pytest.mark.slow
def test_threads_find_the_same_value_and_policy_in_the_maze():
    one, three = (idsolve.solve(maze("a", 7), threads=n) for n in (1, 3))
    assert one.meu == three.meu and one.stats.nodes != three.stats.nodes
    worth = [idsolve.evaluate(maze("a", 7), result.policy) for result in (one, three)]
    assert worth == pytest.approx([one.meu] * 2, abs=1e-12)


def test_threads_share_the_operations_of_a_join_tree():
    one, three = (idsolve.solve(maze("a", 3), "jointree", threads=n) for n in (1, 3))
    assert one.meu == three.meu
    for name, rule in one.policy._controller.rules.items():
        assert np.array_equal(rule.actions, three.policy._controller.rules[name].actions)


AFTER_THE_MAIN_THREAD = """
import json, threading, idsolve

def solve():
    threading.main_thread().join()
    maze, oil = idsolve.examples.maze("a", 7), idsolve.plan(idsolve.examples.oil_wildcatter(), "dfbnb")
    result = idsolve.solve(maze, threads=2)
    batch = oil.solve_batch({"Oil": [[0.5, 0.3, 0.2]] * 20}, threads=2)
    print(json.dumps([result.status, result.meu, batch.meu.tolist()]))

threading.Thread(target=solve).start()
"""


@pytest.mark.slow
@pytest.mark.parametrize("earlier", ["", "import concurrent.futures.thread"])
def test_threads_work_after_the_main_one_has_ended(earlier):
    command = [sys.executable, "-c", earlier + AFTER_THE_MAIN_THREAD]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == ["optimal", pytest.approx(0.642688724841), pytest.approx([22.5] * 20)]


@pytest.mark.parametrize("room", [0, 1])
def test_a_solve_makes_do_with_the_threads_that_it_can_start(room, monkeypatch):
    start, refusals, before = threading.Thread.start, [], set(our_threads())

    def start_if_room(thread):
        if len(set(our_threads()) - before) >= room:
            refusals.append(thread)
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_room)
    in_tiny_slices(monkeypatch, 3000)
    oil = idsolve.plan(idsolve.examples.oil_wildcatter(), "dfbnb")
    priors = {"Oil": np.random.default_rng(0).dirichlet([1, 1, 1], 30)}
    for solve in (
        lambda n: solve_refined(maze("a", 4), Switches(cutoffs=True, first_probe=1), threads=n),
        lambda n: idsolve.solve(maze("a", 3), "jointree", threads=n),
        lambda n: oil.solve_batch(priors, threads=n),
    ):
        refusals.clear()
        one, four = solve(1), solve(4)
        assert np.array_equal(four.meu, one.meu) and np.all(four.status == "optimal")
        assert len(refusals) == 1


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("idsolve")]


def test_threads_pass_on_errors_and_end_with_their_limits():
    limits, before = Limits(threads=3), our_threads()
    assert limits.map(lambda n: 6 // n, [1, 2, 3, 6]) == [6, 3, 2, 1]
    threads = [thread for thread in our_threads() if thread not in before]
    with pytest.raises(ZeroDivisionError):
        limits.map(lambda n: 6 // n, [1, 0])
    del limits
    gc.collect()
    for thread in threads:
        thread.join()
    assert len(threads) == 2
