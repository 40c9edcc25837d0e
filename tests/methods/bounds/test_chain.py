"""Stages that are alike share one program, and each still reads its own numbers."""

import processes
import pytest
import recursions
from internals import Switches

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
