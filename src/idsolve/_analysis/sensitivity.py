"""How the value and the best first action respond to the numbers in the tables."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._analysis.comparison import ActionComparison, ScenarioValues
from idsolve._analysis.parameters import Parameter, TablePart, entries, varied_entries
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

SPREAD = 0.1  # How far a tornado moves each number, unless told otherwise.
_POINTS = 101  # The default range of a parameter, in steps of 1%.
_OUTLIER = 1e6  # An entry this many times the next smaller one is a penalty, and no guide to a range.
_SECTIONS = 8  # A threshold's interval is cut into this many, since a small batch costs about one solve.
# A tornado solves its parameters in growing blocks: small ones meet a time limit, and large ones are faster.
_FIRST_BLOCK, _BLOCK_GROWTH, _LARGEST_BLOCK = 2, 4, 256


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
    case = plan(diagram, recall=recall, order=order)._case(None, evidence)
    comparison = ActionComparison(case, situation, Limits())
    target = TablePart.of(diagram, parameter)
    if target.shape:
        raise target.not_one_number(parameter)
    return sweep(comparison, target, None if values is None else _check_values(values))


def _check_values(values: object) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        grid = np.array(values, float)
        if grid.ndim == 1 and grid.size and np.isfinite(grid).all():
            return np.unique(grid)
    raise ModelError("`values` must be a list of finite numbers, such as numpy.linspace(0, 1, 101).")


def sweep(
    comparison: ActionComparison, target: TablePart, grid: Floats | None = None, points: int = _POINTS
) -> Sensitivity:
    """One-way sensitivity analysis over `grid`, or by default over `points` values."""
    if grid is None and target.node.kind == "chance":
        grid = np.linspace(0, 1, points)
        for end, inside in ((0, INSIDE_RANGE), (-1, 1 - INSIDE_RANGE)):
            try:
                _solve_at(comparison, {target: grid[[end]]})
            except ModelError:  # The evidence is impossible at this end.
                grid[end] = inside
    elif grid is None:
        grid = target.value + np.linspace(-1, 1, points) * (abs(target.value) or _usual_size(target.table))
    solved = _solve_at(comparison, {target: grid})
    values, thresholds = solved.values, tuple(_thresholds(comparison, target, grid, solved.is_best))
    head = target.label, target.value, comparison.decision, comparison.situation
    return Sensitivity(*head, thresholds, grid, values.max(axis=1), comparison.by_action(values))


def _usual_size(table: Floats) -> float:
    """The size of the largest entry, not counting those that dwarf the rest; 1 if all are zero."""
    sizes = np.unique(np.abs(table[table != 0]))
    usual = np.append(sizes[1:] > _OUTLIER * sizes[:-1], True)
    return float(sizes[usual.argmax()]) if len(sizes) else 1.0


def _solve_at(comparison: ActionComparison, settings: Mapping[TablePart, Floats]) -> ScenarioValues:
    """`settings` has the numbers for some parts of the tables, with a leading axis of scenarios."""

    def tables(part: slice) -> dict[str, Floats]:
        copies = {target.node.name: target.copies(part.stop - part.start) for target in settings}
        for target, numbers in settings.items():
            target.put(copies[target.node.name], numbers[part])
        return copies

    count = len(next(iter(settings.values())))
    return comparison.solve_scenarios(tables, count, sum([target.table.size for target in settings]))


def _thresholds(
    comparison: ActionComparison, target: TablePart, grid: Floats, is_best: NDArray[np.bool_]
) -> Iterator[Threshold]:
    """Where the best action changes. An action stays the best through a tie, until another beats it."""
    utilities = comparison.case.arrays(utility_names(comparison.case.planned))
    # A change of the parameter by less than `least` moves the value by less than the smallest utility.
    least = smallest_entry(utilities)
    if target.node.kind == "chance":
        least /= Magnitudes.of(utilities).largest or 1
    changes: list[tuple[float, int]] = []  # Each threshold, with the action that is best below it.

    def scan(points: Floats, best: NDArray[np.bool_], leaders: NDArray[np.bool_]) -> NDArray[np.bool_]:
        for low, high, row in zip(points, points[1:], best[1:], strict=False):
            if (leaders & row).any():
                leaders = leaders & row
            elif high - low <= _finest(max(abs(low), abs(high)), least, grid[-1] - grid[0]):
                changes.append((float(low + high) / 2, int(leaders.argmax())))
                leaders = row
            else:
                finer = np.linspace(low, high, _SECTIONS + 1)
                between = _solve_at(comparison, {target: finer[1:-1]}).is_best
                leaders = scan(finer, np.vstack([leaders, between, row]), leaders)
        return leaders

    last = int(scan(grid, is_best, is_best[0]).argmax())
    for (value, below), (_, above) in itertools.pairwise([*changes, (math.inf, last)]):
        yield Threshold(value, comparison.actions[below], comparison.actions[above])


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
        return tornado_of(ActionComparison(case, situation, Limits(time_limit)), spread)
    except Stop as stop:
        raise stop.as_error() from None


def tornado_of(comparison: ActionComparison, spread: float) -> Tornado:
    """Small tables go first, so that a time limit leaves out the entries that each matter least."""
    diagram = comparison.case.diagram
    nodes = [node for node in diagram.nodes.values() if node.table is not None]
    nodes.sort(key=lambda node: np.asarray(node.table).size)
    swings: list[Swing] = []
    if not nodes:
        return Tornado(0.0, None, {}, (), 0)
    base = comparison.solve_scenarios(lambda _: {nodes[0].name: np.array([nodes[0].table])}, 1, 1)
    tolerated = (Stop, LimitError) if comparison.limits.time_limit < math.inf else ()
    with contextlib.suppress(*tolerated):
        for node in nodes:
            targets, block = entries(diagram, node), _FIRST_BLOCK
            while some := list(itertools.islice(targets, block)):
                swings += _swings(comparison, some, spread, base)
                block = min(_BLOCK_GROWTH * block, _LARGEST_BLOCK)
    meu = float(base.values.max())
    swings.sort(key=lambda swing: (-np.ptp([swing.meu_at_low, meu, swing.meu_at_high]), -swing._width))
    skipped = sum([int(np.count_nonzero(varied_entries(node))) for node in nodes]) - len(swings)
    head = meu, comparison.decision, comparison.situation
    return Tornado(*head, tuple(swings), skipped, comparison.best_actions(base.is_best[0]))


def _swings(
    comparison: ActionComparison, some: Sequence[tuple[TablePart, float]], spread: float, base: ScenarioValues
) -> Iterator[Swing]:
    """The bars for some entries of one table. Scenario 2i lowers entry i, and scenario 2i + 1 raises it."""
    targets = [target for target, _ in some]
    ends = np.array([target.value + sign * spread * reach for target, reach in some for sign in (-1, 1)])

    def tables(part: slice) -> dict[str, Floats]:
        copies = targets[0].copies(len(ends[part]))
        for row, scenario in enumerate(range(part.start, part.stop)):
            targets[scenario // 2].put(copies[row : row + 1], ends[scenario : scenario + 1])
        return {targets[0].node.name: copies}

    solved = comparison.solve_scenarios(tables, len(ends), targets[0].table.size)
    changes = np.reshape((base.is_best & ~solved.is_best).any(axis=1), (-1, 2)).max(axis=1).tolist()
    # How far each maximum expected utility is above that with the numbers as they are, part by part.
    rises = (solved.affected.max(axis=1) - base.affected.max()) + (solved.unaffected - base.unaffected)
    rises[np.abs(rises) <= LEAST_TIE * (np.abs(base.affected.max()) + np.abs(base.unaffected))] = 0
    widths = np.ptp(np.column_stack([rises.reshape(-1, 2), np.zeros(len(targets))]), axis=1).tolist()
    figures = np.hstack([ends.reshape(-1, 2), solved.values.max(axis=1).reshape(-1, 2)]).tolist()
    best = [comparison.best_actions(row) for row in solved.is_best]
    for i, (target, (low, high, at_low, at_high)) in enumerate(zip(targets, figures, strict=True)):
        head = target.parameter, target.label, low, high, at_low, at_high
        yield Swing(*head, changes[i], best[2 * i], best[2 * i + 1], widths[i])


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
    case = plan(diagram, recall=recall, order=order)._case(None, evidence)
    comparison = ActionComparison(case, situation, Limits())
    rng, targets = generator(seed), [TablePart.of(diagram, parameter) for parameter in distributions]
    _check_no_overlap(targets)
    frames = {repr(parameter): given for parameter, given in distributions.items() if is_pandas(given)}
    check_same_rows({name: frame for name, frame in frames.items() if len(frame) == samples})
    pairs = zip(targets, distributions.values(), strict=True)
    solved = _solve_at(comparison, {target: _draw(target, given, samples, rng) for target, given in pairs})
    values, is_best = solved.values, solved.is_best
    wins = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0).tolist()
    by_action = comparison.by_action(values)
    shares = dict(zip(comparison.actions, wins, strict=False))
    return Uncertainty(comparison.decision, comparison.situation, shares, values.max(axis=1), by_action)


def _check_no_overlap(targets: Sequence[TablePart]) -> None:
    """One probability moves its whole row, so a row can have only one distribution."""
    moved = sorted(
        ((p.node.name, *(p.index[:-1] if p.node.kind == "chance" and not p.shape else p.index)), i)
        for i, p in enumerate(targets)
    )
    for (first, i), (second, j) in itertools.pairwise(moved):
        if second[: len(first)] == first:
            raise ModelError(
                f"{targets[i].parameter!r} and {targets[j].parameter!r} change the same numbers. Keep one; "
                "for a whole row of probabilities, use scipy.stats.dirichlet."
            )


def _draw(target: TablePart, given: Any, samples: int, rng: np.random.Generator) -> Floats:
    given = stacked(given, target.node.name, target.axes[len(target.index) :])
    with contextlib.suppress(TypeError, ValueError):
        drawn = given.rvs(size=samples, random_state=rng) if hasattr(given, "rvs") else given
        numbers = np.asarray(drawn, float)
        if numbers.shape == (samples, *target.shape):
            return numbers
    raise ModelError(
        f"{target.parameter!r} needs samples={samples} draws of shape {target.shape}. Give a frozen "
        f"scipy.stats distribution of that shape, or an array of shape {(samples, *target.shape)}."
    )
