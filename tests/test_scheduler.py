"""The rule that shares out work, on tasks whose costs and forecasts are made up."""

import math

import numpy as np
import pytest

from idsolve._scheduler import MOST_HANDICAP, Forecast, Task, next_turn

STEP = 1e5


def task(cost, forecast):
    """It ends after `cost`, and says `forecast(done)` of what is left."""

    def steps():
        done = STEP
        while done < cost:
            yield Forecast(STEP, 0, forecast(done))
            done += STEP

    return Task(steps())


def honest(cost):
    return task(cost, lambda done: cost - done)


def winner(tasks):
    while True:
        chosen, grant = next_turn(tasks)
        chosen.advance(min(grant, 20 * STEP))
        if chosen.finished:
            return chosen


def test_the_cheaper_of_two_honest_tasks_wins_at_little_extra_cost():
    tasks = [honest(1e12), honest(1e9)]
    assert winner(tasks) is tasks[1]
    assert 0 < tasks[0].spent < 1e9 / 10


def test_no_forecast_however_wrong_costs_more_than_a_constant_factor():
    rng = np.random.default_rng(0)
    forecasts = [
        lambda done: 0,
        lambda done: math.inf,
        lambda done: done,
        lambda done: 10 ** rng.uniform(0, 20),
    ]
    for _ in range(40):
        costs = 10 ** rng.uniform(7, 12, 3)
        costs[0] = 10 ** rng.uniform(6, 7.5)
        tasks = [task(cost, forecasts[rng.integers(4)]) for cost in costs]
        winner(tasks)
        assert max(t.spent for t in tasks) <= 2 * MOST_HANDICAP * costs.min()


def test_a_step_that_cannot_be_divided_waits_until_the_rivals_have_had_their_share():
    def all_at_once():
        yield Forecast(0, 1e9, 1e9)

    tasks = [Task(all_at_once()), task(math.inf, lambda done: math.inf)]
    assert winner(tasks) is tasks[0]
    assert tasks[1].spent == pytest.approx(1e9 / MOST_HANDICAP, rel=0.1)


def test_a_task_that_waits_or_has_raised_gets_no_turn():
    def failing():
        raise ZeroDivisionError
        yield

    waiting, broken = honest(1e6), Task(failing())
    waiting.forecast = lambda: None
    with pytest.raises(ZeroDivisionError):
        broken.advance(STEP)
    assert next_turn([waiting, broken]) is None
