"""The memory that compiled model code reads its constants from, and its way back into Python."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from srn.statespace.codegen.instructions import CALLBACK, CONSTANTS, END, HEAP, LIST_TAG, ROOM
from srn.statespace.codegen.operations import Value

_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.POINTER(ctypes.c_double), ctypes.c_double)
_MISSING = float(struct.unpack("d", b"\xff" * 8)[0])


class Memory:
    """`reply(is_python, number, arguments, marking)` serves `ask` and `python`; None makes the compiled code fail."""

    def __init__(
        self,
        slots: int,
        constants: Mapping[int, Value],
        reply: Callable[[bool, int, tuple[Value, ...], Sequence[float]], float | None],
        room: int,
    ) -> None:
        self._words = [0.0] * CONSTANTS + [_MISSING] * slots
        for number, value in constants.items():
            self._words[CONSTANTS + number] = self._encode(value)
        self.array = np.empty(len(self._words) + room)
        self.array[: len(self._words)] = self._words
        self.array[[HEAP, END, ROOM]] = len(self._words), len(self.array), room
        array = self.array
        escaped = self.escaped = list[BaseException]()  # ctypes would print them, and go on with an arbitrary answer

        def callback(_: int, marking: Sequence[float], request: float) -> float:
            try:
                is_python, number, *arguments = _decode(array, request)
                answer = reply(bool(is_python), int(number), tuple(arguments), marking)
            except BaseException as failure:
                escaped.append(failure)
                return _MISSING
            return _MISSING if answer is None else answer

        self._callback = _Callback(callback)
        self.array.view(np.uint64)[CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def _encode(self, value: Value) -> float:
        if isinstance(value, dict):
            value = tuple(part for pair in value.items() for part in pair)
        if not isinstance(value, tuple):
            return float(value)
        items = [self._encode(item) for item in value]
        offset = len(self._words)
        self._words += [len(items), *items]
        return float(struct.unpack("d", struct.pack("Q", LIST_TAG << 32 | offset))[0])


def _decode(array: np.typing.NDArray[np.float64], word: float) -> Value:
    if word == word:
        return word
    offset = struct.unpack("Q", struct.pack("d", word))[0] & 0xFFFFFFFF
    return tuple(_decode(array, item) for item in array[offset + 1 : offset + 1 + int(array[offset])].tolist())
