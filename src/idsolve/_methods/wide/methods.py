"""The last resorts, in the order in which they are called on when time is up and there is no policy."""

from collections.abc import Mapping, Sequence

from idsolve._methods.interface import Method
from idsolve._methods.wide.bound.upper_bound import UpperBound
from idsolve._methods.wide.policies.blind_policy import BlindPolicy
from idsolve._methods.wide.policies.learnt_policies import Rollouts, RuleTables
from idsolve._planning.problem import Problem


def last_resorts(problem: Problem, parents: Mapping[int, Sequence[int]] | None = None) -> list[Method]:
    return [kind(problem, parents) for kind in (Rollouts, BlindPolicy, RuleTables, UpperBound)]
