"""The `@kernel` decorator, and the rule that decides when kernels stop running as plain Python.

A kernel is a function of numbers and flat arrays, annotated with the types named here. Compiled, an array is a bare
pointer: a kernel takes no `len`, slice or negative index, allocates nothing, and reports trouble in what it returns.
Both forms do the same arithmetic in the same order, so the moment of the switch never shows in a result.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from srn.runtime import machine
from srn.runtime.native import library

F64: TypeAlias = NDArray[np.float64]
I64: TypeAlias = NDArray[np.int64]
I32: TypeAlias = NDArray[np.int32]
U8: TypeAlias = NDArray[np.uint8]
Labels: TypeAlias = NDArray[Any]  # U8 or I32, the same for all such arguments; a kernel is compiled for each
Entry: TypeAlias = Any  # a function of the model: its address, or on the plain path a Python function
Entries: TypeAlias = Any  # several of them: an I64 of addresses, or a list
Function = TypeVar("Function", bound=Callable[..., Any])

DTYPES = {"F64": "float64", "I64": "int64", "I32": "int32", "U8": "uint8"}

_SECONDS_TO_LOAD = 0.06  # plain work that is worth loading the cached library to avoid
_SECONDS_TO_BUILD = 2.0  # and compiling it
_SECONDS_PER_ELEMENT = 2e-7
_ELEMENTS_TO_DETACH = 4_000_000


class Policy:
    """Switches to machine code once plain Python has cost as much as the switch will."""

    def __init__(self) -> None:
        self.forced: Literal["plain", "compiled"] | None = None  # for the tests
        self.spent = 0.0

    def compiled(self, seconds_ahead: float = 0.0) -> bool:
        if self.forced:
            return self.forced == "compiled"
        if library.is_loaded():
            return True
        cost = self.spent + seconds_ahead
        return cost > _SECONDS_TO_LOAD and (cost > _SECONDS_TO_BUILD or library.is_cached())


policy = Policy()
DEFINED: dict[str, Kernel] = {}


class Kernel:
    def __init__(self, function: Callable[..., Any], lengthy: bool, labels: str = "I32") -> None:
        update_wrapper(self, function)
        self.function, self.lengthy = function, lengthy
        self.symbol = f"{function.__module__}.{function.__name__}.{labels}"
        *declared, self.returns = function.__annotations__.values()
        self.types = [labels if kind == "Labels" else kind for kind in declared]
        self._labels = declared.index("Labels") if "Labels" in declared and labels == "I32" else None
        DEFINED[self.symbol] = self
        self.narrow = None if self._labels is None else Kernel(function, lengthy, "U8")
        self._arrays = [(at, np.dtype(DTYPES[kind])) for at, kind in enumerate(self.types) if kind in DTYPES]
        self._entry = self.types.index("Entry") if "Entry" in self.types else None
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self.narrow and self._labels is not None and arguments[self._labels].itemsize == 1:
            return self.narrow(*arguments)
        elements = 0
        for at, dtype in self._arrays:
            array = arguments[at]
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"argument {at} of {self.symbol} must be a contiguous array of {dtype}")
            elements += array.size
        if self._entry is None:
            compiled = policy.compiled(elements * _SECONDS_PER_ELEMENT)
        else:
            compiled = isinstance(arguments[self._entry], int)
        if not compiled:
            return self._run_plain(list(arguments))
        function = self._compiled = self._compiled or library.function(self)
        lengthy = self.lengthy or (elements > _ELEMENTS_TO_DETACH and self._entry is None)
        if lengthy and elements > 50_000 and threading.current_thread() is threading.main_thread():
            return machine.in_threads(lambda: function(*arguments))[0]
        return function(*arguments)

    def _run_plain(self, arguments: list[Any]) -> Any:
        for at, _ in self._arrays:
            arguments[at] = memoryview(arguments[at].reshape(-1))  # indexes to Python numbers, faster than an array
        began = time.perf_counter()
        result = self.function(*arguments)
        policy.spent += time.perf_counter() - began
        return result


def kernel(function: Function) -> Function:
    """A kernel whose time is proportional to the size of its arrays."""
    return cast(Function, Kernel(function, lengthy=False))


def lengthy_kernel(function: Function) -> Function:
    """A kernel that may take long on arrays of modest size."""
    return cast(Function, Kernel(function, lengthy=True))


def helper(function: Function) -> Function:
    """A function that only kernels call. It is compiled into them."""
    function.compile_from = function  # type: ignore[attr-defined]
    return function


def vectorised(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """A helper whose loops are too slow in Python, where `plain` does the same arithmetic with numpy."""

    def decorate(function: Function) -> Function:
        plain.compile_from = function  # type: ignore[attr-defined]
        return cast(Function, plain)

    return decorate
