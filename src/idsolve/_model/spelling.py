"""Finding the state that a label stands for, once a file or a data frame has changed its type."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

import numpy as np

from idsolve._model.node import Label, Node

Finder = Callable[[object], int | None]

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]{1,3})?")


def state_finder(node: Node) -> Finder:
    """A function from a label to the position of its state, or None.

    It finds all that `Node.index` does. In addition, 1.0 finds "1" or "01", and "TRUE" finds True. A text
    finds another text only if they are equal, since "1.10" need not mean "1.1".
    """
    return _finder(node.states, tuple(map(type, node.states)))


def as_declared(node: Node, label: object) -> object:
    """The state that the label stands for. If there is none, the label, for the usual checks to report."""
    position = state_finder(node)(label)
    return label if position is None else node.states[position]


def is_position(decision: Node, cell: object) -> bool:
    """In a table of actions, a whole number is a position unless the actions could be numbers."""
    return (
        type(cell) is int
        and 0 <= cell < len(decision.states)
        and all(isinstance(s, str) and not s.lstrip("-").isdecimal() for s in decision.states)
    )


@lru_cache(maxsize=256)
def _finder(states: tuple[Label, ...], _types: tuple[type, ...]) -> Finder:
    """The types are part of the cache's key, since 1, 1.0 and True are equal."""
    known = {key: position for position, state in enumerate(states) for key in (state, str(state))}
    meanings: dict[tuple[bool, object], int | None] = {}
    for position, state in enumerate(states):
        key = isinstance(state, str), _meaning(state)
        meanings[key] = None if key in meanings or key[1] is None else position

    def find(label: object) -> int | None:
        label = label.item() if isinstance(label, np.generic) else label
        if not isinstance(label, Label):
            return None if label is None else known.get(str(label))
        position = known.get(label, known.get(str(label)))
        return meanings.get((not isinstance(label, str), _meaning(label))) if position is None else position

    return find


def _meaning(label: Label) -> object:
    """The number that a label stands for, or "true" or "false", or else None."""
    text = str(label).strip().lower()
    if _NUMBER.fullmatch(text):
        return Decimal(text)
    return text if text in ("true", "false") else None
