"""How much of a solve with a time limit goes to closing the gap, and not to a proof, and to which runs."""

import math
from collections.abc import Iterable, Mapping

from idsolve._limits import Limits
from idsolve._methods.interface import Report, Run
from idsolve._scheduler import MOST_HANDICAP, SLICE, WORK_PER_SECOND, Forecast, next_turn

_OPTIMISM = 2  # Forecasts tend to be this many times too high. At that, a proof is as likely as not.
_MOST_FOR_THE_GAP = 10  # Times the work of the other runs, which go on in case their forecasts are wrong.
_BELIEVED = 3  # A run with more than this many times its work ahead may be chasing an end that recedes...
_EVEN_SHARES = 0.25  # ...and if all are, the gap gets as much work as they do after this much of the time.
_LEAST_ROOM = 0.25  # Of the time limit. A fast machine still has time when the counted work has used it up.

_RECENCY = 3  # The last fifth of a run's work makes up half of its speed at closing the gap.
_USEFUL_GAIN = 0.25  # A run that would not close this share of its gap in the time left gets no more for it.
_CLOSEST = 3  # Of the runs that work on the gap, the one whose own is smallest gets this many times as much.

_PESSIMISM = 6  # A step may take this many times its forecast. If that would pass the time limit...
_FOR_A_POLICY = 0.1  # ...the last resorts first get this share of the time to find some policy...
_INSURANCE = 0.05  # ...and this share of the step's work to improve it.
_LONG_STEP = 5 * SLICE  # A first estimate takes about as long, so it goes before any longer step.


class Closing:
    """Each run is judged by the gap between its own bounds, so that one that starts behind can catch up."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._first_gap = limits, math.inf
        self._gaps: dict[Run, float] = {}
        self._speeds: dict[Run, float] = {}  # How fast each has lately closed its gap.

    def note(self, run: Run, report: Report, spent: float, common_gap: float) -> None:
        """After a turn, before which the run had `spent` so much work."""
        before, after = self._gap_of(run), report.upper_bound - report.value
        self._gaps[run] = after
        if self._first_gap == math.inf:
            self._first_gap = common_gap
        if before < math.inf and run.spent > spent:
            # A mean over all its work, in which the latest counts most: a gain may come only now and then.
            # It is measured as a ratio, so that a late gain on a small gap counts like an early one.
            gain = math.log(before / after) if 0 < after < before else 0.0
            kept = (spent / run.spent) ** _RECENCY
            self._speeds[run] = kept * self._speeds.get(run, 0.0) + (1 - kept) * gain / (run.spent - spent)

    def forget(self, run: Run) -> None:
        self._gaps.pop(run, None)
        self._speeds.pop(run, None)

    def turn(
        self, forecasts: Mapping[Run, Forecast], spent: float, leaders: Iterable[Run]
    ) -> tuple[Run, float] | None:
        """The less likely a proof is in time, the more the gap is owed. None leaves the turn to a proof.

        The `leaders` work on one bound only, and have the best so far.
        """
        limits = self._limits
        whole = limits.time_limit * WORK_PER_SECOND
        room = max(whole - spent, _LEAST_ROOM * whole)
        if any(run.committed for run in forecasts):  # The turns depend on timing anyway.
            room = limits.remaining * limits.threads * WORK_PER_SECOND
        soonest = min([forecast.left for forecast in forecasts.values()])
        doubt, used = min(soonest / max(_OPTIMISM * room, 1), _MOST_FOR_THE_GAP) ** 2, spent / max(whole, 1)
        if all(forecast.left > _BELIEVED * run.spent for run, forecast in forecasts.items()):
            doubt = max(doubt, min(used / _EVEN_SHARES, 1))
        shares = dict.fromkeys(leaders, 1.0) | self._shares(list(forecasts), room)
        done = sum([run.spent for run in shares])
        # Early forecasts are poor, so the share starts at nothing, and a short solve hardly pays for it.
        owed = min(doubt, MOST_HANDICAP * used, _MOST_FOR_THE_GAP) * (spent - done) - done
        if runs := [run for run in shares if forecasts[run].needs < owed]:
            return min(runs, key=lambda run: run.spent / shares[run]), owed
        if doubt <= 1:
            return None
        # The last resorts have their turns too. A step that cannot end in time would only keep them from it.
        return next_turn(
            [run for run in forecasts if forecasts[run].needs <= _OPTIMISM * limits.threads * room]
        )

    def insurance(
        self, resorts: Mapping[Run, Forecast], step: float, spent: float, has_policy: bool
    ) -> tuple[Run, float] | None:
        """A last resort's turn, if one is owed before a step of so much work that may pass the time limit."""
        work = max(self._limits.time_limit * WORK_PER_SECOND - spent, 0)
        if not has_policy and self._limits.estimate and step > _LONG_STEP:
            runs = [run for run in resorts if run.is_urgent]
        elif _PESSIMISM * step <= work:
            return None
        elif not has_policy:  # Each may try for one.
            runs = [run for run in resorts if max(run.spent, resorts[run].needs) <= _FOR_A_POLICY * work]
        else:
            owed = _INSURANCE * min(step, work) - sum([run.spent for run in resorts])
            runs = [run for run in resorts if resorts[run].needs <= owed]
        turn = next_turn([run for run in runs if run.is_urgent]) or next_turn(runs)
        return turn and (turn[0], 0.0)

    def _shares(self, runs: list[Run], room: float) -> dict[Run, float]:
        """Of the runs that are likely to close the gap with so much more work."""
        shares = {run: 1.0 for run in runs if run.is_anytime}
        fastest, closest = max(runs, key=lambda run: self._speeds.get(run, 0.0)), min(runs, key=self._gap_of)
        if self._speeds.get(fastest, 0.0) * room > _USEFUL_GAIN:
            shares[fastest] = 1.0
        if closest in shares or (closest.approximate and self._speeds.get(closest)):
            shares[closest] = _CLOSEST
        return shares

    def _gap_of(self, run: Run) -> float:
        """Until it has both bounds, the first gap that the solve had."""
        return min(self._gaps.get(run, math.inf), self._first_gap)
