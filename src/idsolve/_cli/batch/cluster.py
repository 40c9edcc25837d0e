"""Workers of a Dask cluster. Dask itself gives the tasks of a worker that dies to another."""

import logging
import pickle
from concurrent.futures import Future
from time import monotonic
from typing import Any

from idsolve._cli.batch.jobs import Jobs, Solve
from idsolve._cli.batch.running import POLL_SECONDS, Members, Reply, perform
from idsolve._errors import IdsolveError, warn
from idsolve._solving.scenarios.tasks import DaskExecutor, Tasks, stopping_if_cancelled

_CONNECT_SECONDS = 10  # A mistyped address should fail sooner than Dask's default allows.
_CLOSE_SECONDS = 2  # A scheduler that has gone must not hold up the exit.
_COUNT_SECONDS = 2.0  # Between counts of the workers, each of which is a call to the scheduler.
_TASKS_PER_THREAD = 2  # One runs while the next is on its way.
_RESTART_SECONDS = 30.0  # Workers that are away for longer than this are not just being restarted.
_WORKERS_DIED = (
    "Each worker that tried this job died. If they ran out of memory, set --memory-limit. Run the command "
    "again to retry."
)


class Cluster:
    def __init__(self, jobs: Jobs, address: str, most: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise IdsolveError("--scheduler needs Dask. Install it: pip install 'idsolve[cluster]'") from None
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # We report its failures.
        self._address, self._most = address, most
        try:
            self._client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise IdsolveError(
                f"No Dask scheduler answers at {address} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from None
        self._pickled_solve = pickle.dumps(jobs.solve)
        self._solve: Any = None
        self._tasks = Tasks(lambda members: self._send(jobs.task(members)))
        self._threads, self._counted = 0, -_COUNT_SECONDS
        self._workers_seen: float | None = None  # When last seen, unless their absence was reported.
        if not self._count_threads():
            warn(f"The scheduler at {address} has no workers yet. Waiting for `dask worker {address}`.")

    def has_room(self) -> bool:
        return self._tasks.has_room(self._most or max(_TASKS_PER_THREAD * self._count_threads(), 1))

    def submit(self, members: Members, task: object) -> None:
        self._tasks.add(members, self._send(task))

    def collect(self) -> list[tuple[Members, Reply]]:
        ended = [(members, self._reply(future)) for members, future in self._tasks.collect(POLL_SECONDS)]
        if not ended:
            self._check_connection()
            self._count_threads()
        return ended

    def close(self) -> None:
        self._tasks.cancel()
        self._client.close(timeout=_CLOSE_SECONDS)

    def _send(self, task: object) -> Future[Reply]:
        self._check_connection()
        if self._solve is None or self._solve.status == "error":  # Dask may blame this task for deaths too.
            # As the result of a task, it is copied once to each worker, and made again if they all die.
            self._solve = self._client.submit(pickle.loads, self._pickled_solve, pure=False)
        # Pickled, so that Dask does not search the user's text for the names of its own tasks.
        return DaskExecutor(self._client).submit(_perform, self._solve, pickle.dumps(task))

    def _reply(self, future: Future[Reply] | None) -> Reply:
        try:
            return Reply(crash=_WORKERS_DIED) if future is None else future.result()
        except Exception as error:  # A job's own errors are in its reply, so this is the cluster's.
            self._check_connection()
            raise IdsolveError(
                f"The cluster at {self._address} cannot run the jobs: {error!r}. Check that the scheduler "
                "is up and that each worker has this version of idsolve, then run the command again."
            ) from None

    def _count_threads(self) -> int:
        """The threads of all workers, counted again now and then because workers come and go."""
        if monotonic() - self._counted >= _COUNT_SECONDS:
            self._check_connection()
            try:
                self._threads, self._counted = sum(self._client.nthreads().values()), monotonic()
            except OSError:
                raise self._lost() from None
            if self._threads:
                self._workers_seen = self._counted
            elif self._workers_seen is not None and self._counted - self._workers_seen > _RESTART_SECONDS:
                self._workers_seen = None
                warn(f"The scheduler has lost all its workers. Waiting for `dask worker {self._address}`.")
        return self._threads

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> IdsolveError:
        return IdsolveError(
            f"The scheduler at {self._address} has gone. Once it is back, run the command again to go on."
        )


def _perform(solve: Solve, task: bytes) -> Reply:
    with stopping_if_cancelled():
        return perform(solve, pickle.loads(task))
