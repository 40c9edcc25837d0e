"""Sums of utilities with bounds on their rounding errors, so that only truly equal sums are merged."""

from __future__ import annotations

import numpy as np

from idsolve._model.node import Floats
from idsolve._tolerances import EPSILON, ROUNDING


class TooManyTotals(Exception):
    """The distribution has more distinct totals than the caller allows."""


def entry_errors(table: Floats) -> Floats:
    """A whole number is taken to be exact. Any other was rounded when it was typed or worked out."""
    exact = (table == np.round(table)) & (EPSILON * np.abs(table) < 1)
    return np.where(exact, 0.0, ROUNDING * np.abs(table))


def add_with_errors(
    totals: Floats, errors: Floats, terms: Floats, term_errors: Floats
) -> tuple[Floats, Floats]:
    """The sums and their errors. Knuth's two-sum gives what each addition really lost."""
    sums = totals + terms
    kept = sums - totals
    return sums, errors + term_errors + np.abs((totals - (sums - kept)) + (terms - kept))


def merge_equal(totals: Floats, errors: Floats, most: int) -> tuple[Floats, Floats]:
    """Replace totals that differ only by rounding with the most exact one among them."""
    values, place = np.unique(totals, return_inverse=True)
    least = np.full(len(values), np.inf)
    np.minimum.at(least, place, errors)
    starts = np.concatenate([[True], np.diff(values) > least[:-1] + least[1:]])
    if starts.sum() > most:
        raise TooManyTotals
    if not starts.all():
        run = starts.cumsum() - 1
        candidates = np.flatnonzero(least == np.minimum.reduceat(least, np.flatnonzero(starts))[run])
        best = candidates[np.diff(run[candidates], prepend=-1) > 0][run]
        # A total with a large error may link two others that surely differ. Those stay apart.
        is_close = np.abs(values - values[best]) <= least + least[best]
        place = np.where(is_close, best, np.arange(len(values)))[place]
    return values[place], least[place]
