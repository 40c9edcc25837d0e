"""OpenMarkov's ProbModelXML, versions 0.2 to 1.0."""

import math

from idsolve._errors import FormatError, warn
from idsolve._formats.combining import total_weights
from idsolve._formats.draft import IS_LIMID, Draft, Options
from idsolve._formats.markup import Element
from idsolve._formats.numerals import parse_number
from idsolve._formats.pgmx_potentials import Potential, name_of, scope_of, type_of
from idsolve._formats.places import at_line, error_at, quote
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Kind, listing, suggest
from idsolve._model.origin import Origin, Weight

_ROLES: dict[str, Kind] = {"chance": "chance", "decision": "decision", "utility": "utility"}
_NETWORKS = ("InfluenceDiagram", "LIMID", "BayesianNetwork")
_UNNAMED = "---"  # What OpenMarkov writes for a criterion or a unit that was not given.


def read(root: Element, options: Options) -> InfluenceDiagram:
    network, draft = _network(root), Draft(options.rescale)
    for variable in network.all("variables", "variable"):
        with at_line(variable.line):
            _declare(draft, variable)
    links = _links(draft, network)
    potentials = _potentials(draft, network)
    sums = {
        name: _terms(draft, name, potential, links[name])
        for name, potential in potentials.items()
        if type_of(potential) == "sum" and draft.nodes[name].kind == "utility"
    }
    counts = total_weights(sums)
    weights = {
        name: scale._replace(factor=counts.get(name, 1.0) * scale.factor)
        for name, scale in _scales(root, network, draft, set(sums)).items()
    }
    for name, node in draft.nodes.items():
        if node.kind == "decision":
            draft.define(name, list(links[name]))
        elif name in potentials and name not in sums:
            with at_line(potentials[name].line):
                parents = list(dict.fromkeys([*scope_of(potentials[name])[1:], *links[name]]))
                table = Potential(draft, name, parents, potentials[name]).table()
                draft.define(name, parents, weights.get(name, Weight(1.0)).factor * table + 0.0)
    for name in sums:
        del draft.nodes[name]
    if root.all("evidence", "evidencecase", "finding"):
        warn("The evidence cases stored in the file were ignored. Give evidence when solving.")
    if root.all("policies", "potential"):
        warn("The policies stored in the file were ignored.")
    return draft.build(origin=Origin("PGMX", weights))


def _network(root: Element) -> Element:
    version = root.attributes.get("formatversion", "0")
    if version.partition(".")[0].strip() not in ("0", "1"):
        raise error_at(
            root.line, f"Version {quote(version)} of ProbModelXML is not supported. Save it as 0.2 or 1.0."
        )
    network = root.one("probnet")
    kind = network.attribute("type")
    if kind not in _NETWORKS or network.all("oopn"):
        kind = "object-oriented network" if kind in _NETWORKS else quote(kind)
        raise error_at(
            network.line, f"The network type {kind} is not supported. Use one of {listing(_NETWORKS)}."
        )
    if kind == "LIMID":
        warn(IS_LIMID)
    return network


def _declare(draft: Draft, variable: Element) -> None:
    name, role = name_of(variable), variable.attribute("role")
    if role not in _ROLES:
        raise FormatError(
            f"{name!r} has the role {quote(role)}, which is not supported. {suggest(role, _ROLES)}"
        )
    if role != "utility" and variable.attributes.get("type") == "numeric":
        raise FormatError(f"{name!r} is numeric, and continuous nodes are not supported. Discretise it.")
    if variable.all("alwaysobserved"):
        raise FormatError(f"{name!r} is always observed, which is not supported. Link it to a decision.")
    states = [state.attribute("name") for state in variable.all("states", "state")]
    draft.declare(name, _ROLES[role], states, variable.line)


def _links(draft: Draft, network: Element) -> dict[str, dict[str, None]]:
    """The parents of each node, without repeats."""
    parents: dict[str, dict[str, None]] = {name: {} for name in draft.nodes}
    for link in network.all("links", "link"):
        with at_line(link.line):
            ends = [draft.find(name_of(end)).name for end in link.all("variable")]
            if len(ends) != 2 or link.attributes.get("directed", "true").lower() not in ("true", "1"):
                raise FormatError(f"The link of {listing(ends)} must be directed, between two variables.")
            if link.all("potential") or link.all("revelationcondition"):
                raise FormatError(
                    f"The link from {ends[0]!r} to {ends[1]!r} has restrictions or revelation conditions, "
                    "which are not supported. Express them in the tables."
                )
            parents[ends[1]][ends[0]] = None
    return parents


def _potentials(draft: Draft, network: Element) -> dict[str, Element]:
    potentials: dict[str, Element] = {}
    for potential in network.all("potentials", "potential"):
        with at_line(potential.line):
            scope = scope_of(potential)
            if not scope or potential.attributes.get("role") == "jointProbability":
                raise FormatError("A potential must be that of one variable, which it lists first.")
            node = draft.find(scope[0])
            if node.name in potentials:
                raise FormatError(f"{node.name!r} has two potentials. Remove one.")
            if node.kind != "decision":
                potentials[node.name] = potential
            elif type_of(potential) != "uniform":
                warn(f"line {potential.line}: The policy stored for {node.name!r} was ignored.")
    return potentials


def _terms(draft: Draft, name: str, potential: Element, links: dict[str, None]) -> list[tuple[str, float]]:
    terms = dict.fromkeys(scope_of(potential)[1:] or links)
    with at_line(potential.line):
        for term in terms:
            if draft.find(term, name).kind != "utility":
                raise FormatError(f"The sum {name!r} has the term {term!r}. Only utilities can be added up.")
    return [(term, 1.0) for term in terms]


def _scales(root: Element, network: Element, draft: Draft, sums: set[str]) -> dict[str, Weight]:
    """What a unit of each utility is worth. A utility that names no criterion has the first."""
    declared = {
        criterion.attribute("name"): _named(criterion.attributes.get("unit", ""))
        for criterion in network.all("decisioncriteria", "criterion")
    }
    criteria, units = {}, {}
    for variable in network.all("variables", "variable"):
        if draft.nodes[name := name_of(variable)].kind == "utility" and name not in sums:
            own = [criterion.attribute("name") for criterion in variable.all("criterion")]
            criteria[name] = next(iter(own or declared), "")
            own_unit = "".join(unit.text for unit in variable.all("unit")[:1])
            units[name] = declared.get(criteria[name]) or _named(own_unit)
    given = {}
    for scale in root.all("inferenceoptions", "multicriteriaoptions", "unicriterion", "scales", "scale"):
        with at_line(scale.line):
            given[scale.attribute("criterion")] = value = parse_number(scale.attribute("value"))
            if not math.isfinite(value):
                raise FormatError(f"A scale is {value}. Give a finite number.")
    used = dict.fromkeys(criteria.values())
    if len(used) + len(given) > 1 and (
        missing := [criterion for criterion in used if criterion not in given]
    ):
        warn(f"There is no unicriterion scale for the criteria {listing(missing)}, so 1 was used.")
    analyses = root.all("inferenceoptions", "multicriteriaoptions", "selectedanalysistype")
    if any(analysis.text != "UNICRITERION" for analysis in analyses):
        warn("The file asks for a cost-effectiveness analysis. Its unicriterion scales were used instead.")
    return {
        name: Weight(given.get(criterion, 1.0), _named(criterion), units[name])
        for name, criterion in criteria.items()
    }


def _named(text: str) -> str:
    return "" if text == _UNNAMED else " ".join(text.split())
