"""Multistage problems of the kinds that analysts build, beside plain solvers in NumPy and scipy.

python benchmarks/everyday.py [--only PATTERN] [--time-limit 10] [--threads 1]

A plain solver is written for one kind of problem, and returns the value and no policy. It gets the same
time limit. Neither time includes building the problem.
"""

import argparse
import re
import sys
from functools import partial
from pathlib import Path

from measure import by_function, by_idsolve, duration, heading, ratio, row

import idsolve

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))
import processes
import recursions

_SEEDS = range(5)
_SETTING_UP = 10  # Seconds for a process to start and build its problem.

# For each name: what makes the problem, and the plain solver that suits it, if any does.
PROBLEMS = {
    **{
        f"maintenance-{n}": (partial(processes.maintenance, n), recursions.by_vectors)
        for n in (40, 100, 1000)
    },
    "fleet-8x12": (partial(processes.fleet, 8, 12), recursions.by_units),
    "ring-1500x8": (partial(processes.ring, 1500, 8), recursions.by_beliefs),
    "inventory-50x52": (partial(processes.Inventory, 50, 52), recursions.by_induction),
    "cohort-600": (partial(processes.Cohort, 600), recursions.by_trace),
    "pig-farm-2000": (partial(idsolve.examples.pig_farm, 2000), None),
    "screening-50": (partial(processes.screening, 50), recursions.by_vectors),
    "testing-40": (partial(processes.sequential_tests, 40), recursions.by_vectors),
    **{
        f"random-{states}x60-{seed}": (
            partial(processes.random_process, states, 60, seed),
            recursions.by_vectors,
        )
        for states in (3, 4)
        for seed in _SEEDS
    },
}


def diagram_of(name):
    problem = PROBLEMS[name][0]()
    return problem if isinstance(problem, idsolve.InfluenceDiagram) else problem.diagram()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the problems whose names match it")
    parser.add_argument("--time-limit", type=float, default=10, metavar="SECONDS")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    limit = arguments.time_limit
    columns = "Problem", "Status", "Value", "Gap", "Time", "Plain solver", "Ours / plain", "Plain - ours"
    heading(f"Everyday problems, with a limit of {limit:g} s", *columns)
    for name, (make, solver) in PROBLEMS.items():
        if not re.search(arguments.only, name):
            continue
        ours = by_idsolve(partial(diagram_of, name), threads=arguments.threads, time_limit=limit)
        if ours is None:
            row(name, "no policy", *["-"] * (len(columns) - 2))
            continue
        plain = solver and by_function(solver, make, 2 * limit + _SETTING_UP)
        if plain is None or plain.seconds > limit:
            beside = "unfinished" if solver else "-", "-", "-"
        else:
            times = ratio(ours, plain) if ours.status == "optimal" else "-"
            beside = duration(plain), times, f"{plain.value - ours.value:.1e}"
        row(name, ours.status, f"{ours.value:.12g}", f"{ours.gap:.3g}", duration(ours), *beside)


if __name__ == "__main__":
    main()
