"""What a policy does at its decisions in the cases that occur. One forward pass serves many decisions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Stop
from idsolve._model.node import Floats
from idsolve._model.order import first_known
from idsolve._policy.effort import TooLarge
from idsolve._policy.forward import Ints, Rows, Walk, concatenate, group
from idsolve._policy.inference import Inference, variables_read

# The first few decisions get passes of their own, so that a time limit costs only the later ones.
_FIRST_BATCH, _GROWTH = 4, 8
_PATIENCE = 3  # After this many tables in a batch prove too large, the later ones are likely to as well.
_SMALL_VIEW = 1024  # Joint states of a decision's parents that cost next to nothing to list.


@dataclass(frozen=True, eq=False)
class Choices:
    """The cases that occur at a decision, a row each. `variables` settle the action, and none is spare.

    `columns` has the states of these, of the decision, and perhaps of more that it knows.
    """

    decision: str
    variables: tuple[str, ...]
    columns: Mapping[str, Ints]
    chances: Floats

    def over(self, scope: Sequence[str]) -> tuple[list[tuple[int, ...]], list[float]]:
        """The states of `scope` that occur, each followed by an action, and their probabilities."""
        columns = [self.columns[v] for v in (*scope, self.decision)]
        first, place = group(columns, len(self.chances))
        rows = list(zip(*[column[first].tolist() for column in columns], strict=True))
        return rows, np.bincount(place, self.chances).tolist()


class Survey:
    """Collects `found` as it goes, so that a limit loses only the rest. No table has over `most` rows."""

    def __init__(self, inference: Inference, most: int) -> None:
        self.inference, self.most = inference, most
        self.found: dict[str, Choices] = {}
        self.too_large: list[str] = []
        decisions = inference.case.decisions
        self.when = {name: i for i, name in enumerate(first_known(inference.case.planned, decisions))}
        self._read = variables_read(inference.controller, decisions)
        self._turn = {name: i for i, name in enumerate(decisions)}
        self._in_graph = {layer.variables[0] for layer in inference.controller.layers if layer.is_decision}

    def examine_all(self) -> None:
        """As many decisions as the limits allow."""
        decisions, start, end = self.inference.case.decisions, 0, _FIRST_BATCH
        with contextlib.suppress(Stop, MemoryError):
            while batch := decisions[start:end]:
                try:
                    self.examine(batch)
                except LimitError:
                    self._examine_singly(batch)
                start, end = end, end * _GROWTH
            with contextlib.suppress(LimitError):
                self._add_parents()

    def examine(self, decisions: Sequence[str]) -> None:
        """Raises `LimitError` unless it finds them all."""
        given = self.inference.network.given
        for name in filter(given.__contains__, decisions):
            self.found[name] = Choices(name, (), {name: np.array([given[name]])}, np.ones(1))
        candidates = {name: self._candidates(name) for name in decisions}
        while pending := [name for name in decisions if name not in self.found]:
            self._ask({name: next(candidates[name]) for name in pending}, self._keep_if_settled)

    def _examine_singly(self, decisions: Sequence[str]) -> None:
        enough = len(self.too_large) + _PATIENCE
        for name in decisions:
            if len(self.too_large) < enough:
                try:
                    self.examine([name])
                except LimitError:
                    self.too_large.append(name)

    def _add_parents(self) -> None:
        """A decision may ignore what it sees only because few cases occur, and so share another's rule."""
        nodes, network = self.inference.case.planned.nodes, self.inference.network
        responsive = {nodes[name].states for name, found in self.found.items() if found.variables}
        scopes = {}
        for name in network.free(filter(self.found.__contains__, self.inference.case.decisions)):
            scope = network.free(dict.fromkeys([*self.found[name].variables, *nodes[name].parents]))
            is_new = not self.found[name].columns.keys() >= set(scope)
            if is_new and nodes[name].states in responsive and network.size(scope) <= _SMALL_VIEW:
                scopes[name] = scope

        def keep(name: str, _: Sequence[str], rows: Rows) -> None:
            self.found[name] = replace(self.found[name], columns=rows.columns, chances=_shares(rows))

        if scopes:
            self._ask(scopes, keep)

    def _candidates(self, decision: str) -> Iterator[Sequence[str]]:
        """Sets of variables that may settle the action: for a graph, longer and longer recent pasts.

        The last is all that the policy has read, which is sure to.
        """
        decisions, free, end = (
            self.inference.case.decisions,
            self.inference.network.free,
            self._turn[decision] + 1,
        )
        if decision not in self._in_graph:
            yield sorted(free(self.inference.controller.rules[decision].scope), key=self.when.__getitem__)
            return
        length = 0
        while length < end:
            length += 1 + length // 3
            read = [v for name in decisions[max(end - length, 0) : end] for v in self._read[name]]
            earlier = decisions[max(end - length - 1, 0) : end - 1]
            yield sorted(free({*read, *earlier}), key=self.when.__getitem__)

    def _keep_if_settled(self, decision: str, scope: Sequence[str], rows: Rows) -> None:
        if _decides(rows, scope, decision):
            for name in scope:  # The oldest go first.
                self.inference.limits.check()
                if _decides(rows, fewer := [v for v in scope if v != name], decision):
                    scope = fewer
            self.found[decision] = Choices(decision, tuple(scope), rows.columns, _shares(rows))

    def _ask(
        self, scopes: Mapping[str, Sequence[str]], keep: Callable[[str, Sequence[str], Rows], None]
    ) -> None:
        """Hands `keep` the states of each scope and its decision that occur, with their probability."""
        names = list(scopes)
        asked = [(*scopes[name], name) for name in names]

        def answer(question: int, rows: Rows) -> None:
            self._check(len(rows))
            keep(names[question], scopes[names[question]], rows.take(np.flatnonzero(rows.belief[:, 0])))

        def forwards(walk: Walk) -> None:
            rows, events = Rows.start(), walk.schedule.events
            coming = [event.reads for event in reversed(events) if event.question is not None]
            for position, event in enumerate(events):
                if event.question is None:
                    rows = walk.advance(rows, position)
                    if len(rows) > self.most:
                        seen = [rows.columns[v] for v in coming[-1] if v in rows.columns]
                        self._check(len(group(seen, len(rows))[0]))
                    continue
                pieces: list[Rows] = []
                rows = walk.advance(rows, position, partial(_add_summed, pieces, coming.pop()))
                answer(event.question, concatenate(pieces, walk.limits).merged()[0])

        def from_joints(joints: list[Floats]) -> None:
            for question, joint in enumerate(joints):
                self._check(int(np.count_nonzero(joint)))
                index = np.nonzero(joint)
                columns = dict(zip(asked[question], index, strict=True))
                answer(question, Rows(index[0] * 0, columns, joint[index][:, np.newaxis], index[0]))

        self.inference.until(names[-1]).best_way(asked, forwards, range(len(asked)), (asked, from_joints))

    def _check(self, count: int) -> None:
        if count > self.most:
            raise TooLarge(
                f"The table would have more than {self.most:,} rows. See idsolve.strategy_graph, or ask "
                "policy.action."
            )


def _add_summed(pieces: list[Rows], scope: Sequence[str], piece: Rows) -> None:
    columns = {v: piece.columns[v] for v in scope}
    summed = Rows(piece.node * 0, columns, piece.belief.sum(axis=1, keepdims=True), piece.origin)
    pieces.append(summed.merged()[0])


def _shares(rows: Rows) -> Floats:
    return np.asarray(rows.belief[:, 0] / rows.belief.sum())


def _decides(rows: Rows, scope: Sequence[str], decision: str) -> bool:
    first, place = group([rows.columns[v] for v in scope], len(rows))
    return bool((rows.columns[decision][first][place] == rows.columns[decision]).all())
