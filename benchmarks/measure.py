"""Times one solve in a process of its own, by idsolve, by pyAgrum, by a function or by the maze yardstick."""

import multiprocessing
import resource
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import idsolve

SHARED = Path(__file__).resolve().parents[2] / "shared"
_ADDRESS_SPACE = 12 << 30


@dataclass
class Run:
    seconds: float
    value: float
    megabytes: float = 0.0  # The whole process's peak.
    gap: float = 0.0
    method: str = ""
    status: str = ""
    counts: dict = field(default_factory=dict)
    standard_error: float = 0.0


def diagram(model):
    """`model` is ("maze", layout, stages, ...), ("pig_farm", months), ("oil_wildcatter",) or a file's
    ("file", name, horizon); or a function that makes the diagram.
    """
    if callable(model):
        return model()
    if model[0] == "file":
        return idsolve.read(SHARED / "models" / model[1], horizon=model[2])
    return getattr(idsolve.examples, model[0])(*model[1:])


def _best(solve):
    """The fastest of as many runs as fit in half a second; of at least two, unless one takes over ten."""
    times = []
    while not times or (sum(times) < 0.5 and len(times) < 300) or (len(times) < 2 and times[0] < 10):
        start = time.perf_counter()
        answer = solve()
        times.append(time.perf_counter() - start)
    return min(times), answer


def _peak():
    """Not `ru_maxrss`, which starts at the parent process's peak."""
    words = Path("/proc/self/status").read_text().split()
    return int(words[words.index("VmHWM:") + 1]) * 1024 / 1e6


def _by_idsolve(model, count_policy=False, **options):
    d = diagram(model)
    seconds, result = _best(lambda: idsolve.solve(d, **options))
    run = Run(seconds, result.meu, _peak(), result.upper_bound - result.meu, result.method, result.status)
    run.standard_error = result.standard_error
    run.counts = {"bounds": result.stats.bound_prunes, "zeros": result.stats.zero_prunes}
    if count_policy:
        run.counts["policy"] = result.stats.policy_nodes
    return run


def _by_pyagrum(model):
    import pyagrum

    resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))
    peer = idsolve.to_pyagrum(diagram(model), no_forgetting=True)

    def solve():
        inference = pyagrum.ShaferShenoyLIMIDInference(peer)
        inference.makeInference()
        return inference.MEU()["mean"]

    return Run(*_best(solve), _peak())


def _by_function(make, solver):
    problem = make()
    return Run(*_best(lambda: solver(problem)))


def _child(pipe, function, model, options):
    warnings.simplefilter("ignore")
    try:
        pipe.send(function(model, **options))
    except Exception as error:
        if function is _by_idsolve and not isinstance(error, idsolve.LimitError):
            raise
        pipe.send(None)


def _isolated(function, model, timeout, options):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, function, model, options))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(timeout) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def by_idsolve(model, timeout=600, threads=1, **options):
    """Planning and policy included. None if it does not fit or does not finish in time."""
    return _isolated(_by_idsolve, model, timeout, {"threads": threads, **options})


def by_pyagrum(model, timeout=30):
    """With the no-forgetting arcs drawn. None if it fails or does not finish in time."""
    return _isolated(_by_pyagrum, model, timeout, {})


def by_function(solver, make, timeout):
    """The value that `solver` gives for `make()`. None if it fails or does not finish in time."""
    return _isolated(_by_function, make, timeout, {"solver": solver})


@cache
def _yardstick():
    folder = tempfile.TemporaryDirectory()
    source = SHARED / "yardstick" / "maze.cpp"
    subprocess.run(
        ["g++", "-O3", "-march=native", "-ffast-math", "-o", f"{folder.name}/maze", source], check=True
    )
    return folder


def by_yardstick(stages, mode):
    """A solver written for noisy maze a alone, which returns no policy. None if it is not at hand."""
    if not SHARED.is_dir():
        return None
    command, runs = [f"{_yardstick().name}/maze", "a", str(stages), "noisy", "noisy", mode], []
    while len(runs) < 10 and sum(run.seconds for run in runs) < 3:
        value, _, seconds = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        runs.append(Run(float(seconds), float(value)))
    return min(runs, key=lambda run: run.seconds)


def duration(run):
    seconds = run.seconds if isinstance(run, Run) else run
    if seconds is None:
        return "-"
    return (
        f"{seconds * 1000:.3g} ms"
        if seconds < 0.9995
        else f"{seconds:.3g} s"
        if seconds < 999
        else f"{seconds:,.0f} s"
    )


def ratio(slow, fast):
    if slow is None or fast is None:
        return "-"
    times = slow.seconds / fast.seconds
    return f"{times:,.0f}" if times >= 100 else f"{times:.2g}" if times >= 10 else f"{times:.2f}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
