"""Checks of a result against the definition, on the seeded random diagrams."""

import math

import diagrams
import oracle
import pytest

import idsolve


def check_optimal(seed, solvers):
    """Returns whether the case has an answer at all."""
    d, options = diagrams.case(seed)
    expected = oracle.best_value(d, **options)
    for name, solve in solvers.items():
        if not math.isfinite(expected):
            with pytest.raises(
                idsolve.ModelError, match="impossible" if math.isnan(expected) else "not allowed"
            ):
                solve(d, **options)
            continue
        result = solve(d, **options)
        assert (result.status, result.upper_bound) == ("optimal", result.meu), (seed, name)
        assert abs(result.meu - expected) <= oracle.tolerance(d), (seed, name)
        worth = oracle.policy_value(d, result.policy, **options)
        assert abs(worth - expected) <= oracle.tolerance(d), (seed, name)
    return math.isfinite(expected)


def check_bounds(d, result, options, seed):
    slack = oracle.tolerance(d)
    assert abs(oracle.policy_value(d, result.policy, **options) - result.meu) <= slack, seed
    assert result.meu - slack <= oracle.best_value(d, **options) <= result.upper_bound + slack, seed
    assert math.isfinite(result.upper_bound)


def answerable_cases(seeds):
    for seed in seeds:
        d, options = diagrams.case(seed)
        fixed = options["evidence"] or {}
        if math.isfinite(oracle.best_value(d, **options)) and all(d[name].allowed is None for name in fixed):
            yield seed, d, options
