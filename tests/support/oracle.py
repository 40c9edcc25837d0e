"""The definition of an influence diagram's value, in NumPy that shares nothing with the solver."""

import itertools

import numpy as np


def variables(d):
    return [name for name, node in d.nodes.items() if node.kind != "utility"]


def spread(d, scope, table):
    """`table` with one axis per variable of the diagram."""
    names = variables(d)
    moved = np.transpose(table, [scope.index(name) for name in names if name in scope])
    return moved.reshape([len(d[name].states) if name in scope else 1 for name in names])


def joint(d, evidence=None):
    """The probability and the total utility of every assignment, whatever the policy."""
    shape = [len(d[name].states) for name in variables(d)]
    p, u = np.ones(shape), np.zeros(shape)
    for name, node in d.nodes.items():
        if node.kind == "chance":
            p = p * spread(d, [*node.parents, name], node.table)
        elif node.kind == "utility":
            u = u + spread(d, list(node.parents), node.table)
    for name, label in (evidence or {}).items():
        p = p * spread(d, [name], np.array([state == label for state in d[name].states]))
    return p, u


def ancestors(d, name):
    return {a for parent in d[name].parents for a in (parent, *ancestors(d, parent))}


def decisions_in_order(d):
    left = [name for name, node in d.nodes.items() if node.kind == "decision"]
    placed = []
    while left:
        placed.append(next(name for name in left if not ancestors(d, name) & set(left)))
        left.remove(placed[-1])
    return placed


def timeline(d, order=None):
    """Observations and decisions in the order in which they happen under perfect recall."""
    names = [n for decision in order or decisions_in_order(d) for n in (*d[decision].parents, decision)]
    return list(dict.fromkeys(names))


def best_value(d, evidence=None, order=None):
    """Sum, maximise, sum. NaN for impossible evidence; -inf if a fixed action cannot be kept to."""
    evidence = evidence or {}
    names, seen = variables(d), timeline(d, order)
    p, u = joint(d, evidence)
    value = p * u
    for name in [n for n in names if n not in seen] + seen[::-1]:
        node, axis = d[name], names.index(name)
        if node.allowed is not None:
            forbidden = ~spread(d, [*node.parents, name], node.allowed)
            value = np.where(forbidden & (p > 0), -np.inf, value)
        if node.kind == "decision" and name not in evidence:
            value, p = value.max(axis, keepdims=True), p.max(axis, keepdims=True)
        else:
            value, p = value.sum(axis, keepdims=True), p.sum(axis, keepdims=True)
    return value.item() / p.item() if p.item() else np.nan


def outcomes(d, choose, evidence=None, order=None, recall="perfect"):
    """The probabilities and utilities of all assignments when `choose(decision, history)` acts."""
    evidence = evidence or {}
    names, seen = variables(d), timeline(d, order)
    p, u = joint(d, evidence)
    for decision in (n for n in seen if d[n].kind == "decision" and n not in evidence):
        node = d[decision]
        known = seen[: seen.index(decision)] if recall == "perfect" else list(node.parents)
        rule = np.zeros([len(d[n].states) for n in (*known, decision)])
        possible = np.einsum(p, range(len(names)), [names.index(n) for n in known])
        for index in itertools.product(*map(range, possible.shape)):
            if possible[index] > 0:
                at = dict(zip(known, index, strict=True))
                action = node.states.index(choose(decision, {n: d[n].states[i] for n, i in at.items()}))
                assert node.allowed is None or node.allowed[(*(at[n] for n in node.parents), action)]
                rule[(*index, action)] = 1
        p = p * spread(d, [*known, decision], rule)
    return p / p.sum(), u


def policy_value(d, policy, evidence=None, order=None, recall="perfect"):
    p, u = outcomes(d, policy.action, evidence, order, recall)
    return float((p * u).sum())


def tolerance(d):
    """What "optimal" promises."""
    return 1e-11 * sum(np.abs(n.table).max() for n in d.nodes.values() if n.kind == "utility") + 1e-300
