"""Policy iteration by simulation: each stage's rule is refitted to *rollouts*, from the last stage back.

A rollout plays a run again from a stage on, with the same luck, after one of the stage's moves. What the
move gained in each run is then explained by what the stage knows.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from idsolve._methods.wide.policies.blank_rules import Chances, averaged, blank_rule, constant_start
from idsolve._methods.wide.policies.regression import Regression, Scope, Term, merged
from idsolve._methods.wide.runs import BLOCK, Player, Step, Working, frequencies, share_out
from idsolve._methods.wide.stages import LEAST_MEMORY, PER_TABLE
from idsolve._model.node import Floats
from idsolve._policy.joint_rule import JointRule, States
from idsolve._scheduler import Forecast, Steps

_FIRST_RUNS, _GROWTH = 2 * BLOCK, 3  # Each round has more runs, so the first rules come early.
_FIRST_HORIZON, _HORIZON_GROWTH = 4, 1.5  # The stages of a rollout. Longer ones see more, and are noisier.
_MEMORY_SHARE, _MOST_BYTES = 0.1, 1 << 29  # For the runs. More would not be used up within minutes.
_MOST_STARTS = 16  # Of the actions that are tried as the start of every decision.
_WINDOW = 64  # A stage looks at its own observations, and at so many variables from before them.
_FITS_AT_ONCE = 8  # Moves that are fitted side by side. A fixed number, so that threads change no turn.
# In this share of the stages, the runs that a round starts from stray from the policy. The later rules so
# learn to answer another action, without which the rollouts would underrate it.
_STRAYING = 0.3
_SAMPLE = 4096  # Runs that are enough for a variable's frequencies.


class PolicyIteration:
    """Once `begin` is done, `rules` is a whole policy at all times, and `policy` has its steps."""

    def __init__(self, player: Player) -> None:
        self._player, self._stages = player, player.stages
        self.rules: list[JointRule] = []
        self.policy: list[Step] = []
        self._blanks: dict[int, JointRule] = {}
        self._found: dict[tuple[str, int], list[Scope]] = {}  # The scopes of each move's last fit.
        self._other_starts: list[int] = []
        self.rounds, self.runs = 0, 0

    def begin(self) -> Steps:
        """Start from the best policy that takes the same action throughout."""
        player, stages = self._player, self._stages
        sizes = [stages.network.sizes[name] for stage in stages.stages for name in stage.decisions]
        states, values, most = player.new_states(BLOCK), dict[int, float](), max(sizes, default=1)
        for action in range(0, most, -(-most // _MOST_STARTS)):
            self._start_from(action)
            yield Forecast(PER_TABLE * (1 + len(sizes)))
            values[action] = (yield from player.play(player.whole(self.policy), states, 0)).mean()
        best, *others = sorted(values, key=lambda action: -values[action])
        # A lone decision can move to any action, so only a stage with several is held back by its start.
        self._other_starts = others[:1] if any(len(stage.decisions) > 1 for stage in stages.stages) else []
        self._start_from(best)

    def start_again(self) -> bool:
        """From the second-best start. False if there is none to try."""
        if has_other := bool(self._other_starts):
            self._start_from(self._other_starts.pop())
        return has_other

    def _start_from(self, action: int) -> None:
        self.rules = [
            constant_start(self._stages, number, action) for number in range(len(self._stages.stages))
        ]
        self.policy = [self._player.decide(rule) for rule in self.rules]
        self._blanks, self._found, self.rounds, self.runs = {}, {}, 0, 0

    @property
    def most_runs(self) -> int:
        """So many fit in its memory: their states, what each move gains, and the fits' residuals."""
        sizes, limits = self._stages.network.sizes, self._player.limits
        moves = max([sum([sizes[name] for name in stage.decisions]) for stage in self._stages.stages])
        room = min(max(_MEMORY_SHARE * limits.memory, LEAST_MEMORY), _MOST_BYTES)
        each = 2 * len(self._player.columns) + 8 * (2 + moves + 3 * min(moves, _FITS_AT_ONCE))
        return max(int(room / each), BLOCK)

    def improve(self, most_rows: float = math.inf) -> Steps:
        """One round. Each rule reads only variables that have at most `most_rows` joint states."""
        player = self._player
        self.runs = min(_GROWTH * self.runs or _FIRST_RUNS, self.most_runs)
        horizon = int(min(_FIRST_HORIZON * _HORIZON_GROWTH**self.rounds, len(self.rules)))
        self.rounds += 1
        states = player.new_states(self.runs)
        yield from player.play(player.exploring(self.policy, _STRAYING), states, self.rounds)
        for number in reversed(range(1, len(self.rules))):
            later = [player.steps[number].after, *player.whole(self.policy, number + 1, number + horizon)]
            rule = yield from self._refitted(number, states, later, most_rows)
            if len(rule.decisions) > 1:
                rule = yield from self._restrained(rule, states, [player.steps[number].own, *later])
            self.rules[number], self.policy[number] = rule, player.decide(rule)

    def _refitted(
        self, number: int, states: States, later: Sequence[Step], most_rows: float
    ) -> Working[JointRule]:
        player, sizes = self._player, self._stages.network.sizes
        chances: Chances = cache(lambda v: frequencies(states[player.columns[v], :_SAMPLE], sizes[v]))
        if number not in self._blanks:
            self._blanks[number] = blank_rule(self._stages, number, self.rules[number], chances)
            yield Forecast(PER_TABLE * (1 + len(self._blanks[number].moves) + len(self._blanks[number].ties)))
        blank = self._blanks[number]
        if not blank.moves:
            return self.rules[number]
        ties = yield from player.play([], states[:, :_SAMPLE], self.rounds, moved=blank)
        hopes = np.nan_to_num(np.fmax.reduce(ties[0] - ties[1:], axis=1))
        gains = yield from player.play(later, states, self.rounds, moved=blank)
        gains[1:] -= gains[0]
        if blank.bans:  # A gain is counted from the start, which then differs between runs.
            yield from player.play([player.decide(blank.only_start())], states, self.rounds)
        scopes = [self._scopes(number, blank, move.decision, move.action) for move in blank.moves]
        fits = yield from self._fit(gains[1:], states, scopes)
        for move, terms in zip(blank.moves, fits, strict=True):
            strongest = sorted(terms, key=lambda term: -term.strength)
            self._found[move.decision, move.action] = [term.table[0] for term in strongest]
        if most_rows < math.inf:
            kept = _most_useful(blank, fits, most_rows, chances)
            within = [[tuple([v for v in scope if v in kept]) for scope in own] for own in scopes]
            fits = yield from self._fit(gains[1:], states, within)
            moves = [m._replace(gains=[averaged(own, kept, chances) for own in m.gains]) for m in blank.moves]
            blank = replace(blank, moves=moves, ties=[averaged(tie, kept, chances) for tie in blank.ties])
        moves = [
            move._replace(gains=merged([*move.gains, *[term.table for term in terms]]), hope=float(hope))
            for move, terms, hope in zip(blank.moves, fits, hopes, strict=True)
        ]
        yield Forecast(PER_TABLE * sum([1 + len(terms) for terms in fits]))
        return blank.with_moves(moves, len(blank.decisions))

    def _scopes(self, number: int, blank: JointRule, decision: str, action: int) -> list[Scope]:
        """What a move's gain may depend on: as last time, as the diagram hints, and then the rest."""
        stages = self._stages
        near = stages.children[decision]
        near = [*near, *[other for name in near for other in stages.children.get(name, ())]]
        hinted = [tuple([v for v in stages.scope(name) if stages.knows(number, v)]) for name in near]
        if stages.parents is not None:
            recent = list(stages.parents[decision])
        else:
            past = stages.stages[max(number - _WINDOW, 0) : number]
            recent = [v for stage in past for v in (*stage.observed, *stage.decisions)][-_WINDOW:]
            recent += stages.stages[number].observed
        start = [(decision,)] if blank.start[decision][0] else []
        return [*start, *self._found.get((decision, action), ()), *hinted, *[(v,) for v in reversed(recent)]]

    def _fit(self, gains: Floats, states: States, scopes: Sequence[list[Scope]]) -> Working[list[list[Term]]]:
        player = self._player
        fits = [Regression(own, states, player.columns, self._stages.network.sizes) for own in gains]
        for first in range(0, len(fits), _FITS_AT_ONCE):
            going = [fits[i].fit(scopes[i]) for i in range(first, min(first + _FITS_AT_ONCE, len(fits)))]
            while going:
                player.limits.check()
                works = share_out(lambda steps: next(steps, 0.0), going, player.limits)
                going = [steps for steps, work in zip(going, works, strict=True) if work]
                yield Forecast(sum(works) + PER_TABLE)
        return [fit.terms for fit in fits]

    def _restrained(self, rule: JointRule, states: States, later: Sequence[Step]) -> Working[JointRule]:
        """With the number of moves that does best. Each gain was found alone, and they may not add up."""
        player = self._player

        def value_of(trial: JointRule) -> Working[float]:
            return float((yield from player.play([player.decide(trial), *later], states, self.rounds)).mean())

        best, most, value = rule.only_start(), 1, (yield from value_of(rule.only_start()))
        while most:
            trial = rule.with_moves(rule.moves, min(most, len(rule.decisions)))
            if is_better := (own := (yield from value_of(trial))) > value:
                best, value = trial, own
            most = most + 1 + most // 2 if most < len(rule.decisions) and (is_better or most == 1) else 0
        if any(move.hope < 0 for move in rule.moves):  # The first move has a cost that the others may share.
            trial = replace(rule, moves=[move._replace(hope=0.0) for move in rule.moves], together=True)
            best = trial if (yield from value_of(trial)) > value else best
        return best


def _most_useful(
    blank: JointRule, fits: Sequence[Sequence[Term]], most_rows: float, chances: Chances
) -> Collection[str]:
    """The variables that the gains vary most with, beside those that the rule cannot do without."""
    sizes, uses = blank.sizes, dict[str, float]()
    for move, terms in zip(blank.moves, fits, strict=True):
        for scope, table in merged([*move.gains, *[term.table for term in terms]]):
            for axis, v in enumerate(scope):
                mean = np.expand_dims(np.tensordot(table, chances(v), (axis, 0)), axis)
                uses[v] = math.hypot(
                    uses.get(v, 0.0), averaged((scope, np.abs(table - mean)), (), chances)[1]
                )
    needed = replace(blank, moves=()).reads
    kept, rows = {*needed, *blank.start, *blank.counters}, math.prod([sizes[v] for v in needed])
    for v in sorted(uses, key=lambda v: -uses[v]):
        if v not in kept and uses[v] > 0 and rows * sizes[v] <= most_rows:
            kept.add(v)
            rows *= sizes[v]
    return kept
