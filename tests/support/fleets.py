"""Diagrams that are made of parts, or nearly, and a way to have them solved part by part."""

import contextlib

import diagrams
import numpy as np

import idsolve
from idsolve._solving.portfolio import PERFECT_RECALL

WEAR = np.array([[0.85, 0.15], [0.0, 1.0]])


def fleet(machines, months, weather=False):
    """Machines that are run, inspected or renewed, month by month. `machines` holds what each one earns.

    Only the first is told of the `weather`, which all of them wear by.
    """
    d = idsolve.InfluenceDiagram()
    moves = np.stack([WEAR, WEAR, [[1, 0], [1, 0]]], axis=1)
    sights = [[[0.7, 0.3], [0.95, 0.05], [1, 0]], [[0.4, 0.6], [0.1, 0.9], [1, 0]]]
    for t in range(months):
        sky = [f"Sky{t}"] * weather
        if weather:
            chain = ([f"Sky{t - 1}"], [[0.8, 0.2], [0.4, 0.6]]) if t else ([], [0.5, 0.5])
            d.add_chance(*sky, ["dry", "wet"], *chain)
        for i, rate in enumerate(machines):
            state, noise, act = (f"{kind}{i}_{t}" for kind in ("State", "Noise", "Act"))
            if t:
                before = [f"State{i}_{t - 1}", f"Act{i}_{t - 1}"]
                table = [moves, moves @ WEAR] if weather else moves
                d.add_chance(state, ["good", "worn"], [f"Sky{t - 1}"] * weather + before, table)
                d.add_chance(noise, ["low", "high"], [state, before[1]], sights)
            else:
                d.add_chance(state, ["good", "worn"], table=[0.7, 0.3])
            d.add_decision(act, ["run", "inspect", "renew"], sky * (i == 0) + [noise] * (t > 0))
            d.add_utility(f"Pay{i}_{t}", [state, act], [[rate, rate - 1, -4], [-3, -4, -4]])
    return d


def _random_fleet(seed):
    """Two or three processes in a world that may be hidden or seen late. Some arcs cross over."""
    rng = np.random.default_rng([4, seed])
    maker, count = diagrams._Maker(rng), 2 + (seed % 4 == 0)
    world, pasts = [], [[] for _ in range(count)]

    def some(names, chance):
        return [names[rng.integers(len(names))]] if names and rng.random() < chance else []

    def foreign():
        return some([name for past in pasts for name in past], 0.03)

    for t in range(2):
        for name in [f"W{t}", f"V{t}"][: rng.choice(3, p=[0.25, 0.6, 0.15])]:
            maker.add("chance", name, some(world, 0.8), size=2)
            world.append(name)
        for i in rng.permutation(count):
            past = pasts[i]
            if t and i == 2:
                continue
            seen = some(world, 0.5) + world[-1:] * (rng.random() < 0.5) + foreign()
            if t or rng.random() < 0.3:
                maker.add("chance", f"O{i}{t}", past[-2:] + some(world, 0.4) + foreign(), size=2)
                seen.append(f"O{i}{t}")
            if not t and rng.random() < 0.7:
                maker.add("chance", f"S{i}", some(world, 0.3), size=2)
                past.append(f"S{i}")
            maker.add("decision", f"D{i}{t}", seen, size=2)
            maker.add("utility", f"U{i}{t}", [f"D{i}{t}", *past[:1], *some(world, 0.6), *foreign()])
            past.append(f"D{i}{t}")
    return maker.diagram()


def case(seed):
    """A diagram with the keyword arguments to solve it by. One in five has any arcs at all."""
    rng = np.random.default_rng([5, seed])
    d = _random_fleet(seed) if seed % 5 else diagrams.unstaged(seed)
    return d, {
        "evidence": diagrams.random_evidence(rng, d) if rng.random() < 0.35 else None,
        "order": diagrams.random_order(rng, d) if rng.random() < 0.35 else None,
    }


def plan_in_parts(d, method="graph", evidence=None, order=None):
    """A plan that solves each part by `method`, or None if there are no parts.

    Left to itself, the join tree would solve a small diagram whole.
    """
    plan = idsolve.plan(d, order=order)
    portfolio = plan._solver(frozenset(evidence or ())).portfolio
    *others, parts = portfolio.entries
    parts.method._entries_for = PERFECT_RECALL[method]
    portfolio.entries = [
        parts._replace(is_late=False),
        *[entry for entry in others if entry.method.last_resort],
    ]
    return plan if parts.method.applies() else None


def planned(seeds):
    """(diagram, plan, the oracle's keyword arguments) for the cases that split."""
    for seed in seeds:
        print("seed", seed)
        d, options = case(seed)
        if plan := plan_in_parts(d, ["graph", "exhaustive", "auto"][seed % 3], **options):
            yield d, plan, options


def solved(seeds):
    """As `policies.solved`, with policies in parts."""
    for d, plan, options in planned(seeds):
        with contextlib.suppress(idsolve.ModelError):
            yield d, plan.solve(evidence=options["evidence"]), options | {"recall": "perfect"}
