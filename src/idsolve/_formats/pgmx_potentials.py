"""OpenMarkov's potentials as tables."""

import math
from collections.abc import Sequence

import numpy as np

from idsolve._errors import FormatError
from idsolve._formats import limits
from idsolve._formats.combining import noisy_max
from idsolve._formats.draft import Draft
from idsolve._formats.markup import Element
from idsolve._formats.numerals import parse_count
from idsolve._formats.places import at_line, quote
from idsolve._model.node import Floats, listing

_TABLES = ("table", "probtable", "tabledelta", "exact", "exactdistr", "univariatedistr")
_MAX_MODELS = ("OR / MAX", "GeneralizedMax")
_MIN_MODELS = ("AND / MIN", "GeneralizedMin")


def name_of(variable: Element) -> str:
    name, time = variable.attribute("name"), variable.attributes.get("timeslice")
    return name if time is None else f"{name.removesuffix(f' [{time}]')} [{time}]"


def type_of(potential: Element) -> str:
    return potential.attribute("type").lower()


def scope_of(potential: Element) -> list[str]:
    """The variable that the potential belongs to, then its parents."""
    variables = [*potential.all("utilityvariable"), *potential.all("variables", "variable")]
    return list(dict.fromkeys(map(name_of, variables)))


class Potential:
    """The potential of one node. Each part is an array with all the node's axes, of length 1 if unused."""

    def __init__(self, draft: Draft, name: str, parents: Sequence[str], element: Element) -> None:
        self._draft, self._node, self._element = draft, draft.nodes[name], element
        if self._node.kind == "utility" and any(draft.find(p, name).kind == "utility" for p in parents):
            raise FormatError(
                f"{name!r} combines utilities by {quote(element.attribute('type'))}, which is not "
                "supported. Replace it and the utilities under it with one utility, whose table holds the "
                "result."
            )
        self._shape = draft.shape(name, parents)
        self._axes = [axis.name for axis in draft.axes(name, parents)]
        self._parts: dict[Element, Floats] = {}
        self._labelled = {
            label.text: branch for branch in element.descendants() for label in branch.all("label")
        }

    def table(self) -> Floats:
        self._draft.reserve(self._node.name, math.prod(self._shape))
        return np.broadcast_to(self._part(self._element, 0), self._shape)

    def _part(self, potential: Element, depth: int) -> Floats:
        if potential not in self._parts:
            with at_line(potential.line):
                self._parts[potential] = self._evaluate(potential, depth)
        return self._parts[potential]

    def _evaluate(self, potential: Element, depth: int) -> Floats:
        kind, chance = type_of(potential), self._node.kind == "chance"
        if kind in _TABLES and potential.attributes.get("distribution", "Exact") == "Exact":
            return self._spread(*self._values(potential))
        if kind == "uniform":
            return self._spread([], np.full(self._shape[-1], 1 / self._shape[-1]) if chance else np.zeros(()))
        if kind == "delta":
            return self._spread(
                [], self._certainty(potential) if chance else potential.numbers("numericvalue")
            )
        if kind == "tree/add":
            return self._tree(potential, depth)
        if kind == "icimodel" and chance:
            return self._gate(potential)
        shown = potential.attributes.get("distribution", potential.attribute("type"))
        raise FormatError(
            f"{self._node.name!r} has a potential of type {quote(shown)}, which is not supported. "
            "In OpenMarkov, change it to a table."
        )

    def _axis(self, parent: str) -> int:
        if parent not in self._axes or parent == self._node.name:
            raise FormatError(f"The potential of {self._node.name!r} uses {parent!r}. Make that a parent.")
        return self._axes.index(parent)

    def _values(self, potential: Element) -> tuple[list[str], Floats]:
        """The parents of a table, slowest first, and its numbers."""
        scope = scope_of(potential)
        if self._node.kind == "chance" and scope[:1] != [self._node.name]:
            raise FormatError(f"A table of {self._node.name!r} must list that variable first.")
        return [name for name in reversed(scope) if name != self._node.name], potential.numbers("values")

    def _spread(self, parents: Sequence[str], numbers: Floats) -> Floats:
        axes = [self._axis(parent) for parent in parents]
        table = self._draft.shaped(self._node.name, parents, numbers)
        axes += [len(self._axes) - 1] * (table.ndim - len(axes))
        shape = [size if axis in axes else 1 for axis, size in enumerate(self._shape)]
        return table.transpose(np.argsort(axes)).reshape(shape)

    def _certainty(self, potential: Element) -> Floats:
        states = np.arange(len(self._node.states))
        if index := potential.optional("stateindex"):
            return np.where(states == min(parse_count(index.text, "a state's index"), len(states)), 1.0, 0.0)
        return np.where(states == self._node.index(potential.one("state").text), 1.0, 0.0)

    def _tree(self, potential: Element, depth: int) -> Floats:
        if depth >= limits.MOST_DEPTH // 3:  # A level of a tree is three levels of elements.
            raise FormatError(
                f"The tree of {self._node.name!r} is too deep, or refers to itself. Flatten it."
            )
        top = self._draft.find(name_of(potential.one("topvariable")), self._node.name)
        axis = self._axis(top.name)
        parts: dict[int, Floats] = {}
        for branch in potential.all("branches", "branch"):
            with at_line(branch.line):
                part = self._part(self._target(branch), depth + 1)
                for state in branch.all("states", "state"):
                    if parts.setdefault(top.index(state.attribute("name")), part) is not part:
                        raise FormatError(f"Two branches of {self._node.name!r} have {state}. Remove one.")
        if missing := [state for position, state in enumerate(top.states) if position not in parts]:
            raise FormatError(
                f"The tree of {self._node.name!r} needs a branch for {listing(missing)} of {top.name!r}."
            )
        shape = [max(sizes) for sizes in zip(*(part.shape for part in parts.values()), strict=True)]
        shape[axis] = len(top.states)
        self._draft.reserve(self._node.name, math.prod(shape))
        table = np.empty(shape)
        for position, part in parts.items():
            table.swapaxes(0, axis)[position] = np.broadcast_to(part, shape).swapaxes(0, axis)[position]
        return table

    def _target(self, branch: Element) -> Element:
        """A branch holds a potential, or the label of another branch that does."""
        reference = None if branch.all("potential") else branch.optional("reference")
        if reference is not None and reference.text not in self._labelled:
            raise FormatError(f"No branch of {self._node.name!r} has the label {quote(reference.text)}.")
        return (branch if reference is None else self._labelled[reference.text]).one("potential")

    def _gate(self, potential: Element) -> Floats:
        name, model = self._node.name, potential.one("model").text
        if model not in _MAX_MODELS + _MIN_MODELS:
            raise FormatError(
                f"{name!r} has the canonical model {quote(model)}. Only MAX and MIN are supported."
            )
        step = -1 if model in _MAX_MODELS else 1  # Here MAX means that the state listed last wins.
        parents, causes = [], []
        leak = np.where(np.arange(self._shape[-1]) == self._shape[-1] - 1, 1.0, 0.0)
        for part in potential.one("subpotentials").children:
            given, numbers = self._values(part)
            if len(given) > 1:
                raise FormatError(
                    f"Each part of the canonical model of {name!r} may have one parent at most."
                )
            rows = self._draft.checked(name, given, numbers)[..., ::step]
            parents += given
            causes += [rows] * len(given)
            leak = leak if given else rows
        if sorted(parents) != sorted(scope_of(potential)[1:]):
            raise FormatError(f"The canonical model of {name!r} needs one part for each parent.")
        self._draft.reserve(name, math.prod(self._draft.shape(name, parents)))
        return self._spread(parents, noisy_max(causes, leak)[..., ::step])
