"""An upper bound for a diagram that is too wide to solve, by splitting its cliques (Dechter 2000)."""

from idsolve._limits import Limits
from idsolve._methods.wide.valuation import Valuation
from idsolve._model.support import causal_order
from idsolve._planning.problem import Problem, parents_of
from idsolve._programs.builder import ARENA, Builder, Table
from idsolve._programs.contraction import Pool
from idsolve._programs.routine import Routine


def plan_mini_buckets(problem: Problem, largest: int, limits: Limits) -> Valuation:
    """An upper bound from tables of about `largest` entries, in the manner of mini-buckets.

    Each decision sees all that comes before it in a causal order. Where a utility table would grow too
    large, variables are maximised out of it; where a decision's tables would, each part chooses its own
    action. The causes of the evidence are maximised too. Every one of these can only raise the value.
    """
    builder = Builder(problem.sizes)
    parents = parents_of(problem.factors)
    own = {factor.child: factor for factor in problem.factors}
    observed = [v for factor in problem.factors if factor.is_likelihood for v in factor.scope]
    causes = causal_order(observed, parents.get, set())
    order = causal_order([*causes, *problem.timeline(), *parents], parents.get, set())
    position = {v: i for i, v in enumerate(order)}
    terms = Pool(builder.source(factor) for factor in problem.factors if factor.is_utility)
    for variable in reversed(order):
        limits.check()
        averaged = variable in own and position[variable] >= len(causes)
        table = builder.source(own[variable]) if averaged else None
        for group in _pack(builder, terms.take(variable), largest, table):
            if table is None:
                terms.add(builder.maximise(group, [variable]))
                continue
            term = builder.add(group)
            spare = sorted(set(term.scope).difference(table.scope), key=position.__getitem__)
            dropped: list[int] = []
            while spare and builder.size([*spare, *table.scope]) > largest * problem.sizes[variable]:
                dropped.append(spare.pop(0))
            term = builder.maximise([term], dropped) if dropped else term
            terms.add(builder.multiply(term, table, [variable]))
    value = builder.add(terms, builder.table(ARENA, ()))
    return Valuation(Routine.of(builder, len(problem.factors), [value]), value)


def _pack(builder: Builder, terms: list[Table], largest: int, beside: Table | None) -> list[list[Table]]:
    """Groups of terms whose joint table, with the one `beside` them, stays small or grows no larger."""
    groups: list[tuple[set[int], list[Table]]] = []
    for term in sorted(terms, key=lambda table: -table.size):
        for scope, members in groups:
            if scope.issuperset(term.scope) or builder.size(scope.union(term.scope)) <= largest:
                scope.update(term.scope)
                members.append(term)
                break
        else:
            groups.append(({*term.scope, *(beside.scope if beside else ())}, [term]))
    return [members for _, members in groups]
