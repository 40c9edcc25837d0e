"""Which utilities a decision can affect, and how large their entries are.

The stakes of a policy are its expected absolute utility. Rounding errors are measured against them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from idsolve._model.diagram import InfluenceDiagram, topological_order
from idsolve._model.node import Floats
from idsolve._tolerances import EPSILON, MOST_ROUNDING

_Table = TypeVar("_Table")

_FEW_ENTRIES = 64  # Python finds the extremes of so few numbers sooner than NumPy starts.


def utility_names(diagram: InfluenceDiagram) -> list[str]:
    return [name for name, node in diagram.nodes.items() if node.kind == "utility"]


def affected_utilities(
    diagram: InfluenceDiagram, evidence: Container[str], by: str | None = None
) -> list[str]:
    """The utilities that descend from a decision that the evidence leaves open, or just from `by`."""
    nodes, below = diagram.nodes, set[str]()
    for name in topological_order(diagram):
        node = nodes[name]
        if name in evidence or len(node.states) == 1:
            continue
        if (node.kind == "decision" and by in (None, name)) or not below.isdisjoint(node.parents):
            below.add(name)
    return [name for name in utility_names(diagram) if name in below]


def extremes(table: Floats) -> tuple[float, float]:
    if table.size > _FEW_ENTRIES:
        return float(table.min()), float(table.max())
    entries = table.ravel().tolist()
    return min(entries), max(entries)


def sure_part(table: Floats) -> float:
    """What the utility gives whatever happens: the entry nearest zero if all have one sign, or else 0."""
    low, high = extremes(table)
    return min(max(low, 0.0), high)


def smallest_entry(tables: Iterable[Floats]) -> float:
    """The smallest size of an entry that is not zero; infinite if there is none."""
    distinct = {id(table): table for table in tables}.values()
    return min([float(np.abs(t).min(initial=math.inf, where=t != 0)) for t in distinct], default=math.inf)


def swamps(large: float, small: float) -> bool:
    """Whether a sum that holds `large` is rounded too coarsely for utilities of the size `small`."""
    return EPSILON * large > MOST_ROUNDING * small


def transformed(tables: Mapping[str, _Table], change: Callable[[_Table], Floats]) -> dict[str, Floats]:
    """Each table changed. Stages that share a table go on sharing it."""
    distinct = {id(table): table for table in tables.values()}
    changed = {key: np.asarray(change(table)) for key, table in distinct.items()}
    return {name: changed[id(table)] for name, table in tables.items()}


def inflated(tables: Mapping[str, Floats], share: float) -> dict[str, Floats]:
    """Each entry raised by a share of its size. That raises a policy's value by that share of its stakes."""
    return transformed(tables, lambda table: table + share * np.abs(table))


class Magnitudes(NamedTuple):
    """Sums over utility tables of each one's lowest entry, greatest gain, greatest loss and greatest size."""

    lowest: float = 0.0
    gains: float = 0.0
    losses: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, tables: Iterable[Floats], start: Magnitudes | None = None) -> Magnitudes:
        lowest, gains, losses, largest = start or cls()
        known: dict[int, tuple[float, float]] = {}  # Stages often share a table.
        for table in list(tables):
            low, high = known[id(table)] = known.get(id(table)) or extremes(table)
            lowest, largest = lowest + low, largest + max(high, -low)
            gains, losses = gains + max(high, 0.0), losses + max(-low, 0.0)
        return cls(lowest, gains, losses, largest)

    @property
    def cancelling(self) -> float:
        """The most by which a policy's stakes exceed the size of its value: gains that losses cancel."""
        return 2 * min(self.gains, self.losses)
