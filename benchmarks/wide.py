"""The policy, the bound and the gap on each public UAI diagram, and on generated diagrams like them.

python benchmarks/wide.py [--only TEXT] [--generated] [--exact] [--time-limit 30] [--memory-limit 8e9]

The baselines are the simulated values of simple policies, from the reference folder beside the project.
"""

import argparse
import statistics
import sys
from functools import partial
from pathlib import Path

from measure import SHARED, by_idsolve, duration, heading, row
from solvers import reference

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from wide_diagrams import factored_process, linked_fleet, random_network

GENERATED = {
    "Process, 28 variables seen, 5 stages": partial(factored_process, 28, 3, 6, 5, seed=11),
    "Process, 28 variables seen, 4 stages": partial(factored_process, 28, 3, 6, 4, seed=12),
    "Process, 32 variables seen, 4 stages": partial(factored_process, 32, 3, 8, 4, seed=13),
    "Process, 14 hidden, 9 readings, 4 stages": partial(factored_process, 14, 3, 12, 4, 9, seed=14),
    "Network, 70 nodes, 21 decisions": partial(random_network, 70, 21, seed=15),
    "Network, 103 nodes of 4 parents, 12 decisions": partial(random_network, 103, 12, 4, seed=16),
    "Fleet, 40 machines, 3 crews, 8 stages": partial(linked_fleet, 40, 8, 3, seed=17),
    "Fleet, 25 machines seen with noise, 12 stages": partial(linked_fleet, 25, 12, 2, 0.05, 1, seed=18),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", metavar="TEXT", help="the diagrams named so")
    parser.add_argument("--generated", action="store_true", help="instead of the public files")
    parser.add_argument("--exact", action="store_true", help="allow no estimates")
    parser.add_argument("--time-limit", type=float, default=30, metavar="SECONDS")
    parser.add_argument("--memory-limit", type=float, default=8e9, metavar="BYTES")
    parser.add_argument("--threads", type=int, default=2)
    options = vars(parser.parse_args())
    only, options["estimate"] = options.pop("only"), not options.pop("exact")
    files = {
        path.stem: ("file", f"uai/{path.name}", None) for path in sorted(SHARED.glob("models/uai/*.uai"))
    }
    models = GENERATED if options.pop("generated") else files
    baselines = {Path(r["file"]).stem: float(r["baseline_policy"]) for r in reference("wide.tsv")}
    heading("Wide diagrams", "Diagram", "Policy", "Of baseline", "Bound", "Gap", "Status", "Time", "Peak MB")
    gaps = []
    for name in [name for name in models if only in name]:
        if (run := by_idsolve(models[name], **options)) is None:
            row(name, "none", *["-"] * 6)
            continue
        bound, share = run.value + run.gap, f"{run.value / baselines[name]:.2%}" if name in baselines else ""
        value = (
            f"{run.value:.7g}" if not run.standard_error else f"{run.value:.3f} ± {run.standard_error:.3f}"
        )
        gap = run.gap / abs(bound) if run.gap else 0.0
        gaps += [gap] * (run.status != "optimal")
        row(name, value, share, f"{bound:.7g}", f"{gap:.1%}", run.status, duration(run), round(run.megabytes))
    if gaps:
        print(f"\n{len(gaps)} unproved: median gap {statistics.median(gaps):.1%}, largest {max(gaps):.1%}.")


if __name__ == "__main__":
    main()
