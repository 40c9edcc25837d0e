"""Stages that are alike share one program, and each still reads its own numbers."""

import numpy as np
import processes
import pytest
import recursions
from internals import Switches, backups_only, plan_with

import idsolve
from idsolve._limits import Limits
from idsolve._methods.bounds.planner import ChainPlanner
from idsolve.examples import maze, pig_farm


def programs(d):
    chain = ChainPlanner(idsolve.plan(d)._solver().problem, Switches(by_weight=True)).chain(Limits())
    return len({layer.program for layer in chain.layers}), chain.bytes


@pytest.mark.parametrize(
    "make",
    [
        pig_farm,
        lambda stages: maze("a", stages),
        lambda stages: processes.maintenance(stages).diagram(),
        lambda stages: processes.sequential_tests(stages).diagram(),
        lambda stages: processes.Inventory(4, stages).diagram(),
    ],
)
def test_more_stages_need_no_more_programs(make):
    (few, small), (many, large) = programs(make(20)), programs(make(200))
    assert many == few < 10 and large < 11 * small


def test_stages_that_share_a_program_keep_their_own_numbers():
    for process in (processes.screening(8), processes.sequential_tests(8)):
        for method in ("dfbnb", "graph"):
            meu = idsolve.solve(process.diagram(), method).meu
            assert meu == pytest.approx(recursions.by_vectors(process), abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_stages_that_differ_only_in_their_evidence(seed):
    """The evidence picks each stage's move, so the same process can be written without it."""
    rng, d, evidence, periods = np.random.default_rng(seed), idsolve.InfluenceDiagram(), {}, []
    moves, rewards = rng.dirichlet([0.5, 0.5], (2, 2, 2, 2)), rng.normal(size=(2, 2))
    readings = np.array([[0.8, 0.2], [0.3, 0.7]])
    d.add_chance("State0", [0, 1], table=[0.5, 0.5])
    for t in range(30):
        d.add_decision(f"Act{t}", [0, 1], [f"Reading{t}"] if t else [])
        d.add_utility(f"Reward{t}", [f"Act{t}", f"State{t}"], rewards)
        found = dict(zip([f"Wind{t}", f"Rain{t}"], rng.integers(2, size=2).tolist(), strict=True))
        for name in found:
            d.add_chance(name, [0, 1], table=[0.5, 0.5])
        d.add_chance(f"State{t + 1}", [0, 1], [*found, f"Act{t}", f"State{t}"], moves)
        d.add_chance(f"Reading{t + 1}", [0, 1], [f"State{t + 1}"], readings)
        periods.append(processes.Period(rewards, moves[tuple(found.values())], np.array([readings] * 2)))
        evidence |= found
    best = recursions.by_vectors(processes.Process(np.array([0.5, 0.5]), periods))
    result = plan_with(d, backups_only, evidence).solve(evidence=evidence)
    assert result.meu == pytest.approx(best, abs=1e-8)
    assert idsolve.evaluate(d, result.policy, evidence=evidence) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("method", ["exhaustive", "dfbnb", "graph"])
def test_a_search_that_needs_more_scratch_memory_than_its_bounds(method):
    rng, d, states = np.random.default_rng(0), idsolve.InfluenceDiagram(), range(50)
    d.add_chance("S0", states, table=[0.02] * 50)
    for t in range(4):
        seen = [f"O{t - 1}"] if t else []
        d.add_decision(f"D{t}", [0, 1], seen)
        d.add_chance(f"O{t}", range(3), [f"D{t}", f"S{t}"], rng.dirichlet(np.ones(3), (2, 50)))
        d.add_chance(f"S{t + 1}", states, [f"S{t}"], rng.dirichlet(np.ones(50), 50))
        d.add_utility(f"U{t}", [f"D{t}", *seen], rng.normal(size=(2, 3) if t else 2))
    assert idsolve.solve(d, method).meu == pytest.approx(idsolve.solve(d, "jointree").meu, abs=1e-12)
