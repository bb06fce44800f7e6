"""The kernels as object code, compiled by numba once and cached on disk.

Loading that takes a tenth of the time of importing numba and reading its own cache, and half the memory. The solver's
kernels are one part and the simulator's another, so that nobody waits for those that they do not use.
"""

from __future__ import annotations

import ctypes
import os
import sys
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

from srn.runtime import files, progress
from srn.runtime.native import jit, sources
from srn.runtime.native.definition import Definition

_SCALARS: dict[str, Any] = {"int": ctypes.c_int64, "Entry": ctypes.c_int64, "float": ctypes.c_double, "None": None}
SOLVER, SIMULATOR = PARTS = "solver", "simulator"
_loaded: dict[str, jit.Code] = {}


def _part(module: str) -> str:
    return SIMULATOR if module.startswith("srn.analysis.simulation.") else SOLVER


def _stem(part: str) -> str:
    """The start of the name of a part's cache file. It changes with the system, and with the text of any source."""
    return f"{part}-{sys.platform}-{sources.find()[0]}"


def _name(part: str) -> str:
    """The name of a part's cache file for this processor."""
    machine = jit.llvm().get_process_triple(), *jit.processor()
    return f"{_stem(part)}-{zlib.crc32(repr(machine).encode()):08x}.o"


def is_loaded() -> bool:
    return SOLVER in _loaded


@cache
def is_cached() -> bool:
    """Whether the solver's kernels would load with no compiling. The cheaper questions come first."""
    if not (files.is_cached(f"{SOLVER}-*") and files.is_cached(f"{_stem(SOLVER)}-*")):
        return False
    with jit.lock:
        return files.read_cache(_name(SOLVER)) is not None


def load(part: str) -> jit.Code:
    """The machine code of one part, which is compiled first unless the cache has it for this processor."""
    with jit.lock:
        if part not in _loaded:
            name = _name(part)
            object_code = files.read_cache(name)
            if object_code is None:
                progress.report(progress.COMPILING)
                from srn.runtime.native import build

                object_code = build.object_code(module for module in sources.find()[1] if _part(module) == part)
                files.write_cache(name, object_code)
            _loaded[part] = jit.Code(object_code)
        return _loaded[part]


def address(kernel: Definition) -> int:
    """Where the compiled kernel starts, for generated code that calls it."""
    return load(_part(kernel.symbol)).address(kernel.symbol)


def function(kernel: Definition) -> Callable[..., Any]:
    """The compiled kernel, as a function of its flattened arguments that runs without Python's global lock."""
    if os.environ.get("NUMBA_BOUNDSCHECK") == "1":
        from srn.runtime.native import build

        return build.with_bounds_checks(kernel)
    signature = [_SCALARS.get(kind, ctypes.c_void_p) for kind in (kernel.returns, *kernel.types)]
    compiled = ctypes.CFUNCTYPE(*signature)(address(kernel))
    is_array = [kind not in _SCALARS for kind in kernel.types]
    return lambda *given: compiled(*[a.ctypes.data if array else a for a, array in zip(given, is_array, strict=True)])
