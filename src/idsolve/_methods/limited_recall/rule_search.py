"""The search over decision rules as a member of the portfolio. Independent parts are searched in turn."""

from idsolve._limits import Limits, Status, describe_bytes
from idsolve._methods.interface import Description, Method, NoRoom, Report, Run, Solution, Solve
from idsolve._methods.limited_recall.program import Relaxation
from idsolve._methods.limited_recall.proof import Proof, Relaxations, Room
from idsolve._methods.limited_recall.strategy import Strategy
from idsolve._model.case import INFEASIBLE
from idsolve._model.utilities import Magnitudes, smallest_entry
from idsolve._planning.independent_parts import split
from idsolve._planning.solubility import Limid
from idsolve._planning.triangulation import TooWide
from idsolve._policy.controller import Controller
from idsolve._scheduler import Forecast, Steps
from idsolve._tolerances import PRUNING, RULE_MARGIN

_PLANNING = 400_000  # The work for each table, as measured.
_PASSES = 10  # The work of valuing the first rules, for each entry of the cheapest relaxation's cliques.


class RuleSearchMethod(Method):
    name = "rule_search"

    def __init__(self, limid: Limid) -> None:
        super().__init__(limid.problem)
        self.limid = limid
        self._parts: list[Relaxations] | None = None

    def describe(self) -> Description:
        limits = Limits()
        parts = self.parts(limits)
        bases = [part.level(0, limits) for part in parts]
        least = "at least " if any(isinstance(base, TooWide) for base in bases) else ""
        return Description(
            f"independent parts: {len(parts)}, with {sum([p.part.n_entries for p in parts]):,} rule entries\n"
            f"cheapest bound: width {least}{max([base.width for base in bases])}, "
            f"memory {least}{describe_bytes(sum([base.bytes for base in bases]))}",
            max(_PLANNING * len(self.problem.factors), _first_rules_work(parts)),
        )

    def start(self, solve: Solve) -> Run:
        return _RuleSearchRun(self, solve)

    def parts(self, limits: Limits) -> list[Relaxations]:
        if self._parts is None:
            self._parts = [Relaxations(part, limits) for part in split(self.limid)]
        return self._parts


def _first_rules_work(parts: list[Relaxations]) -> float:
    return _PASSES * sum([part.levels.costs[0] for part in parts])


class _RuleSearchRun(Run):
    def __init__(self, method: RuleSearchMethod, solve: Solve) -> None:
        self._solve = solve
        self._proofs: list[Proof] = []  # Empty until every part has some rules.
        self._exhausted = False
        planning = _PLANNING * len(method.problem.factors)
        super().__init__(self._run(method), planning, planning)

    def report(self) -> Report:
        strategies = [proof.strategy for proof in self._proofs]
        if not strategies:
            return Report()
        value, bound = sum([s.value for s in strategies]), sum([s.bound for s in strategies])
        slack = sum([s.bound - s.value for s in strategies])
        stakes = sum([s.stakes for s in strategies]) or strategies[0].smallest
        largest = sum([s.sizes.largest for s in strategies])
        status, error = None, RULE_MARGIN + max([s.error for s in strategies])
        # A bound that was pruned beside earlier rules may exceed the margin of those that replaced them.
        if slack <= min(PRUNING * stakes, 1.5 * RULE_MARGIN * largest) or bound <= INFEASIBLE:
            status, error = Status.OPTIMAL, error + min(slack / stakes, PRUNING)
        elif self._exhausted:
            status = Status.GAP_LIMIT if bound - value <= self._solve.limits.gap else Status.PRECISION_LIMIT
        searches = [level.search for proof in self._proofs for level in proof.levels if level.search]
        counts = sum([s.nodes for s in searches]), sum([s.prunes for s in searches]), 0
        return Report(value, bound, status, error, counts)

    def solution(self) -> Solution:
        return Solution(
            Controller({name: rule for p in self._proofs for name, rule in p.strategy.rules().items()})
        )

    def _run(self, method: RuleSearchMethod) -> Steps:
        parts = method.parts(self._solve.limits)
        work = _first_rules_work(parts)
        yield Forecast(0, work, work)
        self._proofs = self._first_rules(parts)
        yield Forecast(0)
        pending = [proof.steps() for proof in self._proofs]
        while pending:
            for steps in list(pending):
                if (forecast := next(steps, None)) is None:
                    pending.remove(steps)
                else:
                    yield forecast
        self._exhausted = True

    def _first_rules(self, parts: list[Relaxations]) -> list[Proof]:
        case, limits = self._solve.case, self._solve.limits
        problem, room, proofs = parts[0].part.problem, Room(limits), []
        sources = case.arrays(problem.sources)
        utilities = {
            f: sources[f.source] for f in problem.factors if f.is_utility and f.name not in problem.ids
        }
        smallest = smallest_entry(utilities.values())
        for relaxations in parts:
            base = relaxations.level(0, limits)
            if not (isinstance(base, Relaxation) and room.take(base.bytes)):
                raise NoRoom(f"The search needs {describe_bytes(base.bytes)}. Allow more memory.")
            sizes = Magnitudes.of([utilities[f] for f in relaxations.part.factors if f in utilities])
            strategy = Strategy(relaxations.part, case, sizes, smallest, limits.gap / len(parts))
            proofs.append(Proof(relaxations, base, strategy, case, sources, limits, room))
            proofs[-1].levels[0].relax()
        return proofs
