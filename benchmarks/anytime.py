"""Both bounds against time, beside a plain point-based solver in NumPy.

python benchmarks/anytime.py [FILE ...] [--horizon 30] [--time-limit 5] [--only PATTERN] [--plot PNG]

It takes POMDP files, or without any some generated processes. Both solvers get one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads this when it is imported.

import argparse
import math
import re
import sys
import warnings
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import numpy as np
import plain_points
import processes
from measure import heading, row

import idsolve

GENERATED = {
    "prospecting-6": partial(processes.prospecting, 6),
    "screening": processes.screening,
    "sparse-20": partial(processes.sparse_process, 20, seed=0),
    "sparse-200": partial(processes.sparse_process, 200, seed=1, actions=5, readings=12, spread=3),
}


def process_of(d, horizon):
    """The arrays of a POMDP file that idsolve has read."""
    moves, readings = d["state1"].table.swapaxes(0, 1).copy(), d["observation1"].table
    periods = [processes.Period(d[f"reward{t}"].table.T, moves, readings) for t in range(horizon)]
    return processes.Process(d["state0"].table, periods)


def problems(arguments):
    """Each one's name, diagram and process."""
    for name, make in {} if arguments.files else GENERATED.items():
        if re.search(arguments.only, name):
            process = make(arguments.horizon)
            yield name, process.diagram(), process
    for path in arguments.files:
        if re.search(arguments.only, path.name):
            d = idsolve.read(path, horizon=arguments.horizon)
            yield path.stem, d, process_of(d, arguments.horizon)


def by_idsolve(d, seconds):
    reports = []
    idsolve.solve(d, time_limit=seconds, threads=1, progress=reports.append)
    return [(report.seconds, report.lower_bound, report.upper_bound) for report in reports]


def plot(courses, seconds, path):
    from matplotlib.figure import Figure

    columns = min(len(courses), 2)
    rows = math.ceil(len(courses) / columns)
    figure = Figure(figsize=(4.2 * columns, 2.9 * rows + 0.4), layout="constrained")
    for number, (name, solvers) in enumerate(courses.items(), 1):
        axes = figure.add_subplot(rows, columns, number, title=name, xscale="log", xlim=(0.1, seconds))
        for (solver, course), colour in zip(solvers.items(), ("C0", "C1"), strict=True):
            if course:
                times, lower, upper = np.array([*course, (seconds, *course[-1][1:])]).T
                axes.step(times, upper, "--", where="post", color=colour, label=f"{solver}, upper bound")
                axes.step(times, lower, where="post", color=colour, label=f"{solver}, policy")
        axes.set(xlabel="Seconds, one thread", ylabel="Expected utility")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 * columns)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    parser.add_argument("--horizon", type=int, default=30)
    parser.add_argument("--time-limit", type=float, default=5, metavar="SECONDS")
    parser.add_argument("--only", default="", metavar="PATTERN", help="the problems whose names match it")
    parser.add_argument("--plot", metavar="PNG", help="where to draw the bounds against time")
    arguments = parser.parse_args()
    if arguments.horizon < 2:
        parser.error("the horizon must be at least 2")
    warnings.simplefilter("ignore", idsolve.IdsolveWarning)
    seconds, courses = arguments.time_limit, {}
    title = f"{arguments.horizon} stages, after {seconds:g} s"
    heading(title, "Problem", "Policy", "Plain solver's", "Upper bound", "Plain solver's")
    for name, d, process in problems(arguments):
        ours, plain = by_idsolve(d, seconds), plain_points.bounds_in_time(process, seconds)
        courses[name] = {"idsolve": ours, "plain NumPy": plain}
        row(name, *[f"{course[-1][i]:.8g}" if course else "-" for i in (1, 2) for course in (ours, plain)])
    if not courses:
        parser.error("no problem matches --only")
    if arguments.plot:
        plot(courses, seconds, arguments.plot)


if __name__ == "__main__":
    main()
