"""Point-based value iteration (Pineau, Gordon and Thrun 2003) in plain NumPy, as a peer at a time limit.

It takes a `processes.Process`, shares nothing with idsolve, and gives bounds but no policy.
"""

import time

import numpy as np
import recursions

STRAYING = 0.1  # The share of actions that a run picks at random.


def bounds_in_time(process, seconds):
    """(seconds, lower, upper) after each round that ends in time. Each has twice the runs of the last."""
    began, rng = time.perf_counter(), np.random.default_rng(0)
    informed = recursions.informed_bounds(process)
    upper, lower, found = (informed[0] @ process.start).max(), -np.inf, []
    hopeful = policy = [(bound, np.arange(len(bound))) for bound in informed]
    for doublings in range(3, 30):
        visited = zip(
            *[_visit(process, guide, 2**doublings, rng) for guide in (hopeful, policy)], strict=True
        )
        later, policy = np.zeros((1, len(process.start))), []
        for period, beliefs in reversed(list(zip(process.periods, visited, strict=True))):
            later, actions = _back_up(period, _distinct(np.concatenate(beliefs))[0], later)
            policy.insert(0, (later, actions))
            if time.perf_counter() - began > seconds:
                return found
        lower = max(lower, (later @ process.start).max())
        found.append((time.perf_counter() - began, lower, upper))
    return found


def _distinct(rows):
    first = np.unique(rows @ np.sqrt(np.arange(2, rows.shape[1] + 2)), return_index=True)[1]
    return rows[first], first


def _visit(process, guide, runs, rng):
    """For each period, the beliefs of runs that take the action of the guide's best vector."""
    beliefs = np.tile(process.start, (runs, 1))
    for (_, moves, readings), (vectors, their_actions) in zip(process.periods, guide, strict=True):
        yield beliefs.copy()
        chosen = their_actions[(beliefs @ vectors.T).argmax(axis=1)]
        chosen = np.where(rng.random(runs) < STRAYING, rng.integers(len(moves), size=runs), chosen)
        for action in np.unique(chosen):
            moved = beliefs[chosen == action] @ moves[action]
            chances = moved @ readings[action]
            seen = (chances / rng.exponential(size=chances.shape)).argmax(axis=1)  # A race of exponentials.
            moved *= readings[action].T[seen]
            beliefs[chosen == action] = moved / moved.sum(axis=1, keepdims=True)


def _back_up(period, beliefs, later):
    """The distinct vectors that are best at these beliefs, and their actions."""
    candidates = []
    for reward, move, readings in zip(*period, strict=True):
        moved, expected = beliefs @ move, np.zeros(beliefs.shape)
        for likelihood in readings.T[readings.any(axis=0)]:
            expected += likelihood * later[((moved * likelihood) @ later.T).argmax(axis=1)]
        candidates.append(reward + expected @ move.T)
    actions = np.einsum("abs,bs->ab", candidates, beliefs).argmax(axis=0)
    vectors, first = _distinct(np.array(candidates)[actions, np.arange(len(beliefs))])
    return vectors, actions[first]
