"""The distribution of the total utility under a policy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real

import numpy as np

from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Floats
from idsolve._results.course import Course, apply_policy
from idsolve._results.evaluation import utility_shares
from idsolve._results.forward import Rows, Walk
from idsolve._results.network import Scoped, aligned, sliced

_MOST_TOTALS = 1_000_000
_ROUNDING = 4e-16  # Of one addition, relative to the sum of the terms' sizes.


class TooManyTotals(Exception):
    """More distinct totals than any reader could use."""


@dataclass(frozen=True, eq=False)
class RiskProfile:
    """The possible totals of utility, ascending, with their probabilities.

    `shares` holds each utility's expectation, and `mean` their sum; these are always exact. With a
    `resolution`, each value is within that distance of the true total.
    """

    values: Floats
    probabilities: Floats
    mean: float
    shares: Mapping[str, float] = field(repr=False)
    resolution: float | None = None

    @property
    def variance(self) -> float:
        offsets = self.values - self.values[np.argmax(self.probabilities)]
        return float(self.probabilities @ (offsets - self.probabilities @ offsets) ** 2)

    def cvar(self, level: float) -> float:
        """The mean of the worst `level` of the probability, splitting an outcome where needed."""
        if not isinstance(level, Real) or not 0 < level <= 1:
            raise ModelError(f"`level` is a share of the probability, above 0 and up to 1; got {level!r}.")
        worse = np.concatenate([[0], np.cumsum(self.probabilities[:-1])])
        taken = np.clip(level - worse, 0, self.probabilities)
        return float(self.values[0] + taken / taken.sum() @ (self.values - self.values[0]))


def risk_profile(
    diagram: InfluenceDiagram,
    policy: object,
    *,
    evidence: Mapping[str, object] | None = None,
    resolution: float | None = None,
) -> RiskProfile:
    """The exact distribution of the total utility. `policy` and `evidence` are as in `evaluate`.

    Where there are too many distinct totals, `resolution` rounds them to its multiples.
    """
    if resolution is not None and not (isinstance(resolution, Real) and 0 < resolution < math.inf):
        raise ModelError(f"`resolution` must be a positive number of units of utility; got {resolution!r}.")
    course = apply_policy(diagram, policy, evidence, Limits(memory_limit=8e9))
    try:
        return profile_of(course, resolution, _MOST_TOTALS)
    except TooManyTotals:
        coarser = max(suggested_resolution(course), 10 * (resolution or 0))
        raise LimitError(
            f"The total utility has more than {_MOST_TOTALS:,} distinct values. With resolution={coarser:g}, "
            "each is rounded to within that of the truth."
        ) from None


def suggested_resolution(course: Course) -> float:
    """A round number near a thousandth of the range of the total, or more where the terms are many."""
    tables = [table for _, table in _terms(course)]
    span = sum([float(np.ptp(table)) for table in tables]) or 1.0
    return float(10.0 ** math.ceil(math.log10(span * max(1 / 2000, len(tables) / 100_000))))


def profile_of(course: Course, resolution: float | None, most: int) -> RiskProfile:
    shares, terms = utility_shares(course), _terms(course)
    closeness = _ROUNDING * len(terms) * sum([float(np.abs(table).max()) for _, table in terms])
    # Rounding each term to `unit` moves a total by at most half the resolution.
    unit = (resolution or 0) / max(len(terms), 1)
    if unit > closeness:
        terms, closeness = [(scope, np.round(table / unit)) for scope, table in terms], 0.0
    else:
        unit = 1.0

    scopes, add_up = [scope for scope, _ in terms], partial(_totals, terms, closeness, most)
    whole = tuple(dict.fromkeys([v for scope in scopes for v in scope]))

    def from_joint(joint: list[Floats]) -> tuple[Floats, Floats]:
        totals = sum([aligned(*term, whole) for term in terms], np.zeros_like(joint[0]))
        return _snapped(np.asarray(totals)[joint[0] > 0], closeness, most), np.asarray(joint[0])[joint[0] > 0]

    totals, chances = course.best_way(scopes, add_up, range(len(terms)), ([whole], from_joint))
    totals = totals if resolution is None else np.round(totals * unit / resolution) * resolution
    values, place = np.unique(totals + 0.0, return_inverse=True)
    chances = np.bincount(place, chances).astype(float)
    return RiskProfile(values, chances / chances.sum(), math.fsum(shares.values()), shares, resolution)


def _terms(course: Course) -> list[Scoped]:
    utilities = [node for node in course.case.diagram.nodes.values() if node.kind == "utility"]
    return [sliced(node.parents, np.asarray(node.table), course.network.given) for node in utilities]


def _totals(terms: Sequence[Scoped], closeness: float, most: int, walk: Walk) -> tuple[Floats, Floats]:
    def earn(term: Scoped, piece: Rows) -> None:
        piece.total = piece.total + term[1][tuple([piece.columns[v] for v in term[0]])]

    rows = Rows.start()
    rows.total = np.zeros(1)
    for position, event in enumerate(walk.schedule.events):
        if event.question is None:
            rows = walk.advance(rows, position)
            continue
        rows = walk.advance(rows, position, partial(earn, terms[event.question]))
        rows.total = _snapped(np.asarray(rows.total), closeness, most)
    chances = rows.belief.sum(axis=1)
    return np.asarray(rows.total)[chances > 0], chances[chances > 0]


def _snapped(totals: Floats, closeness: float, most: int) -> Floats:
    """Sums that differ only by the order of their terms become one total."""
    values, place = np.unique(totals, return_inverse=True)
    distinct = np.concatenate([[True], np.diff(values) > closeness])
    if distinct.sum() > most:
        raise TooManyTotals
    return np.asarray(values[distinct][distinct.cumsum() - 1][place])
