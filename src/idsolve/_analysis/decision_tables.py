"""Each decision's action in the cases that occur under a policy. One forward pass serves many decisions."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Stop
from idsolve._model.node import Floats
from idsolve._model.order import first_known
from idsolve._policy.controller import variables_read
from idsolve._policy.effort import TooLarge
from idsolve._policy.forward import Ints, Rows, Walk, concatenate, group
from idsolve._policy.inference import Inference

# Decisions are examined in growing batches, so that a time limit costs only the later ones.
_FIRST_BATCH, _GROWTH = 4, 8
_MOST_FAILURES = 3  # After this many tables in a batch prove too large, the rest are likely to be as well.
_FEW_PARENT_STATES = 1024  # This many joint states of a decision's parents cost almost nothing to list.
_PAST_GROWTH = 3  # Each candidate reaches back a third further: few passes, and little overshoot.
_Keep = Callable[[str, Sequence[str], Rows], None]


@dataclass(frozen=True, eq=False)
class DecisionTable:
    """The cases that occur at a decision, one per row. `variables` is a minimal set that fixes the action.

    `columns` has the states of these variables, of the decision, and perhaps of others that it knows.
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


class TableFinder:
    """Finds tables of at most `most` rows. They go into `found` at once, so a limit loses only the rest."""

    def __init__(self, inference: Inference, most: int) -> None:
        self.inference, self.most = inference, most
        self.found: dict[str, DecisionTable] = {}
        self.too_large: list[str] = []
        decisions = inference.case.decisions
        self.when = {name: i for i, name in enumerate(first_known(inference.case.planned, decisions))}
        self._read = variables_read(inference.controller, decisions)
        # For each decision in a graph, all the decisions of that graph's part of the policy, and its place.
        self._in_graph: dict[str, tuple[list[str], int]] = {}
        for graph in inference.controller.graphs:
            own = sorted(self.when.keys() & graph.rules.keys(), key=self.when.__getitem__)
            self._in_graph |= {name: (own, i) for i, name in enumerate(own) if name in graph.depths}

    def examine_all(self) -> None:
        """Find the tables of as many decisions as the limits allow."""
        asked, start, end = self.inference.asked, 0, _FIRST_BATCH
        self.too_large += asked  # A joint rule that fits in tables has been spelt out.
        decisions = [name for name in self.inference.case.decisions if name not in asked]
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
        """Find the table of each of these decisions, or raise `LimitError`."""
        given = self.inference.network.given
        for name in filter(given.__contains__, decisions):
            self.found[name] = DecisionTable(name, (), {name: np.array([given[name]])}, np.ones(1))
        candidates = {name: self._candidates(name) for name in decisions}
        while pending := [name for name in decisions if name not in self.found]:
            self._ask({name: next(candidates[name]) for name in pending}, self._keep_if_determined)

    def _examine_singly(self, decisions: Sequence[str]) -> None:
        enough = len(self.too_large) + _MOST_FAILURES
        for name in decisions:
            if len(self.too_large) < enough:
                try:
                    self.examine([name])
                except LimitError:
                    self.too_large.append(name)

    def _add_parents(self) -> None:
        """Add columns for each decision's parents.

        A decision may ignore a parent only because few cases occur there. With the parent's column, it can
        still be matched to a decision whose rule does read it.
        """
        nodes, network = self.inference.case.planned.nodes, self.inference.network
        responsive = {nodes[name].states for name, found in self.found.items() if found.variables}
        scopes = {}
        for name in network.free(filter(self.found.__contains__, self.inference.case.decisions)):
            scope = network.free(dict.fromkeys([*self.found[name].variables, *nodes[name].parents]))
            is_new = not self.found[name].columns.keys() >= set(scope)
            if is_new and nodes[name].states in responsive and network.size(scope) <= _FEW_PARENT_STATES:
                scopes[name] = scope

        def keep(name: str, _: Sequence[str], rows: Rows) -> None:
            self.found[name] = replace(self.found[name], columns=rows.columns, chances=_shares(rows))

        if scopes:
            self._ask(scopes, keep)

    def _candidates(self, decision: str) -> Iterator[Sequence[str]]:
        """Sets of variables that may determine the action, reaching further and further into the past.

        The last set holds all that the policy has read so far, so it always succeeds.
        """
        free = self.inference.network.free
        if decision not in self._in_graph:
            yield sorted(free(self.inference.controller.rules[decision].scope), key=self.when.__getitem__)
            return
        decisions, turn = self._in_graph[decision]
        length, end = 0, turn + 1
        while length < end:
            length += 1 + length // _PAST_GROWTH
            read = [v for name in decisions[max(end - length, 0) : end] for v in self._read[name]]
            earlier = decisions[max(end - length - 1, 0) : end - 1]
            yield sorted(free({*read, *earlier}), key=self.when.__getitem__)

    def _keep_if_determined(self, decision: str, scope: Sequence[str], rows: Rows) -> None:
        if _determines(rows, scope, decision):
            for name in scope:  # Try to drop each variable, the oldest first.
                self.inference.limits.check()
                if _determines(rows, fewer := [v for v in scope if v != name], decision):
                    scope = fewer
            self.found[decision] = DecisionTable(decision, tuple(scope), rows.columns, _shares(rows))

    def _ask(self, scopes: Mapping[str, Sequence[str]], keep: _Keep) -> None:
        """For each decision, call `keep` with the joint distribution of its scope and its action."""
        names = list(scopes)
        for numbers in self.inference.by_parts([(*scopes[name], name) for name in names]):
            self._ask_together({names[i]: scopes[names[i]] for i in numbers}, keep)

    def _ask_together(self, scopes: Mapping[str, Sequence[str]], keep: _Keep) -> None:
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

        inference = self.inference.about(asked).until(names[-1])
        inference.best_way(asked, forwards, range(len(asked)), (asked, from_joints))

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


def _determines(rows: Rows, scope: Sequence[str], decision: str) -> bool:
    first, place = group([rows.columns[v] for v in scope], len(rows))
    return bool((rows.columns[decision][first][place] == rows.columns[decision]).all())
