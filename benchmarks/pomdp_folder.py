"""Solves each POMDP file in a folder once, and counts those that are proved.

python benchmarks/pomdp_folder.py FOLDER [--horizon 30] [--time-limit 5] [--threads 1] [--only PATTERN]

It takes the files whose names end in .pomdp, in either case, also in subfolders. Reading is not timed.
"""

import argparse
import re
import time
import warnings
from pathlib import Path

from measure import duration, heading, row

import idsolve


def outcome(path, horizon, **limits):
    """The status, both bounds and the time."""
    try:
        d = idsolve.read(path, horizon=horizon)
    except idsolve.IdsolveError:
        return "not read", "-", "-", "-"
    start = time.perf_counter()
    try:
        result = idsolve.solve(d, **limits)
    except idsolve.LimitError:
        return "no policy", "-", "-", duration(time.perf_counter() - start)
    seconds = time.perf_counter() - start
    return result.status, f"{result.meu:.12g}", f"{result.upper_bound:.12g}", duration(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--horizon", type=int, default=30)
    parser.add_argument("--time-limit", type=float, default=5, metavar="SECONDS")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the files whose names match it")
    arguments = parser.parse_args()
    folder, horizon, limit = arguments.folder, arguments.horizon, arguments.time_limit
    files = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() == ".pomdp" and path.is_file()]
    files = [path for path in files if re.search(arguments.only, path.name)]
    if not files:
        parser.error(f"no POMDP file to solve in {folder}")
    if horizon < 1:
        parser.error("the horizon must be at least 1")
    warnings.simplefilter("ignore", idsolve.IdsolveWarning)
    heading(
        f"{horizon} stages, with a limit of {limit:g} s", "File", "Status", "Value", "Upper bound", "Time"
    )
    proved = 0
    for path in files:
        cells = outcome(path, horizon, time_limit=limit, threads=arguments.threads)
        proved += cells[0] == "optimal"
        row(path.relative_to(folder), *cells)
    print(f"\nProved {proved} of {len(files)}.")


if __name__ == "__main__":
    main()
