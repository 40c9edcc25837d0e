"""The minimal reduction of a limited-memory diagram (LIMID), and solubility (Lauritzen and Nilsson 2001).

A decision is *extremal* if it has no use for what the other decisions see or do, so that its best rule
does not depend on theirs. A LIMID is *soluble* if extremal decisions can be taken off one by one until
none is left. Memory then adds nothing to its value, and the methods for perfect recall solve it.
"""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

from idsolve._model.diagram import InfluenceDiagram
from idsolve._planning.problem import Problem, assemble
from idsolve._planning.requisite import Graph

# The analysis is quadratic in the number of decisions. What it has not shown within this many steps is
# left to the search, which is always safe.
_STEPS_PER_NODE, _STEPS_AT_LEAST = 5, 150_000


@dataclass(frozen=True, eq=False)
class Limid:
    """If `soluble`, remembering the whole timeline of `problem` is worth no more than `parents` alone.

    Each group in `settled` holds decisions whose best rules depend on those of the groups before only.
    """

    problem: Problem
    parents: Mapping[int, tuple[int, ...]]  # The requisite parents of each decision that matters.
    settled: Sequence[Sequence[int]]
    soluble: bool


def reduce_limid(diagram: InfluenceDiagram, decisions: Sequence[str], evidence: frozenset[str]) -> Limid:
    """Drop the arcs into decisions that tell them nothing of use, and then the barren nodes."""
    graph = _Relevance(diagram, evidence, decisions)
    relies_on = graph.reduce()
    live = [decision for decision in graph.seen if decision in relies_on]
    settled = _settled(relies_on)
    order = graph.solution_order(live) if sum(map(len, settled)) == len(live) else None
    known = set(live)
    observed = []
    for decision in order or live:
        observed.append(tuple([v for v in graph.seen[decision] if v not in known]))
        known.update(observed[-1])
    parents = {decision: tuple(graph.seen[decision]) for decision in live}
    return Limid(assemble(diagram, graph, observed, order or live), parents, settled, order is not None)


class _Relevance(Graph):
    """Gives each decision its rule as one more parent, to find strategic relevance (Koller, Milch 2003)."""

    def __init__(self, diagram: InfluenceDiagram, evidence: frozenset[str], decisions: Sequence[str]) -> None:
        super().__init__(diagram, evidence)
        self._most_steps = _STEPS_AT_LEAST + _STEPS_PER_NODE * len(self.parents)
        self.seen: dict[int, list[int]] = {}
        self._owners: dict[int, int] = {}
        for name in decisions:
            decision = self.ids[name]
            if decision not in self.given:
                rule = len(self.parents)
                self.parents.append([])
                self.children.append([])
                self._owners[rule] = decision
                seen = [self.ids[parent] for parent in diagram[name].parents]
                self.seen[decision] = [v for v in seen if v not in self.given]
                self.inform(decision, [*self.seen[decision], rule])

    def reduce(self) -> dict[int, set[int] | None]:
        """Maps each decision that matters to those whose rules it relies on; None where not known."""
        relies_on: dict[int, set[int] | None] = dict.fromkeys(self.seen)
        changed = True
        while changed:
            changed = False
            for decision in reversed(self.seen):
                if self.steps > self._most_steps:
                    break
                reached = self._requisite(decision, {*self.seen[decision], decision})
                relies_on[decision] = {self._owners[v] for v in reached if v in self._owners} - {decision}
                for parent in [v for v in self.seen[decision] if v not in reached]:
                    self.seen[decision].remove(parent)
                    self.parents[decision].remove(parent)
                    self.children[parent].remove(decision)
                    changed = True
        relevant = self.ancestors(self.utilities)
        return {d: others and others & relevant for d, others in relies_on.items() if d in relevant}

    def solution_order(self, decisions: Sequence[int]) -> list[int] | None:
        """An order in which no decision has use for what the earlier ones saw or did, if there is one."""
        self.steps = 0
        left, order = dict.fromkeys(decisions), []
        past = Counter(v for decision in left for v in (*self.seen[decision], decision))
        while left:
            for decision in reversed(left):
                if self.steps > self._most_steps:
                    return None
                if self._is_extremal(decision, left, past):
                    break
            else:
                return None
            del left[decision]
            order.append(decision)
            for v in (*self.seen[decision], decision):
                past[v] -= 1
                if not past[v]:
                    del past[v]
        return order[::-1]

    def _is_extremal(self, decision: int, left: Container[int], past: Container[int]) -> bool:
        if any(v in left for v in self.descendants([decision]) - {decision}):
            return False
        family = {*self.seen[decision], decision}
        return all(v in family for v in self._requisite(decision, past) if v in past)

    def _requisite(self, decision: int, known: Container[int]) -> set[int]:
        below = self.utilities_below(decision)
        return self.reached(below, lambda v: v in known or v in self.given or v in self._owners)


def _settled(relies_on: Mapping[int, set[int] | None]) -> list[list[int]]:
    """The decisions in rounds, each relying on earlier rounds only. Any that rely on a cycle are left out."""
    groups: list[list[int]] = []
    done: set[int] = set()
    while group := [
        d for d, others in relies_on.items() if d not in done and others is not None and others <= done
    ]:
        groups.append(group)
        done.update(group)
    return groups
