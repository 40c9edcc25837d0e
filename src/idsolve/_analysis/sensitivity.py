"""How the value and the best first action respond to the numbers in the tables."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._analysis.comparison import Contest, Standing
from idsolve._analysis.parameters import Parameter, Place, entries, varied_entries
from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits, Stop
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.frames import is_pandas
from idsolve._model.labelled import check_same_rows
from idsolve._model.node import Floats, Label
from idsolve._model.tables import stacked
from idsolve._model.utilities import Magnitudes, smallest_entry, utility_names
from idsolve._policy.simulation import Seed, check_count, generator
from idsolve._solving.plan import plan
from idsolve._tolerances import INSIDE_RANGE, LEAST_TIE, ROUNDING, THRESHOLD

_OUTLIER = 1e6  # An entry this many times the next smaller one is a penalty, and no guide to a range.
_SECTIONS = 8
SPREAD = 0.1  # How far a tornado moves each number, unless told otherwise.
_BLOCK = 256  # Parameters of a tornado that are solved together.


@dataclass(frozen=True)
class Threshold:
    """As the parameter rises through `value`, the best first action goes from `below` to `above`."""

    value: float
    below: Label
    above: Label


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The maximum expected utility, and that under each first action, at each of `values`."""

    label: str
    base: float
    decision: str | None
    situation: Mapping[str, Label]
    thresholds: tuple[Threshold, ...]
    values: Floats = field(repr=False)
    meu: Floats = field(repr=False)
    action_values: Mapping[Label, Floats] = field(repr=False)


@dataclass(frozen=True)
class Swing:
    """One bar of a tornado: the maximum expected utility with a parameter at `low` and at `high`.

    `changes_action` says that an action which was best, alone or in a tie, no longer is at one of them.
    """

    parameter: tuple[Label, ...]
    label: str
    low: float
    high: float
    meu_at_low: float
    meu_at_high: float
    changes_action: bool
    best_at_low: tuple[Label, ...] = ()
    best_at_high: tuple[Label, ...] = ()
    _width: float = field(default=0.0, repr=False)  # Of the bar; exact even where the totals are huge.


@dataclass(frozen=True, eq=False)
class Tornado:
    """`swings` has the widest first. `skipped` counts the parameters that there was no time for.

    `best_actions` holds the best action with the numbers as they are, or all that tie for best.
    """

    meu: float
    decision: str | None
    situation: Mapping[str, Label]
    swings: tuple[Swing, ...] = field(repr=False)
    skipped: int
    best_actions: tuple[Label, ...] = ()


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The results for sampled tables. `wins` is the share of the samples in which each action is best."""

    decision: str | None
    situation: Mapping[str, Label]
    wins: Mapping[Label, float]
    meu: Floats = field(repr=False)
    action_values: Mapping[Label, Floats] = field(repr=False)


def sensitivity(
    diagram: InfluenceDiagram,
    parameter: Parameter,
    values: Sequence[float] | Floats | None = None,
    *,
    evidence: Mapping[str, object] | None = None,
    situation: Mapping[str, object] | None = None,
    recall: str = "perfect",
    order: Sequence[str] | None = None,
) -> Sensitivity:
    """Vary one number, such as `("Oil", "dry")`, and find where the best first action changes.

    `values` defaults to 101 from 0 to 1 for a probability, and from none to twice a utility. If the
    first decision sees something, the actions are compared in `situation`, by default its likeliest.
    """
    contest = Contest(plan(diagram, recall=recall, order=order)._case(None, evidence), situation, Limits())
    place = Place.of(diagram, parameter)
    if place.shape:
        raise place.not_one_number(parameter)
    return sweep(contest, place, None if values is None else _check_values(values))


def _check_values(values: object) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        grid = np.array(values, float)
        if grid.ndim == 1 and grid.size and np.isfinite(grid).all():
            return np.unique(grid)
    raise ModelError("`values` must be a list of finite numbers, such as numpy.linspace(0, 1, 101).")


def sweep(contest: Contest, place: Place, grid: Floats | None = None, points: int = 101) -> Sensitivity:
    if grid is None and place.node.kind == "chance":
        grid = np.linspace(0, 1, points)
        for end, inside in ((0, INSIDE_RANGE), (-1, 1 - INSIDE_RANGE)):
            try:
                _at(contest, place, grid[[end]])
            except ModelError:
                grid[end] = inside
    elif grid is None:
        grid = place.value + np.linspace(-1, 1, points) * (abs(place.value) or _usual_size(place.table))
    standing = _at(contest, place, grid)
    values, thresholds = standing.values, tuple(_thresholds(contest, place, grid, standing.winners))
    by_action = dict(zip(contest.actions, values.T, strict=False))
    head = place.label, place.value, contest.decision, contest.situation
    return Sensitivity(*head, thresholds, grid, values.max(axis=1), by_action)


def _usual_size(table: Floats) -> float:
    """That of the largest entry, not counting those that dwarf the rest; 1 if all are zero."""
    sizes = np.unique(np.abs(table[table != 0]))
    usual = np.append(sizes[1:] > _OUTLIER * sizes[:-1], True)
    return float(sizes[usual.argmax()]) if len(sizes) else 1.0


def _at(contest: Contest, place: Place, grid: Floats) -> Standing:
    def tables(part: slice) -> dict[str, Floats]:
        copies = place.copies(len(grid[part]))
        place.put(copies, grid[part])
        return {place.node.name: copies}

    return contest.standing(tables, len(grid), place.table.size)


def _thresholds(
    contest: Contest, place: Place, grid: Floats, winners: NDArray[np.bool_]
) -> Iterator[Threshold]:
    """A leader keeps its place through a tie, so a change is reported only where it must be made."""
    utilities = contest.case.arrays(utility_names(contest.case.planned))
    # A threshold nearer zero than this would take less than the smallest utility to move it there.
    least = smallest_entry(utilities) / (
        Magnitudes.of(utilities).largest or 1 if place.node.kind == "chance" else 1
    )
    changes: list[tuple[float, int]] = []  # With the action that led until then.

    def scan(points: Floats, best: NDArray[np.bool_], leaders: NDArray[np.bool_]) -> NDArray[np.bool_]:
        for low, high, row in zip(points, points[1:], best[1:], strict=False):
            if (leaders & row).any():
                leaders = leaders & row
            elif high - low <= _finest(max(abs(low), abs(high)), least, grid[-1] - grid[0]):
                changes.append((float(low + high) / 2, int(leaders.argmax())))
                leaders = row
            else:
                finer = np.linspace(low, high, _SECTIONS + 1)
                between = _at(contest, place, finer[1:-1]).winners
                leaders = scan(finer, np.vstack([leaders, between, row]), leaders)
        return leaders

    last = int(scan(grid, winners, winners[0]).argmax())
    for (value, below), (_, above) in itertools.pairwise([*changes, (math.inf, last)]):
        yield Threshold(value, contest.actions[below], contest.actions[above])


def _finest(size: float, least: float, span: float) -> float:
    """How closely a threshold of this size is located."""
    return max(THRESHOLD * min(span, max(size, least)), 2 * _SECTIONS * ROUNDING * size)


def tornado(
    diagram: InfluenceDiagram,
    *,
    spread: float = SPREAD,
    evidence: Mapping[str, object] | None = None,
    situation: Mapping[str, object] | None = None,
    recall: str = "perfect",
    order: Sequence[str] | None = None,
    time_limit: float | None = None,
) -> Tornado:
    """Move each number down and up in turn: a utility by `spread` of its size, a probability by
    `spread` of its distance from 0 or 1, whichever is nearer.
    """
    if not isinstance(spread, Real) or not 0 < spread <= 1:
        raise ModelError(f"`spread` is a share of each number, above 0 and up to 1; got {spread!r}.")
    case = plan(diagram, recall=recall, order=order)._case(None, evidence)
    try:
        return tornado_of(Contest(case, situation, Limits(time_limit)), spread)
    except Stop as stop:
        raise stop.as_error() from None


def tornado_of(contest: Contest, spread: float) -> Tornado:
    """Small tables first, so that a time limit leaves out the numbers that each weigh least."""
    diagram = contest.case.diagram
    nodes = sorted(
        (n for n in diagram.nodes.values() if n.table is not None), key=lambda n: np.asarray(n.table).size
    )
    swings: list[Swing] = []
    if not nodes:
        return Tornado(0.0, None, {}, (), 0)
    base = contest.standing(lambda _: {nodes[0].name: Place.of(diagram, nodes[0].name).copies(1)}, 1, 1)
    with contextlib.suppress(*([Stop, LimitError] if contest.limits.time_limit < math.inf else [])):
        for node in nodes:
            places, block = entries(diagram, node), 2
            while some := list(itertools.islice(places, block)):
                swings += _swings(contest, some, spread, base)
                block = min(4 * block, _BLOCK)
    meu = float(base.values.max())
    swings.sort(key=lambda swing: (-np.ptp([swing.meu_at_low, meu, swing.meu_at_high]), -swing._width))
    skipped = sum([int(np.count_nonzero(varied_entries(node))) for node in nodes]) - len(swings)
    head = meu, contest.decision, contest.situation
    return Tornado(*head, tuple(swings), skipped, contest.best_actions(base.winners[0]))


def _swings(
    contest: Contest, some: Sequence[tuple[Place, float]], spread: float, base: Standing
) -> list[Swing]:
    places = [place for place, _ in some]
    ends = np.array([place.value + sign * spread * reach for place, reach in some for sign in (-1, 1)])

    def tables(part: slice) -> dict[str, Floats]:
        copies = places[0].copies(len(ends[part]))
        for row, scenario in enumerate(range(part.start, part.stop)):
            places[scenario // 2].put(copies[row : row + 1], ends[scenario : scenario + 1])
        return {places[0].node.name: copies}

    standing = contest.standing(tables, len(ends), places[0].table.size)
    changes = np.reshape((base.winners & ~standing.winners).any(axis=1), (-1, 2)).max(axis=1).tolist()
    rises = standing.rise_from(base)
    rises[np.abs(rises) <= LEAST_TIE * (np.abs(base.affected.max()) + np.abs(base.unaffected))] = 0
    widths = np.ptp(np.column_stack([rises.reshape(-1, 2), np.zeros(len(places))]), axis=1).tolist()
    figures = np.hstack([ends.reshape(-1, 2), standing.values.max(axis=1).reshape(-1, 2)]).tolist()
    best = [contest.best_actions(row) for row in standing.winners]
    swings = []
    for i, (place, (low, high, at_low, at_high)) in enumerate(zip(places, figures, strict=True)):
        head = place.parameter, place.label, low, high, at_low, at_high
        swings.append(Swing(*head, changes[i], best[2 * i], best[2 * i + 1], widths[i]))
    return swings


def probabilistic_sensitivity(
    diagram: InfluenceDiagram,
    distributions: Mapping[Parameter, Any],
    *,
    evidence: Mapping[str, object] | None = None,
    samples: int = 1000,
    seed: Seed = None,
    situation: Mapping[str, object] | None = None,
    recall: str = "perfect",
    order: Sequence[str] | None = None,
) -> Uncertainty:
    """Solve for sampled tables. `distributions` maps a table, a row or one number to a frozen
    `scipy.stats` distribution, or to an array that holds its samples.
    """
    check_count("samples", samples)
    if not isinstance(distributions, Mapping) or not distributions:
        raise ModelError("`distributions` must map numbers to distributions: {('Oil', 'dry'): beta(5, 5)}.")
    contest = Contest(plan(diagram, recall=recall, order=order)._case(None, evidence), situation, Limits())
    rng, places = generator(seed), [Place.of(diagram, parameter) for parameter in distributions]
    _check_apart(places)
    frames = {repr(parameter): given for parameter, given in distributions.items() if is_pandas(given)}
    check_same_rows({name: frame for name, frame in frames.items() if len(frame) == samples})
    drawn = [
        _draw(place, given, samples, rng) for place, given in zip(places, distributions.values(), strict=True)
    ]

    def tables(part: slice) -> dict[str, Floats]:
        copies = {place.node.name: place.copies(part.stop - part.start) for place in places}
        for place, numbers in zip(places, drawn, strict=True):
            place.put(copies[place.node.name], numbers[part])
        return copies

    standing = contest.standing(tables, samples, sum([place.table.size for place in places]))
    values, winners = standing.values, standing.winners
    wins = (winners / winners.sum(axis=1, keepdims=True)).mean(axis=0).tolist()
    return Uncertainty(
        contest.decision,
        contest.situation,
        dict(zip(contest.actions, wins, strict=False)),
        values.max(axis=1),
        dict(zip(contest.actions, values.T, strict=False)),
    )


def _check_apart(places: Sequence[Place]) -> None:
    """One probability moves its whole row, so a row can have only one distribution."""
    moved = sorted(
        ((p.node.name, *(p.index[:-1] if p.node.kind == "chance" and not p.shape else p.index)), i)
        for i, p in enumerate(places)
    )
    for (first, i), (second, j) in itertools.pairwise(moved):
        if second[: len(first)] == first:
            raise ModelError(
                f"{places[i].parameter!r} and {places[j].parameter!r} change the same numbers. Keep one; "
                "for a whole row of probabilities, use scipy.stats.dirichlet."
            )


def _draw(place: Place, given: Any, samples: int, rng: np.random.Generator) -> Floats:
    given = stacked(given, place.node.name, place.axes[len(place.index) :])
    with contextlib.suppress(TypeError, ValueError):
        numbers = np.asarray(
            given.rvs(size=samples, random_state=rng) if hasattr(given, "rvs") else given, float
        )
        if numbers.shape == (samples, *place.shape):
            return numbers
    raise ModelError(
        f"{place.parameter!r} needs samples={samples} draws of shape {place.shape}. Give a frozen "
        f"scipy.stats distribution of that shape, or an array of shape {(samples, *place.shape)}."
    )
