"""The reachability graph of a net, and the paths in it that show a user how an error is reached."""

from __future__ import annotations

from itertools import groupby, pairwise

import numpy as np

from srn.errors import ModelError
from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64, I32, I64, U8, kernel
from srn.statespace.codegen.flat_net import Firing, FlatNet
from srn.statespace.codegen.runner import Runner
from srn.statespace.packing import Layout

# The kinds of marking. A dead one is tangible too, but nothing can fire in it.
TANGIBLE, VANISHING, DEAD = range(3)


class Graph:
    """Every marking, tangible or vanishing, numbered in the order of a breadth-first search from the initial one.

    Each firing that changes the marking has an arc of its own. The arcs of a vanishing marking carry weights, and those
    of a tangible one rates. If the layout has a symmetry, a state is an orbit, and its marking the sorted one.
    """

    def __init__(self, flat_net: FlatNet, layout: Layout, keys: I64, kinds: U8, rates: RateMatrix) -> None:
        self.flat_net = flat_net
        self.layout = layout
        self.keys = keys
        self.kinds = kinds
        self.rates = rates
        self._parent = np.zeros(1, np.int32)  # in the tree of the search, as far as a path has needed it

    @property
    def key_rows(self) -> I64:
        """The keys, with a row for each marking."""
        return self.keys.reshape(-1, self.layout.words)

    def marking(self, state: int) -> F64:
        words = self.layout.words
        return self.layout.unpack(self.keys[state * words : (state + 1) * words]).ravel().astype(float)

    def path_to(self, state: int) -> list[int]:
        """The states of a shortest path from the initial marking."""
        if len(self._parent) <= state:
            self._parent = np.zeros(state + 1, np.int32)
            _find_parents(state, self.rates.pattern.start, self.rates.pattern.target, self._parent)
        backwards = np.empty(state + 1, np.int32)
        length = _walk_back(state, self._parent, backwards)
        path: list[int] = backwards[:length][::-1].tolist()
        return path

    def firing(self, source: int, target: int) -> Firing:
        """The first firing that leads from the marking of the one state to the other's, or into its orbit."""
        before, after = self.marking(source).tolist(), self.marking(target).tolist()
        tokens = sorted(after)
        for firing in self.flat_net.firings(before):
            reached = self._after(firing, before)
            if sorted(reached) == tokens and [reached[at] for at in self.layout.symmetry.sorting(reached)] == after:
                return firing
        raise AssertionError("the graph has no such arc")

    def _after(self, firing: Firing, marking: list[float]) -> list[float]:
        """The marking that a firing leads to, with no tokens in the places that are ignored."""
        reached = list(firing.apply(marking))
        for place in self.layout.symmetry.ignored:
            reached[place] = 0.0
        return reached

    def firings_along(self, path: list[int]) -> list[Firing]:
        """A firing for each step of a path, which together end in the very marking of its last state.

        Under a symmetry each step ends with an exchange. Those are undone from the end backwards.
        """
        firings = [self.firing(*step) for step in pairwise(path)]
        if not self.layout.symmetry.classes:
            return firings
        source = np.arange(len(self.layout.widths))  # where each place of the true marking lies in the state's
        for step in reversed(range(len(firings))):
            marking = self.marking(path[step])
            reached = self._after(firings[step], marking.tolist())
            source = np.array(self.layout.symmetry.sorting(reached))[source]
            before, after = marking[source].tolist(), np.array(reached)[source].tolist()
            firings[step] = next(each for each in self.flat_net.firings(before) if self._after(each, before) == after)
        return firings

    def describe_marking(self, state: int, most: int = 30) -> str:
        return self.flat_net.places.describe(self.marking(state).tolist(), most)

    def describe_path(self, path: list[int], most: int = 200) -> str:
        """The names of the firings along a path. Of a long one, only `most` are given, half from each end."""
        if len(path) > 2 * most:
            beginning = self.describe_path(path[: most // 2 + 1])
            end = self.describe_path(path[-most // 2 - 1 :])
            return f"{beginning}, … {len(path) - 1 - most:,} more firings …, {end}"
        runs = [(name, len(list(run))) for name, run in groupby(each.name for each in self.firings_along(path))]
        return ", ".join(name if times == 1 else f"{name} ({times} times)" for name, times in runs)

    def located(self, error: ModelError, state: int) -> ModelError:
        """The error with the marking in which it arose, and a shortest firing sequence to that."""
        if not self.flat_net.places.positions:
            return error
        self.flat_net.only(None)
        message = f"{error}\nin the marking {self.describe_marking(state)}"
        if not state:
            message += "\nwhich is the initial one"
        elif self.rates.arcs:  # a set that truncation is still growing has none
            message += f"\nreached by firing {self.describe_path(self.path_to(state))}"
        return ModelError(message, error.file, error.line, error.column)

    def trap_error(self, state: int) -> ModelError:
        """The error for a timeless trap: this vanishing marking leads to no tangible one."""
        loop = self._loop_from(state)
        message = (
            f"immediate transitions fire for ever, and time never passes: {self.describe_path(loop)}, and so on. "
            "Give this loop an exit, or make one of its transitions `timed`."
        )
        return self.located(self.firing(loop[0], loop[1]).transition.at.error(message), loop[0])

    def _loop_from(self, state: int) -> list[int]:
        """The loop in which one ends by always taking the first arc. A state without arcs is a loop by itself."""
        start, target = self.rates.pattern.start, self.rates.pattern.target
        position: dict[int, int] = {}
        while state not in position:
            position[state] = len(position)
            if start[state] < start[state + 1]:
                state = int(target[start[state]])
        return [*list(position)[position[state] :], state]

    def recover(
        self, runner: Runner, state: int, rate_reward: str | None = None, impulse_reward: str | None = None
    ) -> None:
        """Do as `Runner.recover` in a state of this graph, and say in any error how that state is reached."""
        try:
            runner.recover(state, self.marking(state), rate_reward, impulse_reward)
        except ModelError as error:
            raise self.located(error, state) from error.__cause__


@kernel
def _find_parents(last: int, start: I64, target: I32, parent: I32) -> None:
    """Find, for each state up to `last`, the state from which the search first met it.

    States are numbered as they are met, so the first arc into each comes after the first arc into the one before.
    """
    found, state = 1, 0
    while found <= last:
        for arc in range(start[state], start[state + 1]):
            if target[arc] == found and found <= last:
                parent[found] = state
                found += 1
        state += 1


@kernel
def _walk_back(state: int, parent: I32, path: I32) -> int:
    """Write the path from a state back to state 0, and return its length."""
    length = 1
    path[0] = state
    while path[length - 1] > 0:
        path[length] = parent[path[length - 1]]
        length += 1
    return length
