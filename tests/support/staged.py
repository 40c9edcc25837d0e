"""Fully observed problems over many stages, whose best policies repeat."""

import numpy as np

import idsolve


def shop(weeks, fees=(6,), levels=10, label=int):
    """A product for each fee that an order costs. Every order sees the stock of all of them."""
    stock, order, demand = np.ogrid[:levels, :levels, :6]
    left = np.clip(stock + order - demand, 0, levels - 1)
    d, amounts = idsolve.InfluenceDiagram(), [label(i) for i in range(levels)]
    products = "ABC"[: len(fees)]
    for p in products:
        d.add_chance(f"stock{p}0", amounts, table=np.eye(levels)[0])
    for t in range(weeks):
        for p, fee in zip(products, fees, strict=True):
            week = [f"stock{p}{t}", f"order{p}{t}", f"demand{p}{t}"]
            d.add_decision(week[1], amounts, [f"stock{q}{t}" for q in products])
            d.add_chance(week[2], range(6), table=np.full(6, 1 / 6))
            profit = 6 * np.minimum(stock + order, demand) - 2 * order - fee * (order > 0) - 0.31 * left
            d.add_utility(f"profit{p}{t}", week, profit - 100 * (stock + order >= levels))
            d.add_chance(f"stock{p}{t + 1}", amounts, week, np.eye(levels)[left])
    return d


def machine(stages, prices):
    """Keep a machine that wears, or replace it at a price that goes round `prices`."""
    wear, d = np.arange(8), idsolve.InfluenceDiagram()
    moves = np.stack([np.eye(8)[np.minimum(wear[:, None] + [0, 1, 2], 7)].mean(axis=1)] * 2, axis=1)
    moves[:, 1] = moves[0, 0]
    d.add_chance("wear0", range(8), table=np.eye(8)[0])
    for t in range(stages):
        now = [f"wear{t}", f"act{t}"]
        d.add_decision(now[1], ["keep", "replace"], now[:1])
        d.add_utility(f"cost{t}", now, np.stack([-(wear**1.5), np.full(8, -prices[t % len(prices)])], axis=1))
        d.add_chance(f"wear{t + 1}", range(8), now, moves)
    return d


def any_arcs(seed, stages):
    """A hidden state over equal stages, in which each arc and each extra node may or may not exist."""
    rng, d = np.random.default_rng(seed), idsolve.InfluenceDiagram()
    has = dict(zip(_EXTRAS, rng.random(len(_EXTRAS)) < 0.35, strict=True))
    sizes = {"state": rng.integers(2, 4), "act": rng.integers(2, 4), "reading": rng.integers(2, 4)}
    kept, tables = {}, {}

    def some(kind, parents):
        """The same arcs at every stage."""
        chosen = kept.setdefault(kind, rng.random(len(parents)) < 0.6)
        return [name for name, wanted in zip(parents, chosen, strict=True) if wanted and name in d]

    def table(kind, parents, make):
        shape = [len(d[name].states) for name in parents]
        return tables.setdefault((kind, *(name.rstrip("0123456789") for name in parents)), make(shape))

    def chance(kind, t, parents):
        def rows(shape):
            size = sizes.get(kind, 2)
            weights = rng.dirichlet(np.ones(size), shape) * (rng.random((*shape, size)) > 0.4 * has["zeros"])
            weights += np.eye(size)[rng.integers(size, size=shape)] * ~weights.any(axis=-1, keepdims=True)
            return weights / weights.sum(axis=-1, keepdims=True)

        d.add_chance(f"{kind}{t}", range(sizes.get(kind, 2)), parents, table(kind, parents, rows))

    chance("state", 0, [])
    for t in range(stages):
        state, act, before = f"state{t}", f"act{t}", [f"act{t - 1}", f"state{t - 1}"]
        seen = [f"reading{t}"]
        chance("reading", t, [state, *some("reading", before)])
        if has["second reading"]:
            chance("alarm", t, some("alarm", [state, seen[0], before[0]]))
            seen.append(f"alarm{t}")
        if has["weather"]:
            chance("weather", t, some("weather", [f"weather{t - 1}", before[0]]))
            seen.append(f"weather{t}")
        actions = sizes["act"]
        allowed = table("allowed", seen, lambda shape, n=actions: rng.random((*shape, n)) < 0.7)
        d.add_decision(
            act, range(actions), seen, allowed | (np.arange(actions) == 1) if has["allowed"] else None
        )
        if has["second decision"]:
            d.add_decision(f"tweak{t}", range(2), [act])
        others = [f"weather{t}", f"tweak{t}"]
        chance("state", t + 1, [state, *some("state", [act, *others])])
        earns = [state, act, *some("reward", [f"state{t + 1}", seen[0], *others])]
        worth = table("reward", earns, lambda shape: rng.integers(-9, 10, shape))
        d.add_utility(f"reward{t}", earns, worth * (0.9**t if has["discount"] else 1))
    return d


_EXTRAS = ("zeros", "second reading", "weather", "allowed", "second decision", "discount")
