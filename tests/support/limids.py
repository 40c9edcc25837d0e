"""Seeded random LIMIDs, and their value over all strategies in NumPy that shares nothing with the solver."""

import itertools
import math

import diagrams
import numpy as np
import oracle

import idsolve


def strategy_count(d):
    decisions = [node for node in d.nodes.values() if node.kind == "decision"]
    return math.prod(len(n.states) ** math.prod(len(d[p].states) for p in n.parents) for n in decisions)


def _rules(d, name):
    """Every rule of a decision as a table of 0 and 1, stacked on a leading axis."""
    node = d[name]
    shape = [len(d[n].states) for n in (*node.parents, name)]
    allowed = np.ones(shape, bool) if node.allowed is None else node.allowed
    choices = [np.flatnonzero(row) for row in allowed.reshape(-1, shape[-1])]
    return np.eye(shape[-1])[np.array(list(itertools.product(*choices)))].reshape(-1, *shape)


def best_value(d, evidence=None):
    """NaN for impossible evidence; -inf if no strategy keeps a fixed action allowed."""
    evidence, names = evidence or {}, oracle.variables(d)
    p, u = oracle.joint(d, evidence)
    breach = np.zeros(p.shape)
    operands, strategy_axes = [], []
    for name in oracle.decisions_in_order(d):
        scope = [*d[name].parents, name]
        if name not in evidence:
            strategy_axes.append(len(names) + len(strategy_axes))
            operands += [_rules(d, name), [strategy_axes[-1], *map(names.index, scope)]]
        elif d[name].allowed is not None:
            breach = breach + ~oracle.spread(d, scope, d[name].allowed)

    def expected(table):
        return np.einsum(p * table, range(len(names)), *operands, strategy_axes, optimize=("greedy", 1e7))

    mass = expected(1).max()
    return np.where(expected(breach) > 0, -np.inf, expected(u)).max() / mass if mass else np.nan


def forgetful(seed):
    """A hidden process in which each decision sees little, and often something that the next one needs."""
    rng = np.random.default_rng([4, seed])
    maker = diagrams._Maker(rng)
    maker.add("chance", "S0", [], size=rng.integers(2, 4))
    state, past = "S0", []
    for t in range(rng.integers(3, 6)):
        if t and rng.random() < 0.5:
            maker.add("chance", f"S{t}", [state, *maker.pick(past[-1:], 1)], size=2)
            state = f"S{t}"
        seen = [state] if t == 0 and rng.random() < 0.3 else []
        if not seen and (t == 0 or rng.random() < 0.7):
            maker.add("chance", f"O{t}", [state, *maker.pick(past, rng.integers(2))], size=2)
            seen = [f"O{t}"]
        maker.add(
            "decision", f"D{t}", seen + maker.pick(past, rng.random() < 0.4), size=2 + (rng.random() < 0.2)
        )
        maker.add("utility", f"U{t}", [state, f"D{t}", *maker.pick(past, 1)])
        past += [*seen, f"D{t}"]
    return maker.diagram()


def case(seed):
    """A diagram with few enough strategies to try them all, and evidence in a quarter of the cases."""
    rng = np.random.default_rng([5, seed])
    family = {0: diagrams.staged, 1: diagrams.unstaged}.get(seed % 7, forgetful)
    d = next(d for d in map(family, itertools.count(1000 * seed)) if strategy_count(d) <= 20_000)
    return d, diagrams.random_evidence(rng, d) if rng.random() < 0.25 else None


def chain(seed, stages, states=2):
    """A hidden process with noisy readings, of which each decision sees the latest only."""
    rng = np.random.default_rng([6, seed])
    d = idsolve.InfluenceDiagram()
    d.add_chance("S0", range(states), table=rng.dirichlet(np.ones(states)))
    for t in range(stages):
        d.add_chance(f"O{t}", ["a", "b"], [f"S{t}"], rng.dirichlet([1, 1], states))
        d.add_decision(f"D{t}", ["x", "y"], [f"O{t}"])
        d.add_utility(f"U{t}", [f"S{t}", f"D{t}"], np.eye(states, 2) + 0.3 * rng.random((states, 2)))
        inference = 0.7 * np.eye(states)[:, None] + 0.3 * rng.dirichlet(np.ones(states), (states, 2))
        d.add_chance(f"S{t + 1}", range(states), [f"S{t}", f"D{t}"], inference)
    return d


def team(seed, agents=5):
    """Agents on a tree of hidden states, each paid together with its neighbour."""
    rng = np.random.default_rng([7, seed])
    maker = diagrams._Maker(rng)
    for k in range(agents):
        above = [rng.integers(k)] if k else []
        maker.add("chance", f"S{k}", [f"S{j}" for j in above if rng.random() < 0.8], size=2)
        maker.add("chance", f"O{k}", [f"S{k}"], size=2)
        maker.add("decision", f"D{k}", [f"O{k}"], size=2)
        maker.add("utility", f"U{k}", [f"S{k}", f"D{k}", *(f"D{j}" for j in above if rng.random() < 0.8)])
    return maker.diagram()


def relay(seed, first, second):
    """A sees one clue to a hidden state; B sees A's action and a second clue, of so many states."""
    rng = np.random.default_rng([8, seed])
    d = idsolve.InfluenceDiagram()
    d.add_chance("H", range(5), table=rng.dirichlet(np.full(5, 5)))
    d.add_chance("X", range(first), ["H"], rng.dirichlet(np.full(first, 0.5), 5))
    d.add_chance("Y", range(second), ["H"], rng.dirichlet(np.ones(second), 5))
    d.add_decision("A", range(2), ["X"])
    d.add_decision("B", range(3), ["A", "Y"])
    d.add_utility("U", ["H", "A", "B"], rng.random((5, 1, 3)) + 0.1 * rng.random((5, 2, 3)))
    return d
