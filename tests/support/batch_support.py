"""The batch command as a process, and a Dask cluster that keeps to the loopback address."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path

import idsolve
from idsolve._cli.batch import cluster
from idsolve._cli.batch.running import perform
from idsolve._solving.plan import Plan

ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": os.pathsep.join([str(Path(idsolve.__file__).parents[1]), str(Path(__file__).parent)]),
    "OPENBLAS_NUM_THREADS": "1",
}
_LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@contextlib.contextmanager
def started(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, env=ENVIRONMENT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def count_lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def read_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


class InProcess:
    """Workers that are quick to start. Notes in `solved` the jobs that it is given."""

    def __init__(self, solve, solved):
        self.solve, self.solved, self.ended = solve, solved, []

    def has_room(self):
        return not self.ended

    def submit(self, members, task):
        self.solved += members
        self.ended.append((members, perform(self.solve, task)))

    def collect(self):
        return [self.ended.pop()]

    def close(self):
        pass


def fragile(jobs):
    if 5 in jobs:
        os._exit(9)
    return [{"meu": job} for job in jobs]


def die_midway(output):
    """Have this Dask worker killed, at the end of a task, once the batch has written something."""

    def perform_and_die(solve, task):
        reply = perform(solve, task)
        if count_lines(output):
            os.kill(os.getpid(), 9)
        return reply

    cluster.perform = perform_and_die


@contextlib.contextmanager
def dask_scheduler(folder):
    with started(__file__, stdout=subprocess.PIPE, cwd=folder) as scheduler:
        yield scheduler.stdout.readline().strip()


def dask_worker(address, folder):
    return started(__file__, address, cwd=folder)


@contextlib.contextmanager
def restarted_worker(address, folder):
    """A worker that is started again whenever it exits, as under Dask's nanny. See `_set_trap`."""
    closing = threading.Event()

    def keep_alive():
        while not closing.is_set():
            with started(__file__, address, "trapped", cwd=folder, stderr=subprocess.DEVNULL) as worker:
                while worker.poll() is None and not closing.wait(0.02):
                    pass

    keeper = threading.Thread(target=keep_alive)
    keeper.start()
    try:
        yield
    finally:
        closing.set()
        keeper.join()


def _set_trap():
    """Exit, as if killed for want of memory, on a problem whose `Oil` is certainly dry."""
    solve = Plan._run

    def solve_or_exit(plan, case, limits):
        if case.diagram["Oil"].table[0] == 1:
            os._exit(9)
        return solve(plan, case, limits)

    Plan._run = solve_or_exit


def is_solving():
    """Whether any thread of this process is inside a solve."""
    stacks = map(traceback.walk_stack, sys._current_frames().values())
    return any(frame.f_code is Plan._run.__code__ for stack in stacks for frame, _ in stack)


async def _serve(address=None, trapped=False):
    import distributed.worker

    if trapped:
        _set_trap()
    distributed.worker.get_ip = lambda host: host  # Dask would open a socket to learn our address.
    if address is None:
        server = distributed.Scheduler(port=0, **_LOCAL)
    else:
        server = distributed.Worker(address, nthreads=1, local_directory=".", **_LOCAL)
    async with server:
        if address is None:
            print(server.address, flush=True)
        await server.finished()


if __name__ == "__main__":
    import asyncio

    asyncio.run(_serve(*sys.argv[1:]))
