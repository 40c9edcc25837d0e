"""pyAgrum's JSON (.jgum), for influence diagrams and Bayesian networks."""

from typing import Any

import numpy as np

from idsolve._errors import FormatError
from idsolve._formats import limits
from idsolve._formats.draft import Draft, Options
from idsolve._formats.fast_syntax import parse_variable
from idsolve._formats.places import quote
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Floats, Kind
from idsolve._model.origin import Origin

_VARIABLES: dict[str, dict[str, Kind]] = {
    "ID": {"chance": "chance", "decision": "decision", "utility": "utility"},
    "BN": {"nodes": "chance"},
}
_TABLES = {"cpt": "chance", "reward": "utility"}


def is_jgum(data: object) -> bool:
    """Our own JSON has "parents" only inside a node."""
    return isinstance(data, dict) and (
        "GumJsonVersion" in data or ("parents" in data and not data.keys().isdisjoint(("chance", "cpt")))
    )


def read(data: dict[str, Any], options: Options) -> InfluenceDiagram:
    draft, sections = Draft(options.rescale), _variable_sections(data)
    if "parents" not in data:
        raise FormatError('There is no "parents". Add it, with a list of names for each node.')
    arcs, states = _mapping(data, "parents"), 0
    for section, kind in sections.items():
        for variable in _strings(data.get(section), f'"{section}"'):
            name, labels = parse_variable(variable, arcs)
            states += len(labels)
            limits.check_limit("states", states, limits.MOST_STATES)
            draft.declare(name, kind, labels)
    parents = {name: _strings(given, f'The "parents" of {name!r}') for name, given in arcs.items()}
    for name in parents:
        draft.define(name, parents[name])
    for section, owner in _TABLES.items():
        for name, given in _mapping(data, section).items():
            node = draft.find(name)
            if node.kind != owner:
                raise FormatError(
                    f'{name!r} is a {node.kind} node, and cannot have a "{section}". Remove it.'
                )
            draft.define(name, node.parents, draft.first_fastest(name, node.parents, _numbers(given, name)))
    title = _mapping(data, "properties").get("name")
    return draft.build(title if isinstance(title, str) else "", Origin("JGUM"))


def _variable_sections(data: dict[str, Any]) -> dict[str, Kind]:
    version = str(data.get("GumJsonVersion", "1.0"))
    if version.partition(".")[0] != "1":
        raise FormatError(
            f"Version {quote(version)} of pyAgrum's JSON is not supported. Save the model as BIFXML."
        )
    kind = str(data.get("type", "BN" if "nodes" in data else "ID"))
    if kind not in _VARIABLES:
        raise FormatError(
            f"This is a pyAgrum model of type {quote(kind)}. Only influence diagrams (ID) and Bayesian "
            "networks (BN) can be read."
        )
    return _VARIABLES[kind]


def _mapping(data: dict[str, Any], section: str) -> dict[str, Any]:
    """Some versions of pyAgrum leave out what is empty, or write null for it."""
    given = data.get(section)
    if given is not None and not isinstance(given, dict):
        raise FormatError(f'"{section}" must be an object, with names as its keys.')
    return given or {}


def _strings(given: object, subject: str) -> list[str]:
    if given is None:
        return []
    if not isinstance(given, list) or not all(isinstance(item, str) for item in given):
        raise FormatError(f"{subject} must be a list of strings.")
    return given


def _numbers(given: object, name: str) -> Floats:
    if isinstance(given, list) and None in given:
        raise FormatError(
            f"The table of {name!r} has a null, which pyAgrum writes for infinity and NaN. Give a finite "
            "number in its place."
        )
    if not isinstance(given, list) or not set(map(type, given)) <= {int, float}:
        raise FormatError(f"The table of {name!r} must be one flat list of numbers, without quotes.")
    try:
        return np.array(given, np.float64)
    except OverflowError:
        raise FormatError(f"The table of {name!r} has a number beyond 1e308. Use a larger unit.") from None
