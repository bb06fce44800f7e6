"""How long work tells its caller what it is doing. The library itself never prints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], object]

COMPILING = "Compiling the numerical kernels, once for this installation"

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(listener: Listener | None) -> Iterator[None]:
    """Sends the reports made inside to `listener`. With None they go where they went before."""
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def within(whole: str) -> Iterator[None]:
    """Puts the progress of the whole work in front of each report that is made inside."""
    listener = _listener.get()

    def prefixed(message: str) -> object:
        return listener and listener(f"{whole}. {message}" if message and message != COMPILING else message)

    with reporting_to(prefixed if listener else None):
        yield


def report(message: str) -> None:
    """Tells the listener, if there is one, what is being done."""
    if listener := _listener.get():
        listener(message)
