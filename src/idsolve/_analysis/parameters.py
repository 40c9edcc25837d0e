"""Parameters of a sensitivity analysis: finding them in a diagram's tables, and changing them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from idsolve._errors import ModelError
from idsolve._model.diagram import InfluenceDiagram, find_node
from idsolve._model.node import Floats, Label, Node, describe_row
from idsolve._model.tables import axes_of

Parameter = str | tuple[Label, ...]  # A node's name, then labels for the leading axes of its table.


@dataclass(frozen=True, eq=False)
class TablePart:
    """The part of a table that a parameter names: one entry, a row, or all of it."""

    node: Node
    axes: list[Node]
    index: tuple[int, ...]

    @classmethod
    def of(cls, diagram: InfluenceDiagram, parameter: Parameter) -> TablePart:
        name, *labels = parameter if isinstance(parameter, tuple | list) and parameter else (parameter,)
        node = find_node(diagram.nodes, name)
        if node.kind == "decision":
            raise ModelError(f"{name!r} is a decision and has no numbers. Name a chance or a utility node.")
        target = cls(node, axes_of(node, [diagram[parent] for parent in node.parents]), ())
        if len(labels) > len(target.axes):
            raise target.not_one_number(parameter)
        return cls(node, target.axes, tuple([a.index(s) for a, s in zip(target.axes, labels, strict=False)]))

    @property
    def table(self) -> Floats:
        return np.asarray(self.node.table)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape[len(self.index) :]

    @property
    def value(self) -> float:
        return float(self.table[self.index])

    @property
    def parameter(self) -> tuple[Label, ...]:
        return (self.node.name, *[axis.states[i] for axis, i in zip(self.axes, self.index, strict=False)])

    @property
    def label(self) -> str:
        """For a single entry: `P(Result=open | Oil=dry, Test=yes)` or `Payoff(Oil=dry, Drill=yes)`."""
        if self.node.kind == "utility":
            return self.node.name + (f"({describe_row(self.axes, self.index)})" if self.axes else "")
        given = describe_row(self.axes[:-1], self.index)
        return f"P({describe_row(self.axes[-1:], self.index[-1:])}{' | ' + given if given else ''})"

    def not_one_number(self, parameter: Parameter) -> ModelError:
        example = (self.node.name, *[axis.states[0] for axis in self.axes])
        return ModelError(
            f"{parameter!r} does not name one number. After the node, give a state for each of "
            f"{', '.join(axis.name for axis in self.axes) or 'no axes'}, as in {example!r}."
        )

    def put(self, tables: Floats, values: Floats) -> None:
        """Write a value into each of the tables. The rest of a row of probabilities keeps its proportions."""
        if self.node.kind == "chance" and not self.shape:
            if len(self.node.states) == 1 or not ((values >= 0) & (values <= 1)).all():
                span = "is always 1" if len(self.node.states) == 1 else "must lie between 0 and 1"
                raise ModelError(f"{self.label} is a probability that {span}. Give other values.")
            rows = np.moveaxis(tables, 0, -2)[self.index[:-1]]
            others = np.arange(rows.shape[1]) != self.index[-1]
            rest = rows * others
            rest[~rest.any(axis=1)] = others
            rows[:] = rest / rest.sum(axis=1, keepdims=True) * (1 - values)[:, np.newaxis]
        np.moveaxis(tables, 0, len(self.index))[self.index] = values

    def copies(self, count: int) -> Floats:
        return np.repeat(self.table[np.newaxis], count, axis=0)


def varied_entries(node: Node) -> Floats:
    """How far a tornado moves each entry if `spread` is 1. Zeros and ones are taken as certain.

    In a row with just two possible states only the first is varied, since the second mirrors it.
    """
    table = np.asarray(node.table)
    if node.kind == "utility":
        return np.asarray(np.abs(table))
    seen = (table > 0).cumsum(axis=-1)
    return np.where((seen == 2) & (seen[..., -1:] == 2), 0.0, np.minimum(table, 1 - table))


def entries(diagram: InfluenceDiagram, node: Node) -> Iterator[tuple[TablePart, float]]:
    """Each entry that a tornado varies, with how far it moves if `spread` is 1."""
    axes, reach = TablePart.of(diagram, node.name).axes, varied_entries(node)
    for flat in np.flatnonzero(reach):
        yield TablePart(node, axes, tuple(map(int, np.unravel_index(flat, reach.shape)))), reach.item(flat)
