"""The constants of SPNP's `user.h`, and the options that they name."""

from __future__ import annotations

import zlib

from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.library import CONSTANTS
from srn.formats.spnp.net import Argument
from srn.formats.spnp.values import INT, ONE, ZERO, CValue, Number
from srn.statespace.codegen.operations import Fault


def _code(name: str) -> Number:
    """SPNP's own numbers are not known, so each name gets one that no file would write by chance."""
    return Number(INT, zlib.crc32(name.encode()) >> 2 | 1 << 30)


PASSED, FAILED = _code("RES_NOERR"), _code("RES_ERROR")
_NAMED = {"VAL_YES": ONE, "VAL_NO": ZERO, "RES_NOERR": PASSED, "RES_ERROR": FAILED}
# The options that change what a file means, and those that only choose SPNP's methods or output.
_READ = ("FOP_ABS_RET_M0", "IOP_SIMULATION", "FOP_SIM_LENGTH", "IOP_SIM_CUMULATIVE")
_HARMLESS = (
    "IOP_PR_", "IOP_OK_", "IOP_SIM_", "FOP_SIM_", "IOP_SPLIT_", "FOP_SPLIT_", "IOP_CUMULATIVE", "IOP_SENSITIVITY",
    "IOP_MC", "IOP_METHOD", "IOP_SSMETHOD", "IOP_TSMETHOD", "IOP_SSDETECT", "FOP_SSPRES", "IOP_ITERATIONS",
    "FOP_PRECISION", "IOP_ELIMINATION", "FOP_FLUID_EPSILON", "FOP_TIME_EPSILON", "IOP_USENAME", "IOP_DEBUG",
)  # fmt: skip


def constant(name: str) -> CValue:
    """The value of a constant of SPNP or of C's library, or None if there is none of this name."""
    if name.startswith(("IOP_", "FOP_", "VAL_", "RES_NOERR", "RES_ERROR")) or name in ("PRD", "PRS", "PRI"):
        return _NAMED.get(name) or _code(name)
    return CONSTANTS.get(name)


class SpnpOptions:
    """Records the calls of `iopt` and `fopt`. `given` holds the options that srn reads."""

    def __init__(self, c: Interpreter) -> None:
        self._c = c
        self.given: dict[str, Argument] = {}
        names = (name for body in c.program.functions.values() for name in body.mentions)
        self._keys = {_code(name).value: name for name in names if name.startswith(("IOP_", "FOP_"))}

    def builtins(self) -> dict[str, Builtin]:
        calls = {"iopt": Builtin("ii", self._set, None), "fopt": Builtin("id", self._set, None)}
        return calls | {"policy": Builtin("si", self._policy, None)}

    def _set(self, key: Number, value: Number) -> None:
        if (name := self._keys.get(key.value)) is None:
            raise Fault("the name of an option must stand here, such as `IOP_SSMETHOD`.")
        if name in _READ:
            self.given[name] = Argument(value, self._c.at)
        elif not name.startswith(_HARMLESS):
            self._c.warn(f"srn does not know the option `{name}`, and ignores it.")

    def _policy(self, _transition: str, policy: Number) -> None:
        if policy.value != _code("PRD").value:
            raise Fault("srn draws a delay anew after it was disabled, which is the policy `PRD`. It has no other.")

    def number(self, name: str) -> Number | None:
        given = self.given.get(name)
        return given.value if given and isinstance(given.value, Number) else None

    def is_on(self, name: str, default: bool = False) -> bool:
        value = self.number(name)
        return default if value is None else self._c.terms.known(value) != 0
