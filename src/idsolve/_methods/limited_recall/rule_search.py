"""Searches all parts of a LIMID in turn, within the limits."""

from __future__ import annotations

from collections.abc import Sequence

from idsolve._limits import Limits, Status, Stop, describe_bytes
from idsolve._methods.interface import Outcome
from idsolve._methods.limited_recall.program import Relaxation
from idsolve._methods.limited_recall.proof import Proof, Relaxations, Room
from idsolve._methods.limited_recall.strategy import Strategy
from idsolve._model.case import INFEASIBLE, Case
from idsolve._model.utilities import Magnitudes, smallest_entry
from idsolve._policy.controller import Controller
from idsolve._tolerances import PRUNING, RULE_MARGIN

METHOD = "rule_search"


def search_rules(parts: Sequence[Relaxations], case: Case, limits: Limits) -> Outcome:
    problem, room = parts[0].part.problem, Room(limits)
    sources = case.arrays(problem.sources)
    utilities = {f: sources[f.source] for f in problem.factors if f.is_utility and f.name not in problem.ids}
    smallest = smallest_entry(utilities.values())
    proofs = []
    for relaxations in parts:
        base = relaxations.rung(0, limits)
        if not (isinstance(base, Relaxation) and room.take(base.bytes)):
            raise Stop(Status.MEMORY_LIMIT, f"The search needs {describe_bytes(base.bytes)}.")
        sizes = Magnitudes.of([utilities[f] for f in relaxations.part.factors if f in utilities])
        strategy = Strategy(relaxations.part, case, sizes, smallest, limits.gap / len(parts))
        proofs.append(Proof(relaxations, base, strategy, case, sources, limits, room))
        proofs[-1].rungs[0].relax()
    status = _take_turns(proofs, limits)
    value, bound = _report(proofs, limits)
    strategies = [proof.strategy for proof in proofs]
    slack = sum([strategy.bound - strategy.value for strategy in strategies])
    stakes = sum([strategy.stakes for strategy in strategies]) or smallest
    largest = sum([strategy.sizes.largest for strategy in strategies])
    error = RULE_MARGIN + max([strategy.error for strategy in strategies])
    # A bound that was pruned beside earlier rules may exceed the margin of those that replaced them.
    if slack <= min(PRUNING * stakes, 1.5 * RULE_MARGIN * largest) or bound <= INFEASIBLE:
        status, error = Status.OPTIMAL, error + min(slack / stakes, PRUNING)
    controller = Controller({name: rule for p in proofs for name, rule in p.strategy.rules().items()})
    prunes = sum([rung.search.prunes for proof in proofs for rung in proof.rungs if rung.search])
    return Outcome(value, bound, status, METHOD, controller, limits.nodes, prunes, error=error)


def _take_turns(proofs: Sequence[Proof], limits: Limits) -> Status:
    """Returns the reason for any gap that is left."""
    pending = [proof.turns() for proof in proofs]
    _report(proofs, limits)
    try:
        while pending and limits.upper_bound - limits.lower_bound > limits.gap:
            for turns in list(pending):
                limits.check()
                if not next(turns, False):
                    pending.remove(turns)
            _report(proofs, limits)
    except Stop as stop:
        return stop.status
    except MemoryError:
        return Status.MEMORY_LIMIT
    return (
        Status.PRECISION_LIMIT if limits.upper_bound - limits.lower_bound > limits.gap else Status.GAP_LIMIT
    )


def _report(proofs: Sequence[Proof], limits: Limits) -> tuple[float, float]:
    """The search's own bounds. Those in `limits` may already be better, from an answer held in reserve."""
    value = sum([proof.strategy.value for proof in proofs])
    bound = sum([proof.strategy.bound for proof in proofs])
    limits.lower_bound, limits.upper_bound = max(limits.lower_bound, value), min(limits.upper_bound, bound)
    limits.nodes = sum([rung.search.nodes for proof in proofs for rung in proof.rungs if rung.search])
    return value, bound
