"""Solved random cases, and arbitrary policy graphs, for checking analyses against brute force."""

import math

import diagrams
import fleets
import numpy as np
import oracle

import idsolve
from idsolve._policy.controller import BY_RULE, Controller, Layer, Rule


def solved(seeds):
    """(diagram, result, the oracle's keyword arguments), over the methods and both recalls."""
    for seed in seeds:
        print("seed", seed)
        d, options = diagrams.case(seed)
        recall = "limited" if seed % 5 == 4 else "perfect"
        method = ["jointree", "graph", "exhaustive"][seed % 3] if recall == "perfect" else "auto"
        try:
            yield d, idsolve.solve(d, method, recall, **options), options | {"recall": recall}
        except idsolve.ModelError:
            continue


def arbitrary(seeds):
    """(diagram, policy): a graph with shared nodes and exits to the rules, as a stopped search leaves."""
    for seed in seeds:
        print("seed", seed)
        rng, d = np.random.default_rng(seed), diagrams.case(seed)[0]
        if any(node.allowed is not None for node in d.nodes.values()):
            d = without_allowed(d)
        line, layers, rules, seen, width = oracle.timeline(d), [], {}, [], 1
        for position, name in enumerate(line):
            size = len(d[name].states)
            if d[name].kind == "chance":
                seen += [name] if rng.random() < 0.8 else []
                continue
            scope = tuple(v for v in line[:position] if rng.random() < 0.3)
            rules[name] = Rule(
                scope, np.array(rng.integers(size, size=[len(d[v].states) for v in scope]), "i4")
            )
            if rng.random() < 0.15:
                continue
            for variables in [tuple(seen[i : i + 2]) for i in range(0, len(seen), 2)] + [(name,)]:
                columns = 2 if variables == (name,) else math.prod(len(d[v].states) for v in variables)
                following = rng.integers(1, 5)
                rows = rng.integers(following, size=(width, columns)).astype("i4")
                rows[rng.random(rows.shape) < 0.15 * (seed % 3 > 0)] = BY_RULE
                if variables == (name,):
                    rows[:, 0] = rng.integers(size, size=width)
                layers.append(Layer(variables, variables == (name,), rows))
                width = following
            seen = []
        yield d, idsolve.Policy(idsolve.plan(d)._case(None, None), Controller(rules, tuple(layers)))


def without_allowed(d):
    return rebuilt(d, lambda node: (node.parents, node.table))


def rebuilt(d, change):
    """A copy in which `change(node)` gives each node's parents, and its table or `allowed`."""
    twin = idsolve.InfluenceDiagram()
    for name, node in d.nodes.items():
        states = [] if node.kind == "utility" else [node.states]
        getattr(twin, f"add_{node.kind}")(name, *states, *change(node))
    return twin


def own(node):
    return node.parents, node.allowed if node.table is None else node.table


def every_kind(count):
    """(diagram, policy, the oracle's keyword arguments, the joint probabilities, the utilities)."""
    cases = [(d, result.policy, options) for d, result, options in solved(range(count))]
    cases += [(d, policy, {"evidence": None}) for d, policy in arbitrary(range(count // 2))]
    cases += [(d, result.policy, options) for d, result, options in fleets.solved(range(count // 2))]
    for number, (d, policy, options) in enumerate(cases):
        print("case", number)
        yield d, policy, options, *oracle.outcomes(d, policy.action, **options)


def marginal(d, p, scope):
    names = oracle.variables(d)
    return np.einsum(p, range(len(names)), [names.index(name) for name in scope])


def histories(d, p, scope):
    """Each possible assignment of `scope`, as labels, with its probability."""
    table = marginal(d, p, scope)
    for index in np.ndindex(table.shape):
        if table[index] > 0:
            yield {name: d[name].states[i] for name, i in zip(scope, index, strict=True)}, table[index]


def known(d, decision, options):
    if options.get("recall") == "limited":
        return list(d[decision].parents)
    line = oracle.timeline(d, options.get("order"))
    return line[: line.index(decision)]
