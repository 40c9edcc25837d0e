"""The output of `idsolve solve --recall both`.

The price of forgetting is the optimal value under perfect recall minus that under limited recall.
"""

from __future__ import annotations

import json

from idsolve._analysis.wording import columns_as_text
from idsolve._limits import Limits, Status
from idsolve._model.utilities import affected_utilities
from idsolve._solving.result import Result, record
from idsolve._solving.ties import real_difference


def print_comparison(perfect: Result, limited: Result, as_json: bool) -> None:
    """In JSON the usual keys are those of perfect recall. The price is None unless both optima are proved."""
    results = {"perfect": perfect, "limited": limited}
    low, high = _price_bounds(perfect, limited)
    proved = perfect.status is limited.status is Status.OPTIMAL
    if as_json:
        records = {recall: record(result) for recall, result in results.items()}
        prices = {"price_of_forgetting": low if proved else None, "price_bounds": [low, high]}
        print(json.dumps({**record(perfect), **records, **prices}))
        return
    cells = [["Recall", "Expected utility", "Upper bound", "Status", "Method", "Seconds"]]
    for recall, r in results.items():
        figures = [f"{r.meu:.12g}", f"{r.upper_bound:.12g}"]
        cells.append([recall, *figures, str(r.status), r.method, f"{r.stats.seconds:.3f}"])
    price = f"{low:.10g}" if proved else f"between {low:.6g} and {high:.6g}"
    print("\n".join([*columns_as_text(cells), "", f"Price of forgetting: {price}"]))


def _price_bounds(perfect: Result, limited: Result) -> tuple[float, float]:
    """The price is never negative, and a difference within the rounding error counts as zero."""
    assert perfect._affected is not None and limited._affected is not None
    case, both = perfect.policy._case, (perfect, limited)
    utilities = affected_utilities(case.planned, case.evidence)
    bounds = perfect._affected[0] - limited._affected[1], perfect._affected[1] - limited._affected[0]
    low, high = (real_difference(max(bound, 0.0), both, utilities, Limits()) for bound in bounds)
    return low, high
