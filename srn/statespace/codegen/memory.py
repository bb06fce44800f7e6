"""The memory that compiled model code reads its constants from, and its way back into Python.

`instructions` describes the layout of this memory, and how a list is held in a double.
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.codegen.instructions import CALLBACK, CONSTANTS, END, HEAP, LIST_TAG, OFFSET_BITS, OFFSET_MASK, ROOM
from srn.statespace.codegen.operations import Value

# It takes whether a Python function is called or a question asked, its number, its arguments, and the marking.
Reply = Callable[[bool, int, tuple[Value, ...], Sequence[float]], float | None]

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.POINTER(ctypes.c_double), ctypes.c_double)
_FAILED = float(struct.unpack("d", b"\xff" * 8)[0])  # the NaN that `instructions.FAILED` spells for LLVM


class Memory:
    """The array that compiled code is given. It holds the address of a callback, which lives as long as this object."""

    def __init__(self, slots: int, constants: Mapping[int, Value], reply: Reply, room: int) -> None:
        """Make `slots` constants, and `room` words for the lists that the code builds.

        The code fails on a constant that is not among `constants`, and where `reply` gives None.
        """
        self._words = [0.0] * CONSTANTS + [_FAILED] * slots
        for number, value in constants.items():
            self._words[CONSTANTS + number] = self._encode(value)
        self.array = np.empty(len(self._words) + room)
        self.array[: len(self._words)] = self._words
        self.array[HEAP] = len(self._words)
        self.array[END] = len(self.array)
        self.array[ROOM] = room
        self.escaped: list[BaseException] = []  # what `reply` has raised
        self._callback = _callback(self.array, reply, self.escaped)
        self.array.view(np.uint64)[CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def _encode(self, value: Value) -> float:
        """The value as one word. The items of a list are appended to the memory, as are a table's keys and values."""
        if isinstance(value, dict):
            value = tuple(part for pair in value.items() for part in pair)
        if not isinstance(value, tuple):
            return float(value)
        items = [self._encode(item) for item in value]
        offset = len(self._words)
        self._words += [len(items), *items]
        return float(struct.unpack("d", struct.pack("Q", LIST_TAG << OFFSET_BITS | offset))[0])


def _callback(array: F64, reply: Reply, escaped: list[BaseException]) -> Any:
    """`reply` as a C function. Exceptions are kept, since ctypes would print them and go on with any answer."""

    def callback(_: int, marking: Sequence[float], request: float) -> float:
        try:
            is_python, number, *arguments = _decode(array, request)
            answer = reply(bool(is_python), int(number), tuple(arguments), marking)
        except BaseException as failure:
            escaped.append(failure)
            return _FAILED
        return _FAILED if answer is None else answer

    return _Callback(callback)


def _decode(array: F64, word: float) -> Value:
    """The number or the list that a word stands for."""
    if word == word:
        return word
    offset = struct.unpack("Q", struct.pack("d", word))[0] & OFFSET_MASK
    return tuple(_decode(array, item) for item in array[offset + 1 : offset + 1 + int(array[offset])].tolist())
