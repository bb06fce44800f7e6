"""Lets kernels call a net's code, plain or compiled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from srn.errors import LimitError
from srn.runtime.native.kernel import F64, Entry, policy
from srn.statespace.codegen.flat_net import FlatNet, starts
from srn.statespace.codegen.memory import Memory
from srn.statespace.codegen.operations import Value


class Runner:
    """What a kernel needs to call the model's code, in plain or compiled form, and to recover when that fails."""

    def __init__(self, flat_net: FlatNet, spare: Sequence[Value] = ()) -> None:
        """`spare` values are put in the memory after the program's constants."""
        self.flat_net, self.program = flat_net, flat_net.program
        self._spare = dict(enumerate(spare, len(self.program.constants)))
        self.marking = np.zeros(max(1, len(flat_net.places.initial)))
        self.compiled = False
        self._room = 256
        self._progress = (-1, -1, -1)
        self._prepare()

    def _prepare(self) -> None:
        self.firings = np.zeros(1 + self._room)
        self.memory = self.firings
        if self.compiled:
            slots, constants = len(self.program.constants) + len(self._spare), self.flat_net.constants | self._spare
            self._memory = Memory(slots, constants, self.flat_net.reply, self._room)
            self.memory = self._memory.array

    def twin(self) -> Runner:
        """The same with memory of its own, for another thread."""
        twin = copy(self)
        twin.marking = self.marking.copy()
        twin._prepare()
        return twin

    def choose_path(self, seconds_ahead: float = 0.0) -> None:
        """Switch to machine code once the plain path has cost, or will cost, as much as compiling."""
        worthwhile = self.program.plain_seconds + seconds_ahead > self.program.seconds_to_compile
        if not self.compiled and (worthwhile or policy.forced) and policy.compiled(seconds_ahead):
            self.compile()

    def compile(self) -> None:
        self.compiled = True
        self._prepare()

    def entry(self, function: str | None) -> Entry:
        if function is None:
            return 0
        if self.compiled:
            return self.program.native().address(f"entry_{function}")
        return lambda marking, firings, at: self._plain(function, marking, firings, int(at))

    def _plain(self, function: str, marking: Sequence[float], firings: Any, at: int) -> float:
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
        vanishing = flat_net.run(self.program.successors, tokens, out) if impulse_reward or not rate_reward else False
        if rate_reward and not vanishing:
            flat_net.run(rate_reward, tokens, out)
        for at in starts(out) if impulse_reward else ():
            flat_net.run(impulse_reward or "", tokens, out, at)
        self._resume(state, len(out))

    def recover_call(self, state: int, marking: F64, function: str | None, at: int) -> None:
        """The same where it is known which function failed, and on which firing. None stands for `successors`."""
        self._raise_escaped()
        out: list[Any] = []
        self.flat_net.run(self.program.successors, marking.tolist(), out)
        if function:
            self.flat_net.run(function, marking.tolist(), out, at)
        self._resume(state, len(out))

    def _raise_escaped(self) -> None:
        if self.compiled and self._memory.escaped:
            raise self._memory.escaped[0]

    def _resume(self, state: int, written: int) -> None:
        """If nothing was missing, it was room."""
        progress = (state, len(self.flat_net.constants), len(self.flat_net.answers))
        if progress == self._progress or written > self._room:
            self._room = 2 * max(self._room, written)
        if self._room > 1 << 28:
            raise LimitError("one marking needs more than 2 GB for its firings and lists. Make its families smaller.")
        self._progress = progress
        self._prepare()
