"""Simulated runs of a problem: the steps that play them, and playing them on threads within the limits."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from idsolve._core import simulator
from idsolve._core.columns import Tables
from idsolve._limits import Limits
from idsolve._methods.interface import NoRoom
from idsolve._methods.wide.stages import Stages
from idsolve._model.node import Floats
from idsolve._policy.controller import Scoped
from idsolve._policy.joint_rule import MOST_STATES, JointRule, States
from idsolve._scheduler import SLICE, THREADED, Forecast

_T = TypeVar("_T")
_R = TypeVar("_R")
Working = Generator[Forecast, None, _R]  # Steps that end with a result.

BLOCK = 256  # The runs that the kernel plays at once.
_LOOKUP, _AXIS, _DRAW = 0.4, 0.05, 0.3  # The work, for each run, of using a table, as measured.
_TRIES = 2  # A stage weighs its ties about this many times for each move that it may make.
_MOST_EXPLORED = 256  # Actions. Straying among more would take a large table, and teach little about each.
_FEWEST_RUNS = 32  # Between two looks at the limits. With fewer, the loops would hardly vectorise.
_PADDING = 32  # Rows that lie a power of two apart would compete for the same places in the cache.


class Step(NamedTuple):
    compiled: simulator.Step
    work: float  # For each run.


class StageSteps(NamedTuple):
    """What comes before and after a stage's decisions. `own` has the utilities that a rule holds exactly."""

    before: Step
    own: Step
    after: Step


class Player:
    """Plays runs of one problem. A policy is a step for each stage, which `decide` makes from a rule."""

    def __init__(self, stages: Stages, limits: Limits) -> None:
        network, self.stages, self.limits = stages.network, stages, limits
        variables = [*stages.chance, *[name for stage in stages.stages for name in stage.decisions]]
        if any(network.sizes[v] > MOST_STATES for v in variables):
            raise NoRoom(f"A variable with more than {MOST_STATES:,} states cannot be simulated. Split it.")
        self.columns = {name: column for column, name in enumerate(variables)}
        self._sums: dict[int, NDArray[np.uint32]] = {}  # Stages often share a table.
        self.steps, drawn = list[StageSteps](), set[str]()
        for number, stage in enumerate(stages.stages):
            before = self._step(network.undrawn(stage.observed, drawn), [])
            own = dict.fromkeys(own_utilities(stages, number))
            rest = [name for name in stage.utilities if name not in own]
            after = network.undrawn([v for name in rest for v in stages.scope(name)], drawn)
            self.steps.append(StageSteps(before, self._step([], own), self._step(after, rest)))

    def _step(self, variables: Sequence[str], utilities: Iterable[str]) -> Step:
        network, added = self.stages.network, [self.stages.utilities[name] for name in utilities]
        drawn = [(network.parents(v), self._sums_of(network.tables[v][1])) for v in variables]
        targets = [*[self.columns[v] for v in variables], *[0] * len(added)]
        entries = zip(targets, [*drawn, *added], strict=True)
        tables = Tables([(at, [self.columns[v] for v in scope], table) for at, (scope, table) in entries])
        return Step(simulator.Step(tables), _work_of([*drawn, *added]) + _DRAW * len(drawn))

    def _sums_of(self, table: Floats) -> NDArray[np.uint32]:
        if id(table) not in self._sums:
            self._sums[id(table)] = _running_sums(table)
        return self._sums[id(table)]

    def decide(self, rule: JointRule) -> Step:
        weighing = _work_of([*rule.counters.values(), *rule.ties, *rule.bans]) + _LOOKUP * len(rule.moves)
        tables = [*rule.start.values(), *[table for move in rule.moves for table in move.gains]]
        return Step(rule.compiled(self.columns), _work_of(tables) + (1 + _TRIES * rule.most_moves) * weighing)

    def exploring(self, policy: Sequence[Step], share: float) -> list[Step]:
        """The steps of runs in which about this share of the stages takes some other action at random."""
        stages, steps = self.stages, []
        for stage, own, decide in zip(stages.stages, self.steps, policy, strict=True):
            entries = []
            for name in stage.decisions:
                size, column, stray = (
                    stages.network.sizes[name],
                    self.columns[name],
                    share / len(stage.decisions),
                )
                if size <= _MOST_EXPLORED:
                    chances = (1 - stray) * np.eye(size) + stray / size
                    entries.append((column, [column], _running_sums(chances)))
            steps += [own.before, decide, Step(simulator.Step(Tables(entries)), len(entries)), own.after]
        return steps

    def whole(self, policy: Sequence[Step], first: int = 0, last: int | None = None) -> list[Step]:
        """The steps of the stages from `first` up to `last`."""
        pairs = zip(self.steps[first:last], policy[first:last], strict=True)
        return [step for own, decide in pairs for step in (own.before, decide, own.own, own.after)]

    def new_states(self, runs: int) -> States:
        return np.zeros((max(len(self.columns), 1), runs + _PADDING), np.uint16)[:, :runs]

    def play(
        self,
        steps: Sequence[Step],
        states: States,
        seed: int,
        first_run: int = 0,
        moved: JointRule | None = None,
    ) -> Working[Floats]:
        """What the steps earn in each run. `Simulator.play` explains the rows that `moved` adds."""
        kernel = simulator.Simulator([step.compiled for step in steps])
        stage = moved.compiled(self.columns) if moved else None
        totals = np.empty((1 + len(moved.moves) if moved else 1, states.shape[1]))
        work = len(totals) * (1 + sum([step.work for step in steps]))
        if moved:
            work += len(totals) * _work_of([*moved.start.values(), *moved.counters.values(), *moved.ties])
        stride = max(int(2 * SLICE / work), _FEWEST_RUNS)
        stride -= stride % BLOCK if stride > BLOCK else 0

        def play(runs: slice) -> None:
            kernel.play(states[:, runs], seed, first_run + runs.start, totals[:, runs], stage)

        for start in range(0, states.shape[1], stride):
            self.limits.check()
            runs = min(stride, states.shape[1] - start)
            parts = max(min(self.limits.threads, int(2 * runs * work / THREADED)), 1)
            cuts = [start + runs * part // parts for part in range(parts + 1)]
            self.limits.map(play, list(map(slice, cuts, cuts[1:])))
            yield Forecast(runs * work)
        return totals


def own_utilities(stages: Stages, number: int) -> list[str]:
    """Those that read one of the stage's decisions, and otherwise only what it knows."""
    stage, own = stages.stages[number], []
    for name in stage.utilities:
        unknown = [v for v in stages.scope(name) if not stages.knows(number, v)]
        if len(unknown) == 1 and unknown[0] in stage.decisions:
            own.append(name)
    return own


def _running_sums(table: Floats) -> NDArray[np.uint32]:
    sums = table.cumsum(axis=-1)
    return np.asarray(np.rint(sums * (2.0**31 / sums[..., -1:])), np.uint32, order="C")


def _work_of(tables: Iterable[Scoped]) -> float:
    return sum([_LOOKUP + _AXIS * len(scope) for scope, _ in tables])


def share_out(function: Callable[[_T], _R], items: Sequence[_T], limits: Limits) -> list[_R]:
    """Apply a function that releases the GIL to each item, with an equal number for each thread."""
    parts = min(limits.threads, len(items))
    shares = [items[len(items) * part // parts : len(items) * (part + 1) // parts] for part in range(parts)]
    return [result for own in limits.map(lambda share: list(map(function, share)), shares) for result in own]


def frequencies(states: NDArray[np.uint16], size: int) -> Floats:
    """Of one variable's states in some runs."""
    return np.bincount(states, minlength=size) / len(states)
