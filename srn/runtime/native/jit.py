"""Machine code in this process, by way of llvmlite, which is imported only when first needed."""

from __future__ import annotations

import threading
from typing import Any

lock = threading.RLock()  # LLVM's shared state is not safe for threads


def llvm() -> Any:
    """The binding to LLVM, ready to write code for this machine."""
    import llvmlite.binding

    llvmlite.binding.initialize_native_target()
    llvmlite.binding.initialize_native_asmprinter()
    return llvmlite.binding


def processor() -> tuple[str, str]:
    """The name and the features of this processor. Object code is valid only where both are the same."""
    binding = llvm()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_host_cpu_name(), features


def target(optimisation: int) -> Any:
    """A target machine for this processor, with the code model that numba uses for its own code."""
    binding = llvm()
    host = binding.Target.from_triple(binding.get_process_triple())
    name, features = processor()
    relocation = "static" if host.name.startswith("x86") else "default"
    return host.create_target_machine(
        cpu=name, features=features, opt=optimisation, reloc=relocation, codemodel="jitdefault", jit=True
    )


class Code:
    """Object code made executable. Its addresses are valid while this object lives."""

    def __init__(self, object_code: bytes) -> None:
        with lock:
            binding = llvm()
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target(0))
            self._engine.add_object_file(binding.ObjectFileRef.from_data(object_code))
            self._engine.finalize_object()

    def address(self, symbol: str) -> int:
        with lock:
            address = int(self._engine.get_function_address(symbol))
        if not address:
            raise LookupError(f"no compiled function {symbol}")
        return address
