"""Lets kernels call a net's code, plain or compiled, and deals with its failures.

A kernel learns only that a call failed, from a NaN. The cause may be an error in the model, or a constant or answer
that nobody has computed yet, or too little room. So the same marking is run again as plain Python, which raises the
error or supplies what was missing, and the kernel then goes on from that marking.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from srn.errors import LimitError
from srn.runtime import machine
from srn.runtime.native.kernel import F64, Entry, policy
from srn.statespace.codegen.flat_net import FlatNet, starts
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.records import HEADER

T = TypeVar("T")

# The room for the firings of one marking, and again for its lists, in doubles. It doubles on demand, so its start
# matters little. Its limit is a choice: 2 GB.
_FIRST_ROOM = 256
_MOST_ROOM = 1 << 28


class Runner:
    """Holds the arrays that the net's code works in: `memory`, `marking` and `firings`. It serves one thread.

    The first and the last are replaced when it compiles or recovers.
    """

    def __init__(self, flat_net: FlatNet, spare: Sequence[Value] = ()) -> None:
        """`spare` values are put in the memory after the program's constants."""
        self.flat_net = flat_net
        self.program = flat_net.program
        self._spare = dict(enumerate(spare, len(self.program.constants)))
        self.marking = np.zeros(max(1, len(flat_net.places.initial)))
        self.compiled = False
        self._room = _FIRST_ROOM
        self._last_failure: tuple[int, int, int] | None = None
        self._prepare()

    def _prepare(self) -> None:
        self.firings = np.zeros(1 + self._room)
        self.memory = self.firings  # plain code has no memory, but kernels need some array
        if self.compiled:
            slots = len(self.program.constants) + len(self._spare)
            constants = self.flat_net.constants | self._spare
            from srn.statespace.codegen.memory import Memory

            self._memory = Memory(slots, constants, self.flat_net.reply, self._room)
            self.memory = self._memory.array

    @property
    def most_firings(self) -> int:
        """A bound on the firings of any marking on which the code succeeds, since it fails when they do not fit."""
        return len(self.firings) // HEADER

    def for_another_thread(self) -> Runner:
        """A runner of the same code, with arrays of its own."""
        other = copy(self)
        other.marking = self.marking.copy()
        other._prepare()
        return other

    def choose_path(self, seconds_ahead: float = 0.0) -> None:
        """Switch to machine code once the plain path has cost, or will cost, as much as compiling."""
        worthwhile = self.program.plain_seconds + seconds_ahead > self.program.seconds_to_compile
        if not self.compiled and (worthwhile or policy.forced) and policy.compiled(seconds_ahead):
            self.compile()

    def compile(self) -> None:
        self.compiled = True
        self._prepare()

    def timed(self, work: Callable[[], T]) -> T:
        """Run a kernel that calls the net's code, and count its time towards the switch to machine code."""
        if self.compiled and self.program.calls_back:
            return machine.in_threads(work)[0]  # in the main thread, Ctrl-C would strike a callback and be lost
        began = perf_counter() - self.flat_net.seconds_asking
        result = work()
        if not self.compiled:
            self.program.plain_seconds += perf_counter() - self.flat_net.seconds_asking - began
        return result

    def entry(self, function: str | None) -> Entry:
        """A generated function in the form that kernels call, or 0 for none."""
        if function is None:
            return 0
        if self.compiled:
            return self.program.native().address(f"entry_{function}")
        return lambda marking, firings, at: self._plain(function, marking, firings, int(at))

    def _plain(self, function: str, marking: Sequence[float], firings: Any, at: int) -> float:
        """Run a function as Python, but like its compiled form: the firings go in the array, and NaN is failure."""
        out = [] if function == self.program.successors else firings[1:]
        try:
            result = self.flat_net.run(function, marking, out, at)
        except Exception:  # `recover` meets it again, and adds the marking to the message
            return math.nan
        if isinstance(out, list):
            if len(out) > self._room:
                return math.nan
            self.firings[: 1 + len(out)] = [len(out), *out]
        return result

    def recover(
        self, state: int, marking: F64, rate_reward: str | None = None, impulse_reward: str | None = None
    ) -> None:
        """Run the plain code where a kernel failed. That raises the model's error, or finds what was missing."""
        self._raise_escaped()
        flat_net, tokens = self.flat_net, marking.tolist()
        out: list[Any] = []
        vanishing = False
        if impulse_reward or not rate_reward:  # a rate reward alone needs no firings
            vanishing = bool(flat_net.run(self.program.successors, tokens, out))
        if rate_reward and not vanishing:
            flat_net.run(rate_reward, tokens, out)
        if impulse_reward:
            for at in starts(out):
                flat_net.run(impulse_reward, tokens, out, at)
        self._resume(state, len(out))

    def recover_call(self, state: int, marking: F64, function: str | None, at: int) -> None:
        """Do as `recover`, where it is known which function failed and on which firing. None means `successors`."""
        self._raise_escaped()
        out: list[Any] = []
        self.flat_net.run(self.program.successors, marking.tolist(), out)
        if function:
            self.flat_net.run(function, marking.tolist(), out, at)
        self._resume(state, len(out))

    def _raise_escaped(self) -> None:
        """Raise what a callback could not, such as Ctrl-C."""
        if self.compiled and self._memory.escaped:
            raise self._memory.escaped[0]

    def _resume(self, state: int, written: int) -> None:
        """Renew the arrays with all that is known. A state that fails twice with nothing new lacks room."""
        failure = (state, len(self.flat_net.constants), len(self.flat_net.answers))
        if failure == self._last_failure or written > self._room:
            self._room = 2 * max(self._room, written)
        if self._room > _MOST_ROOM:
            raise LimitError("one marking needs more than 2 GB for its firings and lists. Make its families smaller.")
        self._last_failure = failure
        self._prepare()
