"""This checkout beside another, on the problems of the other benchmarks, in one run.

python benchmarks/compare.py FOLDER [--only PATTERN] [--rounds 3]

FOLDER is a checkout whose kernels have been built in place. Each version runs in a process of its own, and
the two take turns, since a shared machine's speed drifts. A figure is the best of all rounds.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import everyday
import numpy as np
from limited_recall import monitoring
from measure import diagram, duration, heading, row
from solvers import maze, reference

import idsolve


def _solve(model, **options):
    def prepare():
        d = diagram(model)
        return lambda: idsolve.solve(d, **{"threads": 1, **options})

    return prepare


def _again(model, scenarios=None):
    """With another prior for the first node: once, or as a batch."""

    def prepare():
        d = diagram(model)
        plan, first = idsolve.plan(d), next(node for node in d.nodes.values() if node.kind == "chance")
        priors = np.random.default_rng(0).dirichlet(np.ones(len(first.states)), scenarios)
        solve = plan.solve_batch if scenarios else plan.solve
        return lambda: solve({first.name: priors}, threads=1)

    return prepare


def _evaluate(model):
    def prepare():
        d = diagram(model)
        policy = idsolve.solve(d).policy
        return lambda: idsolve.evaluate(d, policy)

    return prepare


def problems():
    oil = ("oil_wildcatter",)
    found = {"oil": _solve(oil), "oil, plan.solve": _again(oil), "oil, batch": _again(oil, 200_000)}
    found |= {f"pig farm {n}": _solve(("pig_farm", n)) for n in (4, 8, 11, 14, 50, 200)}
    found |= {"pig farm 6, batch": _again(("pig_farm", 6), 200_000), "maze 3, batch": _again(maze(3), 300)}
    found |= {f"maze {n}": _solve(maze(n)) for n in range(2, 9)}
    found |= {f"maze {n}, two threads": _solve(maze(n), threads=2) for n in (7, 8)}
    found |= {f"maze b {n}": _solve(maze(n, "b")) for n in (5, 7)}
    found |= {f"exact maze {m} {n}": _solve(maze(n, m, "exact")) for m in "ab" for n in (4, 6, 12, 20, 30)}
    for stages, method in ((3, "jointree"), (4, "exhaustive"), (5, "dfbnb")):
        found[f"maze {stages}, {method}"] = _solve(maze(stages), method=method)
    found["pig farm 11, jointree"] = _solve(("pig_farm", 11), method="jointree")
    found |= {f"maze {n}, limit 10 s": _solve(maze(n), time_limit=10) for n in (10, 20, 50)}
    found |= {f"maze 10, gap {gap}": _solve(maze(10), gap=gap) for gap in (0.05, 0.02)}
    found |= {f"maze {m} 6, evaluate": _evaluate(maze(6, m)) for m in "ab"}
    found |= {name: _solve(partial(everyday.diagram_of, name), time_limit=10) for name in everyday.PROBLEMS}
    limids = {f"pig farm {n}": ("pig_farm", n) for n in (4, 30, 200)}
    limids |= {f"monitoring {n}": lambda n=n: monitoring(n, 0) for n in (10, 14)}
    limids |= {f"exact maze {m} {n}": maze(n, m, "exact") for m, n in (("a", 8), ("a", 14), ("b", 6))}
    limids |= {"maze 3": maze(3)}
    found |= {f"limited {name}": _solve(model, recall="limited") for name, model in limids.items()}
    for r in reference("models/expected.tsv"):
        if r["file"].startswith(("uai", "pomdp")) and (r["meu"] or r["file"].startswith("uai")):
            limits = {} if r["meu"] else {"time_limit": 30, "memory_limit": 8e9, "threads": 2}
            model = ("file", r["file"], int(r["horizon"] or 0) or None)
            found[f"{'' if r['meu'] else 'wide '}{r['file']} {r['horizon']}".strip()] = _solve(
                model, **limits
            )
    return found


def serve(known):
    """Times each problem named on standard input, for a third of a second or once."""
    warnings.simplefilter("ignore")
    for name in sys.stdin:
        run, times, result = known[name.strip()](), [], None
        while sum(times) < 0.3:
            start = time.perf_counter()
            try:
                result = run()
            except idsolve.LimitError:
                result = None
            times.append(time.perf_counter() - start)
        unproved = isinstance(result, idsolve.Result) and result.status != "optimal"
        gap = f"{result.upper_bound - result.meu:.3g}" if unproved else "no policy" if result is None else ""
        print(json.dumps([min(times), gap]), flush=True)


def compare(known):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the problems whose names match it")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    workers = [
        subprocess.Popen(
            [sys.executable, sys.argv[0], "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "PYTHONPATH": str(folder / "src")},
        )
        for folder in (arguments.folder, Path(__file__).resolve().parents[1])
    ]

    def ask(worker, name):
        print(name, file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())

    heading(
        f"Beside {arguments.folder}", "Problem", "Theirs", "Ours", "Ours / theirs", "Their gap", "Our gap"
    )
    for name in (name for name in known if re.search(arguments.only, name)):
        rounds = [[ask(worker, name) for worker in workers] for _ in range(arguments.rounds)]
        (theirs, their_gap), (ours, our_gap) = (min(runs) for runs in zip(*rounds, strict=True))
        row(name, duration(theirs), duration(ours), f"{ours / theirs:.2f}", their_gap, our_gap)
    for worker in workers:
        worker.communicate()


def main(known):
    (serve if sys.argv[1:] == ["--serve"] else compare)(known)


if __name__ == "__main__":
    main(problems())
