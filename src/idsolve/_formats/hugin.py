"""Hugin's NET language."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from idsolve._errors import FormatError, warn
from idsolve._formats.draft import Draft, Options
from idsolve._formats.hugin_syntax import Block, parse_blocks
from idsolve._formats.markup import legal_text
from idsolve._formats.numerals import spell
from idsolve._formats.places import at_line, quote
from idsolve._formats.portable import portable_nodes, positions, renamed
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Floats, Kind, Node
from idsolve._model.origin import Origin

_KINDS: dict[str, Kind] = {
    "node": "chance",
    "discrete node": "chance",
    "decision": "decision",
    "discrete decision": "decision",
    "utility": "utility",
}
_REFUSALS = {
    "continuous": "Continuous nodes are not supported. Discretise it.",
    "function": "Function nodes are not supported. Remove it, or make it a chance node with a table.",
    "instance": "Instances of other classes are not supported. Save the network as a flat domain.",
    "temporal": "Temporal clones are not supported. Save the network unrolled.",
}
_KEYWORDS = {"net", "class", "node", "discrete", "decision", "utility", "potential", *_REFUSALS}


def read(text: str, options: Options) -> InfluenceDiagram:
    blocks, draft = parse_blocks(text), Draft(options.rescale)
    potentials = [block for block in blocks if block.heading[0] == "potential"]
    networks = [block for block in blocks if block.heading[0] in ("net", "class")]
    for block in blocks:
        if block.heading[0] not in ("potential", "net", "class"):
            with at_line(block.line):
                _declare(draft, block)
    if len(networks) > 1:
        with at_line(networks[1].line):
            raise FormatError("A second network starts here. Save each in a file of its own.")
    defined: set[str] = set()
    for block in potentials:
        with at_line(block.line):
            _define(draft, block, defined)
    titles = [title for block in networks for title in (*block.items("name"), *block.heading[1:])]
    return draft.build(titles[0] if titles else "", Origin("NET"))


def _declare(draft: Draft, block: Block) -> None:
    *prefix, name = block.heading
    for word in prefix[:2]:
        if word in _REFUSALS:
            raise FormatError(f"{quote(' '.join(block.heading))}: {_REFUSALS[word]}")
    if " ".join(prefix) not in _KINDS:
        raise FormatError(
            f"{quote(' '.join(block.heading))} is not supported. Use node, decision, utility or potential."
        )
    draft.declare(name, _KINDS[" ".join(prefix)], _states(block), block.line)


def _states(block: Block) -> list[str]:
    """Numbered and interval nodes leave their labels empty, and others may."""
    labels, values = block.items("states"), block.items("state_values")
    if block.items("subtype") == ["interval"]:
        values = [f"{low} - {high}" for low, high in zip(values, values[1:], strict=False)]
    elif block.items("subtype") == ["boolean"]:
        values = ["false", "true"]
    labels = labels or [""] * len(values)
    if len(values) != len(labels):
        values = [str(position) for position in range(len(labels))]
    return [label or value for label, value in zip(labels, values, strict=True)]


def _define(draft: Draft, block: Block, defined: set[str]) -> None:
    scope = block.heading[2:-1]
    if block.heading[1:2] + block.heading[-1:] != ["(", ")"] or not scope or scope[1:2] not in ([], ["|"]):
        raise FormatError(
            f"{quote(' '.join(block.heading))} is not supported. Use (X) or (X | A B), for one node X."
        )
    node = draft.find(scope[0])
    if node.name in defined:
        raise FormatError(f"{node.name!r} has two potentials. Remove one.")
    defined.add(node.name)
    draft.define(node.name, scope[2:], _table(draft, block, node, scope[2:]))


def _table(draft: Draft, block: Block, node: Node, parents: Sequence[str]) -> Floats | None:
    numbers = block.numbers("data") if "data" in block.values else None
    if node.kind == "decision":
        if block.items("model_data") or (numbers is not None and numbers.size and np.ptp(numbers)):
            warn(f"line {block.line}: The policy stored for {node.name!r} was ignored.")
        return None
    if block.items("model_data"):  # Any data beside the expressions may be older than they are.
        raise FormatError(
            f"The table of {node.name!r} is given by expressions (model_data), which are not supported. "
            "In Hugin, generate the table and switch it to manual."
        )
    if numbers is not None:
        return numbers
    shape = draft.shape(node.name, parents)
    draft.reserve(node.name, math.prod(shape))
    meaning = "uniform" if node.kind == "chance" else "zero"
    warn(f"line {block.line}: The potential of {node.name!r} has no data, and was taken as {meaning}.")
    return np.full(shape, 1 / shape[-1] if node.kind == "chance" else 0.0)


def write(diagram: InfluenceDiagram, no_forgetting: bool) -> str:
    """Names that are not identifiers stay as labels."""
    named = portable_nodes(diagram, no_forgetting, "Hugin")
    nodes = renamed(named, "Hugin", _identifier, _string)
    lines = ["net", "{", "    node_size = (100 40);"]
    lines += [f'    name = "{_string(diagram.name)}";', "}"] if diagram.name else ["}"]
    places = positions(nodes)
    top = max((row for _, row in places), default=0)  # Hugin's y axis points up.
    for node, original, (column, row) in zip(nodes, named, places, strict=True):
        lines += ["", f"{'node' if node.kind == 'chance' else node.kind} {node.name}", "{"]
        lines += [f'    label = "{_string(original.name)}";']
        lines += [f"    position = ({160 * column} {90 * (top - row)});"]
        if node.states:
            lines += ["    states = (" + " ".join(f'"{state}"' for state in node.states) + ");"]
        lines += ["}"]
    for node in nodes:
        scope = f"{node.name} | {' '.join(node.parents)}" if node.parents else node.name
        data = [] if node.table is None else ["    data = " + "\n        ".join(_rows(node.table)) + ";"]
        lines += ["", f"potential ({scope})", "{", *data, "}"]
    return "\n".join([*lines, ""])


def _rows(table: Floats) -> Iterator[str]:
    """The rows of a table, with a pair of brackets around each axis."""
    if table.ndim <= 1:
        yield f"( {spell(table)} )"
        return
    rows = [row for part in table for row in _rows(part)]
    rows[0] = "(" + rows[0]
    rows[-1] += ")"
    yield from rows


def _identifier(text: str) -> str:
    """An identifier as in C."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9_]", "_", bare)
    return f"x{word}" if not word or word[0].isdigit() or word in _KEYWORDS else word


def _string(text: str) -> str:
    """Text that needs no escapes, which not every reader of the language knows."""
    return legal_text(text).replace('"', "'").replace("\\", "/")
