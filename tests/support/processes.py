"""Multistage problems of the kinds that analysts build, for the tests and the benchmarks.

Each holds its numbers as plain arrays, which `recursions` solves, and makes its own `diagram`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import idsolve


class Period(NamedTuple):
    """An action earns a reward and moves the hidden state. The new state then gives a reading."""

    rewards: np.ndarray  # [action, state]
    moves: np.ndarray  # [action, state, new state]
    readings: np.ndarray  # [action, new state, reading]


@dataclass
class Process:
    start: np.ndarray
    periods: list[Period]

    def diagram(self):
        return Fleet([self]).diagram()

    def add_period(self, d, t, unit):
        """The last period's move and reading are left out, since nothing follows them."""
        rewards, moves, readings = self.periods[t]
        actions, states = map(range, rewards.shape)
        state, action, later = f"State{unit}{t}", f"Action{unit}{t}", f"State{unit}{t + 1}"
        if t == 0:
            d.add_chance(state, states, table=self.start)
        d.add_decision(action, actions, [f"Reading{unit}{t}"] if t else [])
        d.add_utility(f"Reward{unit}{t}", [state, action], rewards.T)
        if t + 1 < len(self.periods):
            d.add_chance(later, states, [state, action], moves.swapaxes(0, 1))
            signals = range(readings.shape[-1])
            d.add_chance(f"Reading{unit}{t + 1}", signals, [later, action], readings.swapaxes(0, 1))


@dataclass
class Fleet:
    """Processes that share nothing, whose decisions are declared period by period."""

    units: list[Process]

    def diagram(self):
        d = idsolve.InfluenceDiagram()
        for t in range(len(self.units[0].periods)):
            for number, unit in enumerate(self.units):
                unit.add_period(d, t, f"{number}_" if len(self.units) > 1 else "")
        return d


def either(chances):
    """Readings of two kinds, from the chance of the first."""
    return np.stack([chances, 1 - np.asarray(chances)], axis=-1)


def maintenance(months, scale=1.0):
    """A machine is good, worn or broken. It is run, inspected for a sharper reading, or replaced."""
    ageing = [[0.9, 0.08, 0.02], [0, 0.85, 0.15], [0, 0, 1]]
    month = Period(
        rewards=scale * np.array([[10, 6, -5], [8, 4, -7], [-20, -20, -30]]),
        moves=np.array([ageing, ageing, np.eye(3)[[0, 0, 0]]]),
        readings=either([[0.8, 0.6, 0.3], [0.97, 0.15, 0.02], [1, 1, 1]]),
    )
    return Process(np.array([0.6, 0.3, 0.1]), [month] * months)


def fleet(machines, months):
    """Each machine has a tenth of the first one's rewards more than the machine before it."""
    return Fleet([maintenance(months, 1 + number / 10) for number in range(machines)])


def screening(years):
    """A patient waits, is screened or is treated. Risks rise with age, so no two years are alike."""
    well, early, late, cured, dead = range(5)
    _, screen, treat = range(3)
    alarms = np.zeros((3, 5))
    alarms[0, late], alarms[screen, [well, early, late]] = 0.5, [0.08, 0.8, 0.95]
    readings = np.stack([1 - alarms, alarms, np.zeros((3, 5))], axis=-1)
    readings[:, dead] = [0, 0, 1]
    quality = np.array([1, 0.98, 0.6, 0.9, 0]) - np.outer([0, 0.005, 0.3], np.arange(5) != dead)
    periods = []
    for year in range(years):
        onset, other_deaths = 0.004 + 0.0002 * year, 0.005 * 1.05**year
        course = np.tile(np.diag([1 - onset, 0.7, 0.7, 1, 1]), (3, 1, 1))
        course[:, [well, early, late], [early, late, dead]] = onset, 0.3, 0.3
        course[treat, early, early:], course[treat, late, late:] = [0, 0.05, 0.95, 0], [0.5, 0.3, 0.2]
        moves = (1 - other_deaths) * course
        moves[..., dead] += other_deaths
        periods.append(Period(0.97**year * quality, moves, readings))
    return Process(np.array([0.98, 0.015, 0.005, 0, 0]), periods)


def sequential_tests(count):
    """Buy the next of some unequal tests, or name one of two hypotheses. The third state is 'stopped'."""
    rewards = np.array([[-1.0, -1, 0], [100, 0, 0], [0, 100, 0]])
    moves = np.eye(3)[[[0, 1, 2], [2, 2, 2], [2, 2, 2]]]
    accuracies = [0.55 + 0.2 * (0.618 * number % 1) for number in range(count)]
    periods = [Period(rewards, moves, either([[p, 1 - p, 1], [1, 1, 1], [1, 1, 1]])) for p in accuracies]
    return Process(np.array([0.5, 0.5, 0]), periods)


def ring(cells, steps):
    """A walk round many cells towards the one that pays. A stride may fail, and resting shows nothing."""
    stay = np.eye(cells)
    moves = np.array([0.9 * np.roll(stay, stride, axis=1) + 0.1 * stay for stride in (0, 1, 7, 49, -3)])
    colours = np.eye(3)[np.arange(cells) % 3]
    readings = np.array([np.full((cells, 3), 1 / 3), *[colours] * 4])
    rewards = stay[107] - np.array([[0], [0.01], [0.02], [0.03], [0.01]])
    return Process(stay[0].copy(), [Period(rewards, moves, readings)] * steps)


def random_process(states, stages, seed):
    """Three actions, and three readings that depend on the action."""
    rng = np.random.default_rng(seed)
    moves, readings = (rng.dirichlet(np.ones(size), (3, states)) for size in (states, 3))
    period = Period(rng.uniform(-10, 10, (3, states)), moves, readings)
    return Process(rng.dirichlet(np.ones(states)), [period] * stages)


class Inventory:
    """The stock is seen each week, and starts empty. Demand is uniform, and what is not met is lost."""

    DEMANDS = 20

    def __init__(self, levels, weeks):
        self.levels, self.weeks = levels, weeks
        stock, order, demand = np.indices((levels, levels, self.DEMANDS))
        sold = np.minimum(stock + order, demand)
        self.left = np.minimum(stock + order - sold, levels - 1)
        self.profit = 5 * sold - np.where(order > 0, 15 + 2 * order, 0) - 0.2 * self.left
        self.fits = (stock + order)[..., 0] < levels

    def diagram(self):
        d, amounts, certain = idsolve.InfluenceDiagram(), range(self.levels), np.eye(self.levels)
        d.add_chance("Stock0", amounts, table=certain[0])
        moves = certain[self.left]
        for t in range(self.weeks):
            causes = stock, order, demand = f"Stock{t}", f"Order{t}", f"Demand{t}"
            d.add_decision(order, amounts, [stock], self.fits)
            d.add_chance(demand, range(self.DEMANDS), table=[1 / self.DEMANDS] * self.DEMANDS)
            d.add_utility(f"Profit{t}", causes, self.profit)
            d.add_chance(f"Stock{t + 1}", amounts, causes, moves)
        return d


class Cohort:
    """One choice of therapy, then monthly cycles of being well, sick or dead, discounted by 3% a year."""

    def __init__(self, cycles):
        self.discounts = 1.03 ** (-np.arange(cycles) / 12)
        self.effects = 20_000 * np.array([1, 0.6, 0])
        self.costs = np.array([[100, 2000, 0], [900, 2500, 0]])
        risks = [(0.004, 0.2), (0.002, 0.18)]  # Of falling sick, and of dying once sick.
        self.moves = np.array([[[0.999 - a, a, 0.001], [0, 1 - b, b], [0, 0, 1]] for a, b in risks])

    def diagram(self):
        d, health = idsolve.InfluenceDiagram(), ["well", "sick", "dead"]
        d.add_decision("Therapy", ["usual", "new"])
        d.add_chance("Health0", health, table=[1, 0, 0])
        for t, discount in enumerate(self.discounts):
            d.add_utility(f"Effect{t}", [f"Health{t}"], discount * self.effects)
            d.add_utility(f"Cost{t}", ["Therapy", f"Health{t}"], -discount * self.costs)
            d.add_chance(f"Health{t + 1}", health, ["Therapy", f"Health{t}"], self.moves)
        return d


def sparse_process(states, stages, seed, actions=3, readings=4, spread=2, discount=0.95):
    """Each state leads to `spread` others, and gives as many readings."""
    rng = np.random.default_rng(seed)

    def rows(size):
        table = rng.dirichlet(np.ones(size), (actions, states))
        table *= rng.random(table.shape).argsort(axis=-1) < spread
        return table / table.sum(axis=-1, keepdims=True)

    period = Period(rng.normal(size=(actions, states)), rows(states), rows(readings))
    periods = [period._replace(rewards=discount**t * period.rewards) for t in range(stages)]
    return Process(np.full(states, 1 / states), periods)


def prospecting(sites, stages):
    """Walk along rich and poor sites, probe one from afar, or dig. The place is known, but never read."""
    place, rich = np.divmod(np.arange(sites << sites), 1 << sites)
    is_rich = [rich >> site & 1 for site in range(sites)]
    steps = [np.clip(place + stride, 0, sites - 1) << sites | rich for stride in (-1, 1)]
    after = [*steps, place << sites | rich & ~(1 << place), *[place << sites | rich] * sites]
    right = [0.5 + 0.5 * 0.4 ** np.abs(place - site) for site in range(sites)]
    signs = [np.where(is_rich[site], right[site], 1 - right[site]) for site in range(sites)]
    rewards = np.zeros((3 + sites, len(place)))
    rewards[2] = np.where(rich >> place & 1, 10, -10)
    period = Period(rewards, np.eye(len(place))[after], either(np.array([np.ones(len(place))] * 3 + signs)))
    periods = [period._replace(rewards=0.95**t * rewards) for t in range(stages)]
    return Process((place == 0) / (1 << sites), periods)
