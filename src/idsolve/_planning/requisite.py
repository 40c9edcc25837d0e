"""Requisite observations, by Shachter's Bayes-ball (1998).

An observation is *requisite* for a decision if it is d-connected to a utility below the decision, given
all else that is known then. Some optimal policy ignores all the others.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence

from idsolve._model.diagram import InfluenceDiagram, topological_order

# The analysis is quadratic in the number of decisions. Past this many steps, the decisions that remain
# are taken to need all they know, which is always safe.
_STEPS_PER_NODE, _STEPS_AT_LEAST = 10, 60_000
# It stops at once if even the cheapest of so many decisions puts the whole at so many times those steps.
_SAMPLE, _FAR_BEYOND = 3, 4


def closure(
    starts: Iterable[int],
    neighbours: Sequence[Iterable[int]] | Mapping[int, Iterable[int]],
    skipped: Container[int] = (),
) -> set[int]:
    """The starts and all that can be reached from them, without entering a `skipped` vertex."""
    found = {v for v in starts if v not in skipped}
    stack = list(found)
    while stack:
        for v in neighbours[stack.pop()]:
            if v not in found and v not in skipped:
                found.add(v)
                stack.append(v)
    return found


class Graph:
    """The arcs that carry dependence. Variables come first, then utilities and `allowed` tables.

    A decision has no parents until `inform` gives it some. `steps` counts the effort spent on queries.
    """

    def __init__(self, diagram: InfluenceDiagram, evidence: frozenset[str]) -> None:
        nodes = diagram.nodes
        ordered = [nodes[name] for name in topological_order(diagram)]
        variables = [node for node in ordered if node.kind != "utility"]
        self.ids = ids = {node.name: v for v, node in enumerate(variables)}
        self.given = frozenset([ids[n.name] for n in variables if n.name in evidence or len(n.states) == 1])
        self.parents = [
            [ids[p] for p in node.parents] if node.kind == "chance" and len(node.states) > 1 else []
            for node in variables
        ]
        for node in ordered:
            if node.kind == "utility":
                self.parents.append([ids[p] for p in node.parents])
            elif node.allowed is not None:
                self.parents.append([ids[p] for p in (*node.parents, node.name)])
        self.utilities = range(len(variables), len(self.parents))
        self.children: list[list[int]] = [[] for _ in self.parents]
        for child, parents in enumerate(self.parents):
            for parent in parents:
                self.children[parent].append(child)
        self.steps = 0

    def inform(self, decision: int, parents: list[int]) -> None:
        self.parents[decision] = parents
        for parent in parents:
            self.children[parent].append(decision)

    def ancestors(self, starts: Iterable[int]) -> set[int]:
        return self._closure(starts, self.parents)

    def descendants(self, starts: Iterable[int]) -> set[int]:
        return self._closure(starts, self.children)

    def utilities_below(self, decision: int) -> list[int]:
        return [v for v in self.descendants([decision]) if v in self.utilities]

    def _closure(self, starts: Iterable[int], neighbours: list[list[int]]) -> set[int]:
        found = closure(starts, neighbours)
        self.steps += sum([len(neighbours[v]) for v in found])
        return found

    def reached(self, targets: Iterable[int], is_observed: Callable[[int], bool]) -> set[int]:
        """The observed variables that are d-connected to `targets` given all the other observed ones."""
        reached: set[int] = set()
        sent_up: set[int] = set()
        sent_down: set[int] = set()
        from_child, from_parent, steps = list(targets), list[int](), 0
        while from_child or from_parent:
            upwards = bool(from_child)
            v = from_child.pop() if upwards else from_parent.pop()
            steps += 1
            observed = is_observed(v)
            if observed:
                reached.add(v)
            if upwards != observed and v not in sent_up:
                sent_up.add(v)
                from_child += self.parents[v]
            if not observed and v not in sent_down:
                sent_down.add(v)
                from_parent += self.children[v]
        self.steps += steps
        return reached


def first_needed(graph: Graph, decisions: Sequence[int], known: Mapping[int, int]) -> dict[int, int]:
    """Maps each requisite observation to the first decision that needs it, and each decision that
    matters to itself. `known` gives the position of the first decision that knows each variable.
    """
    needed: dict[int, int] = {}
    given, by_time = graph.given, sorted(known, key=known.__getitem__)
    observed = {*given, *known}
    most_steps = _STEPS_AT_LEAST + _STEPS_PER_NODE * len(graph.parents)
    costs: list[int] = []  # The steps that each decision took.
    for position in reversed(range(len(decisions))):
        decision = decisions[position]
        if decision in given:
            continue
        hopeless = len(costs) == _SAMPLE and min(costs) * position > _FAR_BEYOND * most_steps
        if hopeless or graph.steps > most_steps:
            return needed | _needing_everything(decisions[: position + 1], known, given)
        before, below = graph.steps, graph.utilities_below(decision)
        if not below:
            continue
        while by_time and known[by_time[-1]] > position:
            observed -= {by_time.pop()} - given
        observed.add(decision)
        requisite = sorted(graph.reached(below, observed.__contains__) - given - {decision})
        observed.remove(decision)
        graph.inform(decision, requisite)
        needed.update(dict.fromkeys([*requisite, decision], decision))
        costs.append(graph.steps - before)
    return needed


def _needing_everything(
    decisions: Sequence[int], known: Mapping[int, int], given: frozenset[int]
) -> dict[int, int]:
    """As `first_needed`, if each decision needs all that it knows. The last decision must not be given."""
    upcoming = list(decisions)  # At each position, the next decision that is not given.
    for position in reversed(range(len(decisions))):
        if decisions[position] in given:
            upcoming[position] = upcoming[position + 1]
    needed = {v: upcoming[first] for v, first in known.items() if first < len(decisions) and v not in given}
    return needed | {decision: decision for decision in upcoming}
