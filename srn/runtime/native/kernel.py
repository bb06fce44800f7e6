"""The `@kernel` decorator, and the rule that decides when kernels stop running as plain Python.

A kernel is a function of numbers, flat arrays and records, annotated with the types named here. Compiled, an array is a
bare pointer: a kernel takes no `len`, slice or negative index, allocates nothing, and reports trouble in its result.
Both forms do the same arithmetic in the same order, so the moment of the switch never shows in a result.

A record is a `NamedTuple` whose fields have those same types, other records included:

    @record
    class Rows(NamedTuple):
        size: int
        start: I64
        values: F64

    @kernel
    def row_sums(rows: Rows, result: F64) -> None:
        for row in range(rows.size):
            result[row] = _row_sum(rows, row)  # a `@helper`

A kernel reads the fields, writes into those that are arrays, and may hand a record whole to a helper. It cannot call
the record's methods or properties. The class must exist when the kernel is defined, so it stands above it, or is
imported outside `TYPE_CHECKING`. Machine code gets the fields as separate arguments, so a record costs nothing in a
loop. Each call does check and pass every array, used or not. Arguments are given by position.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from functools import update_wrapper
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from srn.runtime import machine
from srn.runtime.native import library
from srn.runtime.native.definition import DTYPES, RECORDS, Definition, flatten, rebuild

F64: TypeAlias = NDArray[np.float64]
I64: TypeAlias = NDArray[np.int64]
I32: TypeAlias = NDArray[np.int32]
U8: TypeAlias = NDArray[np.uint8]
Labels: TypeAlias = NDArray[Any]  # U8 or I32, the same for all such arguments and fields; a kernel is compiled for each
Entry: TypeAlias = Any  # a function of the model: its address, or on the plain path a Python function
Entries: TypeAlias = Any  # several of them: an I64 of addresses, or a list
Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# All of these are empirical. They decide how soon an answer comes, and never what it is.
_SECONDS_TO_LOAD = 0.06  # plain work that is worth loading the cached library to avoid
_SECONDS_TO_BUILD = 2.0  # plain work that is worth compiling the library to avoid
_SECONDS_PER_ELEMENT = 2e-7  # what a plain kernel is expected to spend on each element of its arrays
# Python handles Ctrl-C only in the main thread and between calls, so a call that may be long gets a thread of its own.
# Below these numbers of elements, the call is taken to be too short to repay the start of a thread.
_ELEMENTS_TO_DETACH = 4_000_000
_ELEMENTS_TO_DETACH_LENGTHY = 50_000


class Policy:
    """Switches to machine code once plain Python has cost as much as the switch will.

    This is the break-even rule of the ski rental problem: it spends at most about twice what foresight would.
    """

    def __init__(self) -> None:
        self.forced: Literal["plain", "compiled"] | None = None  # for the tests
        self.spent = 0.0  # seconds in plain code so far

    def compiled(self, seconds_ahead: float = 0.0) -> bool:
        """Whether to use machine code for work that would take `seconds_ahead` as plain Python."""
        if self.forced:
            return self.forced == "compiled"
        if library.is_loaded():
            return True
        cost = self.spent + seconds_ahead
        return cost > _SECONDS_TO_LOAD and (cost > _SECONDS_TO_BUILD or library.is_cached())


policy = Policy()


class Kernel(Definition):
    """A kernel as its callers see it. It checks the arrays, and runs the function as plain Python or machine code."""

    def __init__(self, function: Callable[..., Any], lengthy: bool, labels: str = "I32") -> None:
        update_wrapper(self, function)
        super().__init__(function, labels)
        self._arrays = [(at, np.dtype(DTYPES[kind])) for at, kind in enumerate(self.types) if kind in DTYPES]
        self._entry_at = self.types.index("Entry") if "Entry" in self.types else None
        self._lengthy = lengthy
        self._compiled: Callable[..., Any] | None = None
        self._for_bytes: Kernel | None = None
        if "Labels" in self.declared and labels == "I32":
            self._labels_at = self.declared.index("Labels")
            self._for_bytes = Kernel(function, lengthy, "U8")

    def __call__(self, *arguments: Any) -> Any:
        leaves = flatten(self.parameters, arguments) if self.takes_records else arguments
        if self._for_bytes and leaves[self._labels_at].itemsize == 1:
            return self._for_bytes._run(leaves)
        return self._run(leaves)

    def _run(self, leaves: Sequence[Any]) -> Any:
        elements = 0
        for at, dtype in self._arrays:
            array = leaves[at]
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"argument {at} of {self.symbol} must be a contiguous array of {dtype}")
            elements += array.size
        if self._entry_at is None:
            compiled = policy.compiled(elements * _SECONDS_PER_ELEMENT)
        else:
            compiled = isinstance(leaves[self._entry_at], int)  # the kernel takes the form that the model's code has
        if not compiled:
            return self._run_plain(list(leaves))
        function = self._compiled = self._compiled or library.function(self)
        if self._may_take_long(elements) and threading.current_thread() is threading.main_thread():
            return machine.in_threads(lambda: function(*leaves))[0]
        return function(*leaves)

    def _may_take_long(self, elements: int) -> bool:
        if self._lengthy:
            return elements > _ELEMENTS_TO_DETACH_LENGTHY
        return elements > _ELEMENTS_TO_DETACH and self._entry_at is None

    def _run_plain(self, arguments: list[Any]) -> Any:
        for at, _ in self._arrays:
            arguments[at] = memoryview(arguments[at].reshape(-1))  # indexes to Python numbers, faster than an array
        if self.takes_records:
            arguments = rebuild(self.parameters, iter(arguments))
        began = time.perf_counter()
        result = self.function(*arguments)
        policy.spent += time.perf_counter() - began
        return result


def record(cls: Class) -> Class:
    """Marks a `NamedTuple` that kernels take, so that a change to its file compiles them again.

    A record that only the kernels of its own module take can do without the mark.
    """
    RECORDS.add(cls)
    return cls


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
