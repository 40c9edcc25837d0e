"""Plain solvers for the problems in `processes`. They share nothing with idsolve, and give only the value."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import HalfspaceIntersection

_NEGLIGIBLE = 1e-11  # A vector that gains less than this share of the values is left out.


def by_vectors(process):
    """For a few hidden states. Cheng's linear support (1988), one period at a time."""
    vectors = np.zeros((1, len(process.start)))
    for period in reversed(process.periods[1:]):
        vectors = _back_up(period, vectors)
    return float(_best_vectors(process.periods[0], vectors, process.start[np.newaxis])[0] @ process.start)


def _back_up(period, later):
    """The value is convex, so vectors that are right at their envelope's corners are right everywhere."""
    vectors = _best_vectors(period, later, np.eye(1, later.shape[1]))
    while True:
        beliefs = _corners(vectors)
        best = _best_vectors(period, later, beliefs)
        gains = (best * beliefs).sum(axis=1) - (beliefs @ vectors.T).max(axis=1)
        better = best[gains > _NEGLIGIBLE * np.abs(vectors).max()]
        if not len(better):
            return vectors
        vectors = np.unique(np.concatenate([vectors, better]), axis=0)


def _best_vectors(period, later, beliefs):
    options = []
    for rewards, moves, readings in zip(*period, strict=True):
        pulled = [(later * likelihood) @ moves.T for likelihood in readings.T]
        options.append(rewards + sum(each[(beliefs @ each.T).argmax(axis=1)] for each in pulled))
    options = np.array(options)
    return options[(options * beliefs).sum(axis=2).argmax(axis=0), np.arange(len(beliefs))]


def _corners(vectors):
    """The beliefs under the corners of the region above all vectors. The last probability is implied."""
    free = vectors.shape[1] - 1
    heights = (vectors - vectors.min()) / (np.ptp(vectors) or 1)
    floors = np.column_stack([heights[:, :-1] - heights[:, -1:], -np.ones(len(heights)), heights[:, -1]])
    walls = [*-np.eye(free, free + 2), [1] * free + [0, -1]]
    ceiling = [0] * free + [1, -3]
    inside = np.array([1 / (free + 1)] * free + [2])
    corners = HalfspaceIntersection(np.vstack([floors, walls, ceiling]), inside, qhull_options="Q12")
    points = corners.intersections[:, :-1]
    return np.column_stack([points, 1 - points.sum(axis=1)]).clip(0)


def by_units(fleet):
    return sum(map(by_vectors, fleet.units))


def by_beliefs(process):
    """For few reachable beliefs, where all periods move alike. Histories with equal beliefs are joined."""
    moves = [csr_array(table.T) for table in process.periods[0].moves]
    known = {}

    def value(t, belief):
        support = np.flatnonzero(belief)
        key = t, support.tobytes(), belief[support].round(13).tobytes()
        if key not in known:
            rewards, _, readings = process.periods[t]
            totals = rewards[:, support] @ belief[support]
            for action, move in enumerate(moves if t + 1 < len(process.periods) else ()):
                for joint in readings[action].T * (move @ belief):
                    if chance := joint.sum():
                        totals[action] += chance * value(t + 1, joint / chance)
            known[key] = float(totals.max())
        return known[key]

    return value(0, process.start)


def by_induction(inventory):
    values, profit = np.zeros(inventory.levels), inventory.profit.mean(axis=2)
    for _ in range(inventory.weeks):
        values = np.where(inventory.fits, profit + values[inventory.left].mean(axis=2), -np.inf).max(axis=1)
    return float(values[0])


def by_trace(cohort):
    shares, totals = np.eye(3)[[0, 0]], np.zeros(2)
    for discount in cohort.discounts:
        totals += discount * (shares * (cohort.effects - cohort.costs)).sum(axis=1)
        shares = np.einsum("ts,tsn->tn", shares, cohort.moves)
    return float(totals.max())


def informed_bounds(process):
    """The fast informed bound (Hauskrecht 2000) of each period, by action and state."""
    bounds = [process.periods[-1].rewards]
    for rewards, moves, readings in reversed(process.periods[:-1]):
        seen = readings[..., None] * bounds[-1].T[:, None]  # [action, new state, reading, next action]
        later = (moves @ seen.reshape(*moves.shape[:2], -1)).reshape(seen.shape)
        bounds.append(rewards + later.max(axis=3).sum(axis=2))
    return bounds[::-1]
