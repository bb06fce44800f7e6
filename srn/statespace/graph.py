"""The reachability graph: every marking, tangible or vanishing, in the order of a breadth-first search."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby, pairwise
from time import perf_counter
from typing import TypeVar

import numpy as np

from srn.errors import ModelError
from srn.markov.rates import RateMatrix
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, I64, U8, kernel
from srn.statespace.codegen.flat_net import Firing, FlatNet
from srn.statespace.codegen.runner import Runner
from srn.statespace.packing import Layout

T = TypeVar("T")

TANGIBLE, VANISHING, DEAD = 0, 1, 2


class Graph:
    """A firing that changes nothing has no arc. The arcs of a vanishing marking carry weights."""

    def __init__(self, flat_net: FlatNet, layout: Layout, keys: I64, kinds: U8, rates: RateMatrix) -> None:
        self.flat_net, self.layout, self.keys, self.kinds, self.rates = flat_net, layout, keys, kinds, rates
        self._parent = np.zeros(1, np.int32)

    def marking(self, state: int) -> F64:
        words = self.layout.words
        return self.layout.unpack(self.keys[state * words : (state + 1) * words]).ravel().astype(float)

    def path_to(self, state: int) -> list[int]:
        """The states of a shortest path from the initial marking."""
        if len(self._parent) <= state:
            self._parent = np.zeros(state + 1, np.int32)
            _find_parents(state, self.rates.pattern.start, self.rates.pattern.target, self._parent)
        path = np.empty(state + 1, np.int32)
        return path[: _walk_back(state, self._parent, path)][::-1].tolist()  # type: ignore[no-any-return]

    def firing(self, source: int, target: int) -> Firing:
        before, after = self.marking(source).tolist(), self.marking(target).tolist()
        return next(firing for firing in self.flat_net.firings(before) if firing.apply(before) == after)

    def describe_marking(self, state: int, most: int = 30) -> str:
        return self.flat_net.places.describe(self.marking(state).tolist(), most)

    def describe_path(self, path: list[int], most: int = 200) -> str:
        if len(path) > 2 * most:
            skipped = f"… {len(path) - 1 - most:,} more firings …"
            return ", ".join(
                [self.describe_path(path[: most // 2 + 1]), skipped, self.describe_path(path[-most // 2 - 1 :])]
            )
        runs = [(name, len(list(run))) for name, run in groupby(self.firing(*step).name for step in pairwise(path))]
        return ", ".join(name if times == 1 else f"{name} ({times} times)" for name, times in runs)

    def located(self, error: ModelError, state: int) -> ModelError:
        """The error with the marking in which it arose, and a shortest firing sequence to that."""
        if not self.flat_net.places.positions:
            return error
        self.flat_net.only(None)
        route = f"reached by firing {self.describe_path(self.path_to(state))}" if state else "which is the initial one"
        message = f"{error}\nin the marking {self.describe_marking(state)}\n{route}"
        return ModelError(message, error.file, error.line, error.column)

    def trap_error(self, state: int) -> ModelError:
        """For a vanishing marking that leads to no tangible one."""
        start, target = self.rates.arrays[:2]
        path = {state: 0}
        while (state := int(target[start[state]]) if start[state] < start[state + 1] else state) not in path:
            path[state] = len(path)
        loop = [*list(path)[path[state] :], state]
        message = (
            f"immediate transitions fire for ever, and time never passes: {self.describe_path(loop)}, and so on. "
            "Give this loop an exit, or make one of its transitions `timed`."
        )
        return self.located(self.firing(*loop[:2]).transition.at.error(message), state)

    def recover(
        self, runner: Runner, state: int, rate_reward: str | None = None, impulse_reward: str | None = None
    ) -> None:
        try:
            runner.recover(state, self.marking(state), rate_reward, impulse_reward)
        except ModelError as error:
            raise self.located(error, state) from error.__cause__


def timed(runner: Runner, work: Callable[[], T]) -> T:
    """Run a kernel that calls the model's code, and count its time towards the switch to compiled code."""
    if runner.compiled and runner.program.calls_back:
        return machine.in_threads(work)[0]  # in the main thread, Ctrl-C would strike a callback and be lost
    began = perf_counter() - runner.flat_net.seconds_asking
    result = work()
    if not runner.compiled:
        runner.program.plain_seconds += perf_counter() - runner.flat_net.seconds_asking - began
    return result


@kernel
def _find_parents(last: int, start: I64, target: I32, parent: I32) -> None:
    """States are numbered as they are first met, so the first arc into each comes after that into the one before."""
    found, state = 1, 0
    while found <= last:
        for arc in range(start[state], start[state + 1]):
            if target[arc] == found and found <= last:
                parent[found] = state
                found += 1
        state += 1


@kernel
def _walk_back(state: int, parent: I32, path: I32) -> int:
    length = 1
    path[0] = state
    while path[length - 1] > 0:
        path[length] = parent[path[length - 1]]
        length += 1
    return length
