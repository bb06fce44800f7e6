"""Runs pieces of work here, in other processes, on a caller's executor or on a Dask cluster.

    with open_pool(jobs, scheduler) as pool:
        with closing(pool.map(function, itertools.count())) as results:
            for result in results:  # function(0), function(1), ...
                if enough(result):
                    break

A pool serves any number of `map`s. Closing one, or leaving the pool, cancels the pieces that have not begun.

`function` may be any callable that cloudpickle takes, such as a `partial` or an object. Each thread of a worker
unpickles a copy of its own once, and calls that for piece after piece, in later `map`s too. So it may keep what is
costly to make, such as compiled code, if its results do not depend on that: a piece can run anywhere, and twice.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, TypeAlias

from srn.errors import UsageError
from srn.runtime import machine
from srn.runtime.parallel.pools import ExecutorPool, Pool, RemotePool

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Pool", "Scheduler", "open_pool", "require_jobs"]

Scheduler: TypeAlias = "str | Executor | Client | None"

_SECONDS_BETWEEN_LOOKS = 0.2  # of a worker at its parent; empirical, and as long as an orphan may live


def require_jobs(jobs: int | None) -> None:
    """Raises unless `jobs` is None or a number of processes."""
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise UsageError(f"the number of jobs must be 1 or more, and is {jobs}.")


@contextmanager
def open_pool(jobs: int | None, scheduler: Scheduler = None) -> Iterator[Pool]:
    """A pool for the length of a `with` block.

    `scheduler` is the address of a Dask scheduler, or a Dask client or an executor, which is left running. `jobs` then
    limits the pieces that run at once. With no scheduler it is the number of processes, by default one for each core.
    They take half a second to start, so 1 starts none, and runs the pieces in the caller's thread.
    """
    require_jobs(jobs)
    if scheduler is None and (jobs or machine.cores()) == 1:
        yield Pool()
        return
    with _remote_pool(None if jobs is None else int(jobs), scheduler) as pool:
        try:
            yield pool
        finally:
            pool.cancel()


@contextmanager
def _remote_pool(jobs: int | None, scheduler: Scheduler) -> Iterator[RemotePool]:
    if scheduler is None:
        with _processes(jobs or machine.cores()) as executor:
            yield ExecutorPool(executor)
    elif isinstance(scheduler, Executor):
        yield ExecutorPool(scheduler, jobs)
    else:
        from srn.runtime.parallel.cluster import cluster_pool

        with cluster_pool(scheduler, jobs) as pool:
            yield pool


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """An executor of new processes, which are killed when it is left."""
    import loky  # unlike multiprocessing, it neither forks a threaded process nor runs the caller's script again

    environment = {"OPENBLAS_NUM_THREADS": "1"}
    executor = loky.ProcessPoolExecutor(count, env=environment, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, even if it was killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
