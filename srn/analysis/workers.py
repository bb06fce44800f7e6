"""Solves many points in the order given, on several cores when that pays."""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from numbers import Integral

from srn import machine, progress
from srn.analysis.results import Point
from srn.analysis.task import Settings, Task
from srn.errors import LimitError, UsageError
from srn.statespace.explore import BYTES_PER_MARKING

_WORTH_STARTING = 2.5  # seconds of work ahead; workers take half a second to start
_SECONDS_A_CHUNK = 0.1


def solve_points(task: Task, points: Sequence[Settings], jobs: int | None) -> Generator[Point, None, None]:
    """`jobs` is the number of processes. Without it, the points solved so far tell how many to use."""
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise UsageError(f"the number of jobs must be 1 or more, and is {jobs}.")
    seconds: deque[float] = deque(maxlen=3)
    for done, at in enumerate(points, 1):
        began = time.perf_counter()
        point = task.point(at)
        seconds.append(time.perf_counter() - began)
        progress.report(f"Solved {done:,} of {len(points):,} points")
        yield point
        left, each = len(points) - done, min(seconds)  # the least leaves out loading and compiling
        affordable = jobs or (int((done > 1 or each > 20) and left * each > _WORTH_STARTING) and _affordable(point))
        if (workers := min(affordable, left)) > 1:
            chunk = max(1, min(int(_SECONDS_A_CHUNK / max(each, 1e-4)), left // (4 * workers)))
            yield from _in_processes(task, points, done, workers, chunk)
            return


def _affordable(point: Point) -> int:
    return min(
        machine.cores(), machine.free_memory() // ((1 << 28) + 2 * BYTES_PER_MARKING * sum(point.states.values()))
    )


def _in_processes(
    task: Task, points: Sequence[Settings], done: int, workers: int, chunk: int
) -> Generator[Point, None, None]:
    import loky  # unlike multiprocessing, it neither forks a threaded process nor runs the caller's script again

    environment = {"OPENBLAS_NUM_THREADS": "1"}
    executor = loky.ProcessPoolExecutor(workers, env=environment, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield from _in_order(executor, task, points, done, 2 * workers, chunk)
    except BrokenExecutor:
        raise LimitError("a worker process died, most likely for want of memory. Try fewer --jobs.") from None
    finally:
        executor.shutdown(kill_workers=True)


def _in_order(
    executor: Executor, task: Task, points: Sequence[Settings], done: int, ahead: int, chunk: int
) -> Generator[Point, None, None]:
    starts = deque(range(done, len(points), chunk))
    running: deque[Future[list[Point]]] = deque()
    while starts or running:
        while starts and len(running) < ahead:
            first = starts.popleft()
            running.append(executor.submit(_solve_chunk, task, points[first : first + chunk]))
        solved = running.popleft().result()
        done += len(solved)
        progress.report(f"Solved {done:,} of {len(points):,} points")
        yield from solved


def _solve_chunk(task: Task, points: Sequence[Settings]) -> list[Point]:
    return [task.point(at) for at in points]


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, even if it was killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
