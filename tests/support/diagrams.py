"""Seeded random diagrams, with zeros, ties, one-state nodes and awkward utilities."""

import numpy as np
import oracle

import idsolve


def probabilities(rng, shape):
    style = rng.integers(4)
    table = rng.integers(0, 3, shape).astype(float) if style == 0 else rng.random(shape) ** 3
    if style == 1:
        table *= rng.random(shape) < 0.6
    table[..., rng.integers(shape[-1])] += table.sum(axis=-1) == 0
    return table / table.sum(axis=-1, keepdims=True)


def utilities(rng, shape):
    if rng.random() < 0.3:
        return rng.integers(-2, 3, shape).astype(float)
    return rng.normal(rng.choice([-20, 0, 5]), 10, shape)


class _Maker:
    def __init__(self, rng):
        self.rng, self.sizes, self.calls = rng, {}, []

    def pick(self, names, most):
        names = list(names)
        count = min(len(names), max(self.rng.integers(most + 1), self.rng.integers(most + 1)))
        return [names[i] for i in self.rng.permutation(len(names))[:count]]

    def add(self, kind, name, parents, size=None):
        rng, parents = self.rng, list(dict.fromkeys(parents))
        shape = [self.sizes[parent] for parent in parents]
        if kind == "utility":
            self.calls.append((kind, name, parents, utilities(rng, shape)))
            return
        self.sizes[name] = size = int(size or rng.choice([1, 2, 3], p=[0.06, 0.64, 0.3]))
        table = None
        if kind == "chance":
            table = probabilities(rng, [*shape, size])
        elif rng.random() < 0.25:
            table = rng.random([*shape, size]) < 0.7
            table[..., rng.integers(size)] |= ~table.any(axis=-1)
        self.calls.append((kind, name, [f"s{i}" for i in range(size)], parents, table))

    def diagram(self):
        d = idsolve.InfluenceDiagram()
        shuffle = self.rng.random() < 0.3
        for i in self.rng.permutation(len(self.calls)) if shuffle else range(len(self.calls)):
            kind, *arguments = self.calls[i]
            getattr(d, f"add_{kind}")(*arguments)
        return d


def unstaged(seed, most=9):
    """Any arcs at all."""
    rng = np.random.default_rng([1, seed])
    maker = _Maker(rng)
    for i in range(rng.integers(1, most + 1) if seed % 4 == 0 else most):
        kind = "decision" if rng.random() < 0.35 else "chance"
        maker.add(kind, f"{kind[0].upper()}{i}", maker.pick(maker.sizes, 2 if kind == "decision" else 3))
    for i in range(rng.integers(1, 5)):
        maker.add("utility", f"U{i}", maker.pick(maker.sizes, 3))
    return maker.diagram()


def staged(seed, stages=3):
    """A hidden process under control, in which early observations and decisions reach late tables."""
    rng = np.random.default_rng([2, seed])
    maker = _Maker(rng)
    past, state = [], []

    def early():
        return maker.pick(past, 1) if rng.random() < 0.35 else []

    for t in range(stages):
        maker.add("chance", f"S{t}", state + past[-1:] + early())
        state = [f"S{t}"]
        seen = [f"O{t}", f"P{t}"][: rng.choice([0, 1, 2], p=[0.1, 0.65, 0.25])]
        for name in seen:
            maker.add("chance", name, state + early(), size=2)
        seen += state if rng.random() < 0.1 else []
        maker.add("decision", f"D{t}", seen + past[-1:], size=2 + (rng.random() < 0.2))
        if t == stages - 1 or rng.random() < 0.7:
            maker.add("utility", f"U{t}", [*state, f"D{t}", *early()])
        past += [*seen, f"D{t}"]
    return maker.diagram()


def random_order(rng, d):
    left, placed = oracle.decisions_in_order(d), []
    while left:
        ready = [name for name in left if not oracle.ancestors(d, name) & set(left)]
        placed.append(ready[rng.integers(len(ready))])
        left.remove(placed[-1])
    return placed


def random_evidence(rng, d):
    """Evidence of a legal shape, though it may be impossible."""
    fixed = [n for n in oracle.decisions_in_order(d) if rng.random() < 0.25]

    def free(name):
        return name not in fixed and (d[name].kind == "decision" or any(map(free, d[name].parents)))

    known = [n for n in oracle.variables(d) if d[n].kind == "chance" and not free(n) and rng.random() < 0.35]
    return {name: d[name].states[rng.integers(len(d[name].states))] for name in fixed + known}


def case(seed):
    """A diagram with the keyword arguments to solve it by: a third have evidence, a third an order."""
    rng = np.random.default_rng([3, seed])
    d = staged(seed) if seed % 2 else unstaged(seed // 2)
    return d, {
        "evidence": random_evidence(rng, d) if rng.random() < 0.35 else None,
        "order": random_order(rng, d) if rng.random() < 0.35 else None,
    }
