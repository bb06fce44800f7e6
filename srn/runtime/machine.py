"""What this machine can hold, and how its cores are used."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

from srn.errors import LimitError
from srn.runtime import system

T = TypeVar("T")

_ASSUMED_MEMORY = 8 << 30  # where the system does not say
_UNLIMITED = 1 << 62  # systems write "no limit" as a number beyond this
_USABLE_SHARE = 0.9  # of the free memory; empirical, and the rest is left to the system
_ALWAYS_FITS = 1 << 24  # bytes that are not worth asking the system about; empirical


def cores() -> int:
    """How many cores this process may use: those that it may run on, within its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(count, system.container_cores() or count)


def _address_space() -> int:
    """The limit on this process's address space in bytes, or a negative number if there is none."""
    with suppress(ImportError):
        import resource

        return resource.getrlimit(resource.RLIMIT_AS)[0]
    return -1


def address_space_is_limited() -> bool:
    """Whether the address space has a limit, against which even memory that is never touched counts."""
    return 0 < _address_space() < _UNLIMITED


@cache
def total_memory() -> int:
    """Bytes that this process may use: the least of the machine's, the container's and the process's limit."""
    limits = [_address_space(), system.memory()[0] or 0, *system.container_memory()]
    return min((limit for limit in limits if 0 < limit < _UNLIMITED), default=_ASSUMED_MEMORY)


def free_memory() -> int:
    """Bytes that this process can still take, with some left for the rest of the system."""
    free = total_memory()
    with suppress(AttributeError, OSError, ValueError):  # Wine shows this file, and has no `sysconf`
        mapped, resident = Path("/proc/self/statm").read_text().split()[:2]
        free -= int(mapped if free == _address_space() else resident) * os.sysconf("SC_PAGE_SIZE")
    available = system.memory()[1]
    return int(_USABLE_SHARE * (free if available is None else min(free, available)))


def fits(size: float) -> bool:
    """Whether this process can take `size` more bytes."""
    return size < _ALWAYS_FITS or size <= free_memory()


def require_memory(size: float, purpose: str) -> None:
    """Raises unless `size` more bytes fit. `purpose` is the subject of the message."""
    if not fits(size):
        raise LimitError(
            f"{purpose} needs about {size / 1e9:.3g} GB more memory, and {max(free_memory(), 0) / 1e9:.3g} GB is "
            "free. Make the model smaller, or split it into nets within nets."
        )


_idle: list[SimpleQueue[Callable[[], None]]] = []  # the inboxes of threads that wait for work
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()


def start(function: Callable[[], T]) -> Future[T]:
    """Calls the function in another thread, which reports progress to the same listener.

    Threads are kept for later calls, since a new one shares its parent's core for a while.
    """
    future: Future[T] = Future()
    context = copy_context()
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="srn", daemon=True).start()

    def run() -> None:
        try:
            finish = partial(future.set_result, context.run(function))
        except BaseException as failure:
            finish = partial(future.set_exception, failure)
        _idle.append(inbox)  # first, so that a caller who starts more work at once finds this thread
        finish()

    inbox.put(run)
    return future


def in_threads(*functions: Callable[[], T]) -> list[T]:
    """Calls each function in a thread of its own. The caller only waits, so Ctrl-C reaches it at once."""
    return [future.result() for future in list(map(start, functions))]
