"""Programs for a diagram that is too wide to solve: a bound on the optimum, and a simple policy's value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from idsolve._limits import Limits
from idsolve._planning.problem import Factor, Problem
from idsolve._planning.triangulation import elimination_order
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import ARENA, Builder, Table
from idsolve._programs.contraction import Pool
from idsolve._programs.routine import Routine

# Ways to order the elimination: freely; from the last decision's descendants back to the first's, which
# suits a process in time; or freely, for each utility over its own ancestors alone.
SCHEMES = ("free", "backwards", "apart")


@dataclass(frozen=True, eq=False)
class Valuation:
    routine: Routine
    value: Table
    masses: Sequence[Table] = ()


def _causal_order(parents: dict[int, tuple[int, ...]], wanted: Iterable[int]) -> list[int]:
    """`wanted` in order, each just after those of its ancestors that have not come yet."""
    order: dict[int, None] = {}
    for target in wanted:
        stack = [target]
        while stack:
            missing = [v for v in parents.get(stack[-1], ()) if v not in order]
            if missing:
                stack += missing
            else:
                order[stack.pop()] = None
    return list(order)


def _parents(factors: Iterable[Factor]) -> dict[int, tuple[int, ...]]:
    return {f.child: tuple(v for v in f.scope if v != f.child) for f in factors if f.child is not None}


def plan_split_bound(problem: Problem, largest: int, limits: Limits) -> Valuation:
    """An upper bound from tables of about `largest` entries, in the manner of mini-buckets.

    Each decision sees all that comes before it in a causal order. Where a utility table would grow too
    large, variables are maximised out of it; where a decision's tables would, each part chooses its own
    action. The causes of the evidence are maximised too. Every one of these can only raise the value.
    """
    builder = Builder(problem.sizes)
    parents = _parents(problem.factors)
    own = {factor.child: factor for factor in problem.factors}
    likelihoods = [f for f in problem.factors if not f.is_utility and f.child is None]
    causes = _causal_order(parents, [v for factor in likelihoods for v in factor.scope])
    order = _causal_order(parents, [*causes, *problem.timeline(), *parents])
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
            terms.add(
                builder.multiply(builder.maximise([term], dropped) if dropped else term, table, [variable])
            )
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


def plan_blind_value(problem: Problem, scheme: str, limits: Limits, effort: float) -> Valuation:
    """The exact value of a policy that ignores what it sees, except to keep to `allowed`.

    A decision is given at run time. If it has an `allowed` table, that source must hold its rule as a
    probability table instead. `scheme` is one of `SCHEMES`.
    """
    builder = Builder(problem.sizes)
    ruled = {problem.names[decision]: decision for decision in problem.decisions}
    factors = [
        replace(f, is_utility=False, child=ruled[f.name]) if f.name in ruled else f for f in problem.factors
    ]
    parents = _parents(factors)
    blind = set(problem.decisions).difference(parents)
    utilities = [factor for factor in factors if factor.is_utility]
    likelihoods = [f for f in factors if not f.is_utility and f.child is None]
    epochs = problem.latest_decisions() if scheme == "backwards" else {}
    values, masses = [], list[Table]()
    for group in [[factor] for factor in utilities] if scheme == "apart" and utilities else [utilities]:
        above = set(_causal_order(parents, [v for factor in (*group, *likelihoods) for v in factor.scope]))
        buckets, scopes = Buckets(builder), []
        for factor in (*group, *likelihoods, *(f for f in factors if f.child in above)):
            table = builder.given(builder.source(factor), blind)
            buckets.add(table, factor.is_utility)
            scopes.append(table.scope)
        blocks: dict[int, list[int]] = {}
        for variable in sorted(above, key=lambda v: (-epochs.get(v, -1), v)):
            blocks.setdefault(epochs.get(variable, -1), []).append(variable)
        for variable in elimination_order(scopes, blocks.values(), problem.sizes, limits, effort):
            buckets.average(variable)
        value, masses = buckets.finish()
        values.append(value)
    value = builder.add(values, builder.table(ARENA, ()))
    return Valuation(Routine.of(builder, len(factors), [value, *masses]), value, masses)
