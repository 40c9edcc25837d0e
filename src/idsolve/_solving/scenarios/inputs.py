"""The arrays of a batch as the caller gave them. Only their shapes are looked at here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import ModelError
from idsolve._model.case import check_evidence, check_tables
from idsolve._model.diagram import InfluenceDiagram, find_node
from idsolve._model.frames import as_mapping, is_pandas, named_columns, states_of
from idsolve._model.labelled import check_same_rows
from idsolve._model.node import Node
from idsolve._model.tables import axes_of, stacked

Given = Mapping[str, object] | None  # By node, as the caller passed it.
Labels = Sequence[object] | NDArray[Any]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Unchecked tables and labels, each with a leading axis of `count`. The first is number `start`."""

    count: int
    tables: Mapping[str, NDArray[Any]]
    evidence: Mapping[str, Labels]
    start: int = 0

    @property
    def bytes_each(self) -> int:
        """The size of one scenario once it is checked."""
        return 8 * (sum([table[:1].size for table in self.tables.values()]) + len(self.evidence))

    def between(self, first: int, last: int) -> Scenarios:
        last = min(last, self.count)
        tables = {name: table[first:last] for name, table in self.tables.items()}
        evidence = {name: labels[first:last] for name, labels in self.evidence.items()}
        return Scenarios(last - first, tables, evidence, self.start + first)

    def copy(self) -> Scenarios:
        tables = {name: table.copy() for name, table in self.tables.items()}
        evidence = {n: s.copy() if isinstance(s, np.ndarray) else list(s) for n, s in self.evidence.items()}
        return Scenarios(self.count, tables, evidence, self.start)


def read_scenarios(
    diagram: InfluenceDiagram, tables: Given, evidence: Any
) -> tuple[Scenarios, dict[str, int]]:
    """The scenarios, and the evidence that all of them share."""
    if not isinstance(tables, Mapping):
        check_tables(diagram, tables)
    if is_pandas(evidence):
        spread = named_columns if np.ndim(evidence) == 2 else as_mapping
        evidence = spread(evidence, diagram.nodes)
    if not isinstance(evidence, Mapping):
        check_evidence(diagram, evidence)
    stacks = {name: _stack(diagram, name, given) for name, given in (tables or {}).items()}
    columns, shared = {}, {}
    for name, given in (evidence or {}).items():
        node = find_node(diagram.nodes, name)
        labels = _labels(node, given)
        if labels is None or node.kind == "utility":
            shared[name] = given
        else:
            columns[name] = labels
    states = check_evidence(diagram, shared)
    count, inputs = _count(stacks, columns), _described(tables or {}, evidence or {})
    check_same_rows({what: given for what, given in inputs.items() if is_pandas(given)})
    return Scenarios(count, stacks, columns), states


def _described(tables: Mapping[str, Any], evidence: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs under the words that messages use for them."""
    described = {f"the tables of {name!r}": given for name, given in tables.items()}
    return described | {f"the evidence on {name!r}": given for name, given in evidence.items()}


def _stack(diagram: InfluenceDiagram, name: str, given: object) -> NDArray[Any]:
    node = find_node(diagram.nodes, name)
    if node.kind == "decision":
        check_tables(diagram, {name: given})
    axes = axes_of(node, [diagram[parent] for parent in node.parents])
    shape = tuple(len(axis.states) for axis in axes)
    needs = (
        f"A batch needs shape ({', '.join(['n', *map(str, shape)])}{'' if shape else ','}), "
        f"with the axes {', '.join(['scenario', *(axis.name for axis in axes)])}."
    )
    given = stacked(given, name, axes)
    try:
        array = np.asarray(given)
        if array.dtype.kind in "OUS":
            array = array.astype(np.float64)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"The tables of {name!r} are not a regular array of numbers. {needs}") from None
    if np.ma.is_masked(given):
        raise ModelError(f"The tables of {name!r} have masked entries. Fill them, or drop those scenarios.")
    if array.shape == (0,):
        return array.reshape((0, *shape))
    if array.ndim == 0 or array.shape[1:] != shape:
        hint = " To use one table throughout, repeat it with numpy.broadcast_to." * (array.shape == shape)
        raise ModelError(f"The tables of {name!r} have shape {array.shape}. {needs}{hint}")
    return array


def _labels(node: Node, given: Any) -> Labels | None:
    """One label per scenario, or None if `given` is a single label."""
    if isinstance(given, list | tuple | range):
        return given
    if is_pandas(given) and given.ndim == 1:
        return states_of(given, node)
    if not hasattr(given, "__array__") or np.ndim(array := np.asarray(given)) == 0:
        return None
    if array.ndim > 1:
        raise ModelError(
            f"The evidence on {node.name!r} has shape {array.shape}. Give one state per scenario."
        )
    return given.tolist() if isinstance(given, np.ma.MaskedArray) else array  # Masked entries become None.


def _count(tables: Mapping[str, NDArray[Any]], evidence: Mapping[str, Labels]) -> int:
    counts = {len(given): what for what, given in _described(tables, evidence).items()}
    if not counts:
        raise ModelError(
            "Nothing varies in this batch. Give `tables` with a leading scenario axis, or `evidence` "
            "with a list of states."
        )
    if len(counts) > 1:
        found = " but ".join(f"{count} in {what}" for count, what in list(counts.items())[:2])
        raise ModelError(f"The numbers of scenarios differ: {found}. Give each the same number.")
    return next(iter(counts))
