"""The last resort on many stages."""

import numpy as np
import pytest
import staged
from definition import answerable_cases, check_bounds
from internals import Countdown, plan_with

import idsolve
from idsolve._limits import Limits
from idsolve._methods.wide import valuation
from idsolve._methods.wide.policies import piecewise
from idsolve._methods.wide.policies.blind_policy import BlindPolicy

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def problem_of(d):
    return idsolve.plan(d)._solver().problem


@pytest.mark.parametrize("tables", [1, 2, 5])
def test_pieces_of_any_length_give_the_true_value(monkeypatch, tables):
    monkeypatch.setattr(piecewise, "_TABLES_PER_PIECE", tables)
    monkeypatch.setattr(piecewise, "_FEWEST_PIECES", 0)
    for seed, d, options in answerable_cases(range(100 * tables, 100 * tables + 60)):
        plan = plan_with(d, lambda problem: [BlindPolicy(problem)], **options)
        check_bounds(d, plan.solve(evidence=options["evidence"]), options, seed)


def test_alike_pieces_share_a_program_and_keep_their_own_numbers():
    d = staged.machine(1000, np.random.default_rng(0).uniform(1, 9, 37))
    pieces = piecewise.plan_piecewise(problem_of(d), Limits()).pieces
    assert len({id(piece.valuation) for piece in pieces}) <= 4 < len(pieces)
    result = plan_with(d, lambda problem: [BlindPolicy(problem)]).solve(gap=1e9)
    assert result.meu == pytest.approx(idsolve.evaluate(d, result.policy), rel=1e-12)


def test_a_long_process_is_valued_after_time_has_run_out():
    d = idsolve.examples.pig_farm(1000)
    problem, expired = problem_of(d), Countdown(0)
    sources, passing = [d[name].table for name in problem.sources], dict.fromkeys(problem.decisions, 1)
    value = piecewise.plan_piecewise(problem, expired).of(sources, passing, None, expired)
    assert value == pytest.approx(300 * 2 / 3 + 1000 / 3)  # An untreated pig ends ill two times in three.


def test_valuing_utilities_apart_is_given_up_once_it_cannot_be_cheaper():
    problem = problem_of(staged.machine(300, [5]))
    assert valuation.plan_blind_value(problem, "apart", Countdown(100), 0, give_up=1e6) is None
