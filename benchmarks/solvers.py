"""The solver beside pyAgrum and the maze yardstick, in one run.

python benchmarks/solvers.py [SECTION ...] [--plot docs/stages.png]

Times are wall-clock, with planning and policy, on one thread unless said. Sections that need the
reference folder beside the project print dashes, or nothing, without it.
"""

import argparse
import csv

from measure import SHARED, by_idsolve, by_pyagrum, by_yardstick, duration, heading, ratio, row


def maze(stages, layout="a", sensors="noisy", moves="noisy"):
    return "maze", layout, stages, sensors, moves


def reference(name):
    if not SHARED.is_dir():
        return []
    with open(SHARED / name, encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def peers(_):
    heading("Beside the peers", "Problem", "Method", "Time", "Peak MB", "Peer", "Its time", "Peer / ours")

    def line(name, model, method, peer_name, peer, **options):
        run = by_idsolve(model, method=method, **options)
        row(name, method, duration(run), round(run.megabytes), peer_name, duration(peer), ratio(peer, run))
        return run

    line("Oil wildcatter", ("oil_wildcatter",), "auto", "pyAgrum", by_pyagrum(("oil_wildcatter",)))
    for name, model in (("Maze, 3 stages", maze(3)), ("Pig farm, 11 months", ("pig_farm", 11))):
        peer = by_pyagrum(model, 60)
        for method in ("jointree", "auto"):
            line(name, model, method, "pyAgrum", peer)
    line("Maze, 5 stages", maze(5), "dfbnb", "yardstick, dfbnb", by_yardstick(5, "dfbnb"))
    seven = by_yardstick(7, "cutoffs")
    line("Maze, 7 stages", maze(7), "auto", "yardstick, cutoffs", seven)
    # A shared machine's speed drifts over such long runs, so the two take turns.
    pairs = [[by_idsolve(maze(8), threads=threads) for threads in (1, 2)] for _ in range(3)]
    for name, runs in zip(
        ("Maze, 8 stages", "Maze, 8 stages, two threads"), zip(*pairs, strict=True), strict=True
    ):
        run = min(runs, key=lambda run: run.seconds)
        row(
            name,
            "auto",
            duration(run),
            round(run.megabytes),
            "yardstick at 7 stages",
            duration(seven),
            ratio(seven, run),
        )
    line("Maze, 9 stages, two threads", maze(9), "auto", "yardstick at 7 stages", seven, threads=2)
    values = {run.value for pair in pairs for run in pair}
    print(f"\nTwo threads against one: {', '.join(ratio(*pair) for pair in pairs)}. Values: {values}.")


def horizons(_):
    heading("Long horizons", "Problem", "Time", "Value")
    rows = [r for r in reference("maze-values.tsv") if r["sensors"] == "exact" and int(r["stages"]) <= 20]
    runs = [by_idsolve(maze(int(r["stages"]), r["maze"], "exact", r["moves"])) for r in rows]
    if runs:
        row(
            f"Slowest of {len(runs)} exact-sensor mazes up to 20 stages",
            duration(max(r.seconds for r in runs)),
            "",
        )
    models = {f"Exact-sensor maze {m}, 30 stages": maze(30, m, "exact") for m in "ab"}
    for name, model in (models | {f"Pig farm, {n:,} months": ("pig_farm", n) for n in (200, 2000)}).items():
        run = by_idsolve(model)
        row(name, duration(run), f"{run.value:.12g}")


def anytime(_):
    heading("Noisy maze a after 10 s", "Stages", "Policy's value", "Upper bound", "Gap")
    for stages in (10, 20, 50):
        run = by_idsolve(maze(stages), time_limit=10)
        row(stages, f"{run.value:.6f}", f"{run.value + run.gap:.6f}", f"{run.gap:.2g}")


def choice(arguments):
    """Each rival is given only as long as it would need to beat `auto`."""
    heading("The choice of method", "Problem", "auto", "ran", "jointree", "dfbnb", "graph", "pyAgrum")
    models = {"oil": ("oil_wildcatter",)}
    models |= {f"maze {n} {s}": maze(n, "a", s) for s in ("noisy", "exact") for n in (2, 3, 4, 6)}
    models |= {f"pig farm {n}": ("pig_farm", n) for n in (4, 8, 11, 14, 50)}
    for r in reference("models/expected.tsv"):
        if r["meu"] and r["file"].startswith(("uai", "pomdp")):
            models[f"{r['file']} {r['horizon']}"] = ("file", r["file"], int(r["horizon"] or 0) or None)
    for name, model in models.items():
        if arguments.only not in name:
            continue
        auto = by_idsolve(model)
        limit = 2 * auto.seconds + 0.05
        rivals = [by_idsolve(model, method=m, time_limit=limit) for m in ("jointree", "dfbnb", "graph")]
        finished = [None if run is None or run.gap else run for run in rivals]
        peer = by_pyagrum(model, 3.5 + 2 * limit)
        row(name, duration(auto), auto.method, *map(duration, finished), duration(peer))


def stages(arguments):
    series = {
        "idsolve auto": [by_idsolve(maze(n)) for n in range(2, 9)],
        "idsolve dfbnb": [by_idsolve(maze(n), method="dfbnb") for n in range(2, 7)],
        "idsolve jointree": [by_idsolve(maze(n), method="jointree") for n in range(2, 5)],
        "yardstick, cutoffs": [by_yardstick(n, "cutoffs") for n in range(2, 8)],
        "pyAgrum": [by_pyagrum(maze(n)) for n in range(2, 4)],
    }
    heading("Noisy maze a by stages", "Solver", *range(2, 9))
    for name, runs in series.items():
        row(name, *map(duration, runs + [None] * (7 - len(runs))))
    if arguments.plot:
        plot(series, arguments.plot)


def plot(series, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.8, 4), layout="constrained")
    axes = figure.subplots()
    for (name, runs), marker in zip(series.items(), "osD^v", strict=True):
        points = [(n, run.seconds) for n, run in enumerate(runs, 2) if run is not None]
        if points:
            axes.semilogy(
                *zip(*points, strict=True), "-" if "idsolve" in name else "--", marker=marker, label=name
            )
    axes.set(xlabel="Stages", ylabel="Seconds, one thread", title="Noisy maze a, solved to optimality")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main():
    sections = {f.__name__: f for f in (peers, horizons, anytime, stages, choice)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)} (default: all)"
    )
    parser.add_argument("--plot", metavar="PNG", help="where to draw the section `stages`")
    parser.add_argument("--only", default="", metavar="TEXT", help="in `choice`, the problems named so")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section {unknown.pop()}")
    for name in arguments.sections or sections:
        sections[name](arguments)


if __name__ == "__main__":
    main()
