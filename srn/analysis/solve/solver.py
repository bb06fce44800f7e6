"""Solves the nets of a model, the outermost one and those inside it, each once for each set of arguments."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

from srn.analysis.solve.attempt import Attempt
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import Given
from srn.analysis.solve.cache import SolverCache
from srn.analysis.solve.options import Options
from srn.analysis.solve.solution import Solution
from srn.errors import together
from srn.language.net import CheckedNet, Symbol
from srn.runtime import machine
from srn.statespace.codegen.operations import Value

Settings = Mapping[str, Value]  # parameters and held fixpoints, by name

# Python's limit on recursion holds for each thread by itself. A net takes some dozens of frames, so a new thread is
# started whenever this many lie inside one another.
_NETS_A_THREAD = 8


def given_by(net: CheckedNet, settings: Settings) -> Given:
    """The settings by their symbols. Every parameter that has no default must be among them."""
    unset = [symbol for symbol in net.parameters if symbol.must_be_set and symbol.name not in settings]
    if unset:
        raise together([p.at.error(f"`{p.name}` has no default. Give it with --set {p.name}=…") for p in unset])
    return {net.symbols[name]: value for name, value in settings.items()}


class Solver:
    """It serves one thread. `top` is the outermost net."""

    def __init__(self, top: CheckedNet, cache: SolverCache, options: Options) -> None:
        self.top, self.cache, self.options = top, cache, options
        self._depth = 0
        self.restart()

    def restart(self, tightening: float = 1.0) -> None:
        """Begin a new attempt. Every value is forgotten, and only the cache is kept."""
        self.attempt = Attempt(self.top, self.options, self.cache, self._inner_measure, tightening)
        self._solutions: dict[Hashable, Solution] = {}

    def use(self, options: Options) -> None:
        """Solve what is still to come with other options."""
        self.options = self.attempt.options = options

    def solution(self, net: CheckedNet, given: Given) -> Solution:
        key = net, frozenset(given.items())
        if key not in self._solutions:
            self._solutions[key] = Solution(self.attempt, net, given)
        return self._solutions[key]

    def _inner_measure(self, measure: Symbol, given: Given, indices: Sequence[float]) -> Ball:
        def solve() -> Ball:
            return self.solution(measure.net, given).measure(measure, indices)

        self._depth += 1
        try:
            return solve() if self._depth % _NETS_A_THREAD else machine.in_threads(solve)[0]
        finally:
            self._depth -= 1
