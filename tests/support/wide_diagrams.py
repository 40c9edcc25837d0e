"""Seeded families of wide diagrams, like those of the public UAI benchmark, and fleets with few crews."""

import numpy as np

import idsolve


def _chances(rng, shape):
    weights = rng.random((*shape, 2))
    return weights / weights.sum(axis=-1, keepdims=True)


def _some(rng, names, fewest, most):
    return [str(name) for name in rng.choice(names, min(rng.integers(fewest, most + 1), len(names)), False)]


def factored_process(variables, actions, utilities, stages, readings=0, most_parents=8, seed=0):
    """Switches with random tables, the same at each stage. All are seen, unless there are `readings`."""
    rng, d, fewest = np.random.default_rng(seed), idsolve.InfluenceDiagram(), most_parents // 2
    states, sights = [f"S{i}" for i in range(variables)], [f"R{i}" for i in range(readings)]

    def table(names, share, make):
        parents = _some(rng, names, fewest, most_parents)
        if rng.random() < share:
            parents[-1] = "D"
        return parents, make([actions if name == "D" else 2 for name in parents])

    moves = {name: table(states, 0.5, lambda shape: _chances(rng, shape)) for name in states}
    seen = {name: table(states, 0, lambda shape: _chances(rng, shape)) for name in sights}
    gains = {f"U{i}": table(states + sights, 0.3, rng.random) for i in range(utilities)}
    for t in range(stages):
        for name, (parents, chances) in moves.items():
            earlier = [f"{parent}_{t - 1}" for parent in parents] if t else []
            d.add_chance(f"{name}_{t}", [0, 1], earlier, chances if t else _chances(rng, ()))
        for name, (parents, chances) in seen.items():
            d.add_chance(f"{name}_{t}", [0, 1], [f"{parent}_{t}" for parent in parents], chances)
        known = [f"{name}_{t}" for name in sights or states]
        d.add_decision(f"D_{t}", range(actions), known + [f"D_{t - 1}"] * bool(t))
        for name, (parents, values) in gains.items():
            d.add_utility(f"{name}_{t}", [f"{parent}_{t}" for parent in parents], values)
    return d


def random_network(chance, decisions, parents=2, seed=0):
    """Binary nodes in a random order, each with random parents. Each decision sees one or two of them."""
    rng, d, names, made = np.random.default_rng(seed), idsolve.InfluenceDiagram(), [], []
    turns = set(rng.choice(np.arange(2, chance + decisions), decisions, replace=False))
    for i in range(chance + decisions):
        if i in turns:
            d.add_decision(f"N{i}", [0, 1], list(dict.fromkeys(_some(rng, names, 1, 2) + made[-1:])))
            made.append(f"N{i}")
        else:
            own = _some(rng, names[-25:], parents, parents) if names else []
            d.add_chance(f"N{i}", [0, 1], own, _chances(rng, [2] * len(own)))
        names.append(f"N{i}")
    for name in made:
        own = list(dict.fromkeys([name, *_some(rng, names, parents, parents)]))
        d.add_utility(f"U{name}", own, rng.integers(0, 100, [2] * len(own)))
    return d


def linked_fleet(machines, stages, crews=1, noise=0.0, idle=0, penalty=1000.0, seed=0):
    """Machines that fail sooner while a neighbour is down. Using more than `crews` a stage costs `penalty`.

    `idle` is the position of the action that leaves a machine alone.
    """
    rng, d = np.random.default_rng(seed), idsolve.InfluenceDiagram()
    neighbours = [(i + rng.integers(1, machines)) % machines for i in range(machines)]
    earnings, last = rng.uniform(0.5, 1.5, machines), []
    up = np.array([[[0.03, 0.03], [0.65, 0.92]], [[0.97, 0.97], [0.97, 0.97]]])[:: -1 if idle else 1]
    repairs = np.array([0, 1])[:: -1 if idle else 1]
    counts = np.eye(crews + 2)[np.minimum(np.add.outer(np.arange(crews + 2), repairs), crews + 1)]
    for t in range(stages):
        for i, j in enumerate(neighbours):
            parents = [f"Fix{i}_{t - 1}", f"Up{i}_{t - 1}", f"Up{j}_{t - 1}"] if t else []
            d.add_chance(f"Up{i}_{t}", [0, 1], parents, np.stack([1 - up, up], -1) if t else [0.2, 0.8])
            d.add_utility(f"Output{i}_{t}", [f"Up{i}_{t}"], [0, earnings[i]])
            if noise:
                d.add_chance(f"Seen{i}_{t}", [0, 1], [f"Up{i}_{t}"], [[1 - noise, noise], [noise, 1 - noise]])
        known = [f"{'Seen' if noise else 'Up'}{i}_{t}" for i in range(machines)]
        for i in range(machines if t < stages - 1 else 0):
            name = f"Fix{i}_{t}"
            d.add_decision(name, ["wait", "repair"][:: -1 if idle else 1], last + known * (i == 0))
            d.add_utility(f"Cost{i}_{t}", [name], -0.4 * repairs)
            earlier, last = [f"Busy{i - 1}_{t}"] * bool(i), [name]
            d.add_chance(f"Busy{i}_{t}", range(crews + 2), [*earlier, name], counts if i else counts[0])
        if t < stages - 1:
            d.add_utility(f"Overtime_{t}", [f"Busy{machines - 1}_{t}"], [0] * (crews + 1) + [-penalty])
    return d
