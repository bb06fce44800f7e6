"""What this machine can hold, and how its cores are used."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

from srn.errors import LimitError

T = TypeVar("T")

_ASSUMED_MEMORY = 8 << 30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def total_memory() -> int:
    """Bytes that this process may use: the least of the machine's, the container's and the process's limit."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)


def free_memory() -> int:
    """Bytes that this process can still take, with a tenth left for the rest of the system."""
    free = total_memory()
    with suppress(OSError, ValueError, IndexError):
        free -= int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        free = min(free, int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) << 10)
    return int(0.9 * free)


def fits(size: float) -> bool:
    return size < 1 << 24 or size <= free_memory()


def require_memory(size: float, purpose: str) -> None:
    if not fits(size):
        raise LimitError(
            f"{purpose} needs about {size / 1e9:.3g} GB more memory, and {max(free_memory(), 0) / 1e9:.3g} GB is "
            "free. Make the model smaller, or split it into nets within nets."
        )


def in_threads(*tasks: Callable[[], T]) -> list[T]:
    """Run each task in a thread of its own. The caller only waits, so Ctrl-C reaches it at once."""
    results: dict[int, T] = {}
    failures: list[BaseException] = []

    def run(number: int) -> None:
        try:
            results[number] = tasks[number]()
        except BaseException as failure:
            failures.append(failure)

    threads = [threading.Thread(target=copy_context().run, args=(run, number)) for number in range(len(tasks))]
    for thread in threads:
        thread.start()
    for thread in threads:
        while thread.is_alive():
            thread.join(0.2)  # on Windows an endless wait cannot be interrupted
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(tasks))]
