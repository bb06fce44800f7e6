"""Compiles the kernels with numba. This is the only module that imports it.

Each kernel becomes a C function in LLVM's language, with its helpers inlined, and all are linked into one object file
that needs neither numba nor Python to run. Run as a script, this module is the second process that shares that work.
"""

from __future__ import annotations

import importlib
import itertools
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from subprocess import DEVNULL, PIPE
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from srn.runtime import files, machine
from srn.runtime.native import jit, primitives
from srn.runtime.native.definition import DEFINED, DTYPES, Definition, Kind

_TYPES = {"int": types.int64, "Entry": types.int64, "float": types.float64, "None": types.void}
_TYPES |= {name: types.CPointer(getattr(types, dtype)) for name, dtype in DTYPES.items()}
_TYPES["Entries"] = _TYPES["I64"]
_OPTIONS = {"error_model": "numpy"}  # no exception on division, so nothing in a kernel needs the interpreter
_WORD = ir.IntType(64)
_INT = ir.IntType(32)
_PREFETCH_HOW = (0, 3, 1)  # the arguments of llvm.prefetch for: to be read, kept in every cache, data and not code


def _pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The address of an array's data. An array is that already, unless its bounds are being checked."""
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


# The compiled forms of `primitives`. Each gives numba a signature, and a function that emits the instructions.


def _scramble(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(builder.mul(values[0], _WORD(primitives.MULTIPLIER)), _WORD(primitives.LOW_63_BITS))

    return types.int64(types.int64), emit


def _bits_of(_: Any, number: Any) -> Any:
    return types.int64(types.float64), lambda context, builder, signature, values: builder.bitcast(values[0], _WORD)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.gep(_pointer(context, builder, array, values[0]), [values[1]])
        address = builder.bitcast(element, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        instruction = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(instruction, [address, *map(_INT, _PREFETCH_HOW)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


def _call(_: Any, entry: Any, memory: Any, marking: Any, firings: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [_pointer(context, builder, *pair) for pair in zip(signature.args[1:], values[1:], strict=True)]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.float64(types.int64, memory, marking, firings, types.float64), emit


_PRIMITIVES: dict[Any, Any] = {
    primitives.scramble: intrinsic(_scramble),
    primitives.bits_of: intrinsic(_bits_of),
    primitives.prefetch: intrinsic(_prefetch),
    primitives.call: intrinsic(_call),
}


def _relinked(function: Any) -> Any:
    """A copy of the function that calls the compiled forms of helpers and primitives."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        value = names.get(name)
        if isinstance(value, FunctionType) and value in _PRIMITIVES:
            names[name] = _PRIMITIVES[value]
        elif isinstance(value, FunctionType) and hasattr(value, "compile_from"):
            names[name] = _compiled_helper(value.compile_from)
    return FunctionType(function.__code__, names, function.__name__)


@cache
def _compiled_helper(function: Any) -> Any:
    """It is inlined, except with bounds checks, where whole arrays make that many times slower to compile."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_relinked(function), forceinline=not numba.config.BOUNDSCHECK, **wrappers, **_OPTIONS)


def _flattened(kernel: Definition) -> Any:
    """The kernel as a function of numbers and arrays alone, which is all that C can pass.

    For a kernel that takes records, this writes a function such as `lambda a0, a1, a2: body(Rows(a0, a1), a2)`. The
    body is inlined into it, and LLVM then keeps each field as a value of its own.
    """
    if not kernel.takes_records:
        return _relinked(kernel.function)
    names = {"__name__": __name__, "body": _compiled_helper(kernel.function)}
    parameters = [f"leaf{at}" for at in range(len(kernel.types))]
    unused, numbers = iter(parameters), itertools.count()

    def argument(kind: Kind) -> str:
        if isinstance(kind, str):
            return next(unused)
        name = f"record{next(numbers)}"
        names[name] = kind.cls
        return f"{name}({', '.join(map(argument, kind.fields))})"

    arguments = ", ".join(map(argument, kernel.parameters))
    return eval(f"lambda {', '.join(parameters)}: body({arguments})", names)


def _kernels(modules: Iterable[str]) -> dict[str, Definition]:
    """The kernels of these modules, by symbol, in the same order in every process."""
    imported = {importlib.import_module(name).__name__ for name in modules}
    return {symbol: DEFINED[symbol] for symbol in sorted(DEFINED) if DEFINED[symbol].function.__module__ in imported}


def _assembly(kernel: Definition) -> str:
    """The kernel in LLVM's language, under its `symbol`."""
    signature = _TYPES[kernel.returns](*(_TYPES[kind] for kind in kernel.types))
    compiled = numba.cfunc(signature, **_OPTIONS)(_flattened(kernel))
    module = jit.llvm().parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = kernel.symbol
        elif not function.is_declaration:
            function.linkage = "internal"
    return str(module)


def _assemblies(modules: list[str]) -> dict[str, str]:
    """The `_assembly` of each kernel of these modules, by symbol.

    A second process works from the other end of the list. Whatever becomes of it, this one gets through.
    """
    kernels = _kernels(modules)
    done: dict[str, str] = {}

    def collect(lines: Iterable[str]) -> None:
        with suppress(ValueError, TypeError):
            for symbol, text in map(json.loads, lines):
                done.setdefault(symbol, text)

    with ExitStack() as stack:
        if machine.cores() > 1 and Path(sys.executable or "").name.lower().startswith("python"):
            command = [sys.executable, "-P", "-m", __name__, *modules]
            environment = {**os.environ, "PYTHONPATH": str(files.PACKAGE.parent)}
            with suppress(OSError):
                child = subprocess.Popen(
                    command, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL, text=True
                )
                reading = machine.start(partial(collect, stack.enter_context(child).stdout or ()))
                stack.callback(reading.result)
                stack.callback(child.kill)
        for symbol, kernel in kernels.items():
            if symbol not in done:
                done[symbol] = _assembly(kernel)
    return {symbol: done[symbol] for symbol in kernels}


def object_code(modules: Iterable[str]) -> bytes:
    """One object file with every kernel of these modules."""
    llvm = jit.llvm()
    whole = llvm.parse_assembly("")
    for text in _assemblies(list(modules)).values():
        whole.link_in(llvm.parse_assembly(text))
    target = jit.target(optimisation=3)
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()  # finds that no kernel raises, so that numba's handling of exceptions can go
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(whole, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
    needs = [f.name for f in whole.functions if f.is_declaration and f.name.startswith(("numba", "Py", "NRT"))]
    if needs:
        raise TypeError(f"a kernel allocates or raises, and so needs {needs}")
    return bytes(target.emit_object(whole))


def with_bounds_checks(kernel: Definition) -> Callable[..., Any]:
    """The kernel compiled for real arrays, on which numba can check every index."""
    compiled = numba.njit(_flattened(kernel), nogil=True, **_OPTIONS)
    conversions: list[Any] = [
        {"int": int, "Entry": int, "float": float}.get(kind, lambda a: a.reshape(-1)) for kind in kernel.types
    ]
    return lambda *given: compiled(*[convert(a) for convert, a in zip(conversions, given, strict=True)])


if __name__ == "__main__":
    for _symbol, _kernel in reversed(_kernels(sys.argv[1:]).items()):
        print(json.dumps([_symbol, _assembly(_kernel)]), flush=True)
