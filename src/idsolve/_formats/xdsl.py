"""Reading GeNIe's XDSL. Submodels are a matter of layout only: every node is listed under <nodes>."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from idsolve._errors import FormatError, warn
from idsolve._formats.combining import noisy_max, total_weights
from idsolve._formats.draft import Draft, Options
from idsolve._formats.markup import Element
from idsolve._formats.numerals import parse_count
from idsolve._formats.places import at_line, error_at
from idsolve._formats.xdsl_plates import Instance, unroll
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Floats, Kind
from idsolve._model.origin import Origin, Weight

_KINDS: dict[str, Kind] = {
    "cpt": "chance",
    "deterministic": "chance",
    "noisymax": "chance",
    "decision": "decision",
    "utility": "utility",
    "mau": "utility",
}


def read(root: Element, options: Options, first_fastest: bool) -> InfluenceDiagram:
    """GeNIe runs the last parent of a table fastest. `first_fastest` is for the files of pyAgrum."""
    elements = list(_nodes(root.one("nodes")))
    dynamic = root.optional("dynamic")
    if dynamic is not None:
        for element in dynamic.all("maux"):
            raise _expression_error(element)
        dynamic.refuse_others(*_KINDS)
    instances = unroll(elements, dynamic)
    draft = Draft(options.rescale)
    states = {element: _states(element) for element in elements}
    for name, declared, _, _ in instances:
        with at_line(declared.line):
            draft.declare(name, _KINDS[declared.tag], states[declared], declared.line)
    weights = total_weights({i.name: _terms(draft, i) for i in instances if i.definition.tag == "mau"})
    tables: dict[tuple[Element, float], Floats | None] = {}
    for instance in instances:
        key = instance.definition, weights.get(instance.name, 1.0)
        if instance.definition.tag != "mau":
            with at_line(instance.definition.line):
                if key not in tables:
                    tables[key] = _table(draft, instance, key[1], first_fastest)
                draft.define(instance.name, instance.parents, tables[key])
    for instance in instances:
        if instance.definition.tag == "mau":
            del draft.nodes[instance.name]
    _warn_of_extras(root)
    titles = [genie.attributes.get("name") for genie in root.all("extensions", "genie")]
    utilities = [name for name, node in draft.nodes.items() if node.kind == "utility"]
    origin = Origin("XDSL", {name: Weight(weights.get(name, 1.0)) for name in utilities})
    return draft.build(next(filter(None, titles), root.attributes.get("id", "")), origin)


def _nodes(container: Element) -> Iterator[Element]:
    for element in container.children:
        if element.tag in _KINDS:
            yield element
        elif element.tag == "maux":
            raise _expression_error(element)
        elif element.tag == "equation":
            raise error_at(
                element.line, f"{element} is not supported: equation nodes are continuous. Discretise it."
            )
        else:
            raise error_at(
                element.line,
                f"{element} is not supported. In GeNIe, change its type to a general chance node.",
            )


def _expression_error(element: Element) -> FormatError:
    """The remedy must keep the value whatever the expression is, which a weighted sum would not."""
    return error_at(
        element.line,
        f"{element} is defined by an expression. Non-additive utilities are not supported, and expressions "
        "are not read. Replace it and the utilities under it with one utility node that has all their "
        "parents, and enter the result of the expression in its table.",
    )


def _states(element: Element) -> list[str]:
    """The outcomes of a numeric node need no ids."""
    return [state.attributes.get("id") or f"State{i}" for i, state in enumerate(element.all("state"))]


def _warn_of_extras(root: Element) -> None:
    if root.all("cases", "case"):
        warn("The evidence cases stored in the file were ignored. Give evidence when solving.")
    if root.all("observationcost", "node"):
        warn("The observation costs, which GeNIe uses for diagnosis alone, were ignored.")


def _terms(draft: Draft, instance: Instance) -> list[tuple[str, float]]:
    name, _, mau, parents = instance
    if any(child.tag not in ("parents", "weights", "property") for child in mau.children):
        raise _expression_error(mau)
    with at_line(mau.line):
        for parent in parents:
            if draft.find(parent, name).kind != "utility":
                raise FormatError(
                    f"{mau} depends on {parent!r}, which is not a utility. Only fixed weights are "
                    "supported: move the dependence into the utility tables."
                )
        weights = mau.numbers("weights") if parents else np.empty(0)
        if weights.size != len(parents) or not np.isfinite(weights).all():
            raise FormatError(f"{mau} needs {len(parents)} finite weights, one for each parent.")
    return list(zip(parents, weights.tolist(), strict=True))


def _table(draft: Draft, instance: Instance, weight: float, first_fastest: bool) -> Floats | None:
    name, _, element, parents = instance
    if element.tag == "decision":
        return None
    if element.tag == "cpt":
        numbers = element.numbers("probabilities")
        return draft.first_fastest(name, parents, numbers) if first_fastest else numbers
    shape = draft.shape(name, parents)
    draft.reserve(name, math.prod(shape))
    if element.tag == "utility":
        return weight * draft.checked(name, parents, element.numbers("utilities")) + 0.0
    if element.tag == "noisymax":
        return _noisy_max(draft, name, parents, element)
    results, rows = element.one("resultingstates").text.split(), math.prod(shape[:-1])
    if len(results) != rows:
        raise FormatError(f"{element} has {len(results)} resulting states, but it needs {rows}.")
    positions = {state: position for position, state in enumerate(draft.nodes[name].states)}
    table = np.zeros((rows, shape[-1]))
    table[
        np.arange(rows), [positions[r] if r in positions else draft.nodes[name].index(r) for r in results]
    ] = 1
    return table


def _noisy_max(draft: Draft, name: str, parents: Sequence[str], element: Element) -> Floats:
    *sizes, width = draft.shape(name, parents)
    parameters = element.numbers("parameters")
    if parameters.size != (sum(sizes) + 1) * width:
        raise FormatError(
            f"{element} has {parameters.size} parameters, but it needs {(sum(sizes) + 1) * width}: a row "
            "for each state of each parent, and one for the leak."
        )
    rows = parameters.reshape(-1, width)
    strengths = [parse_count(word, "a strength") for word in element.words("strengths")]
    strengths = strengths or [state for size in sizes for state in range(size)]
    causes, start = [], 0
    for parent, size in zip(parents, sizes, strict=True):
        order = strengths[start : start + size]
        if sorted(order) != list(range(size)) or len(strengths) != sum(sizes):
            raise FormatError(f"The strengths of {element} must list the states of each parent once, from 0.")
        causes.append(draft.checked(name, [parent], rows[start + np.argsort(order)]))
        start += size
    return noisy_max(causes, draft.checked(name, [], rows[-1]))
