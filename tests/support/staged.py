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
