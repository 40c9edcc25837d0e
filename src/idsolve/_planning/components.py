"""Connected components, of things that are linked by appearing in a group together."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from idsolve._model.support import causal_order

_V = TypeVar("_V", bound=Hashable)


def components(groups: Iterable[Sequence[_V]]) -> dict[_V, _V]:
    """Names the component of each member of a group, by the member of it that appears first."""
    links: dict[_V, list[_V]] = {}
    for group in groups:
        for member in group:
            links.setdefault(member, [])
        for one, other in itertools.pairwise(group):
            links[one].append(other)
            links[other].append(one)
    found: dict[_V, _V] = {}
    visited: set[_V] = set()
    for first in links:
        if first not in visited:
            found |= dict.fromkeys(causal_order([first], links.get, visited), first)
    return found
