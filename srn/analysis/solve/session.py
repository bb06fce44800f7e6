"""What the nets of one solve share: options, programs, state spaces and the solutions of inner nets."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.options import Options
from srn.analysis.solve.solution import Solution
from srn.errors import UsageError, nearest
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.rates import RateMatrix
from srn.runtime import machine
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.program import Program
from srn.statespace.space import StateSpace

_NETS_A_THREAD = 8
_KEPT, _SMALL = 1000, 5000  # chains of inner nets that are kept for their arguments, and their most markings


class Solver:
    """`programs` may be shared with other sessions, in other threads too."""

    def __init__(self, top: CheckedNet, programs: dict[CheckedNet, Program], options: Options) -> None:
        self.top, self.options, self._programs = top, options, programs
        self._chains: dict[Hashable, tuple[StateSpace, Ctmc]] = {}
        self._depth = 0
        self.met_clock = False  # whether some net had a delay that has no stages
        self.restart(1.0)

    def restart(self, tightening: float) -> None:
        """Forget every value. Only state spaces are kept, and vectors that are still valid."""
        self._tightening = tightening
        self._solutions: dict[Hashable, Solution] = {}
        self.expected_times: dict[Hashable, set[float]] = {}
        self.iterated = False  # whether some value came from a method that stops at the tolerance
        self.exhausted = False  # whether some query missed its aim, so that a tighter one is no use

    def aim(self, net: CheckedNet) -> tuple[float, float]:
        """The relative and absolute errors to ask of a query. What feeds other results must be better than they."""
        feeds = net is not self.top or bool(net.declared(s.Fixpoint))
        factor = self._tightening * (100 if feeds else 1.25)
        return self.options.tolerance / factor, 0.0 if feeds else self.options.abs_tolerance / factor

    def proves(self, net: CheckedNet) -> bool:
        """No proof would outlast a fixpoint, so none is sought beneath one."""
        return self.options.certify and not (net.declared(s.Fixpoint) or self.top.declared(s.Fixpoint))

    def note(self, answer: Ball, tolerance: float, absolute: float) -> None:
        self.iterated |= not answer.methods.isdisjoint(("gauss-seidel", "aggregation"))
        self.exhausted |= answer.error_over_tolerance(tolerance, absolute) > 100

    def program(self, net: CheckedNet) -> Program:
        return self._programs.get(net) or self._programs.setdefault(net, Program(net))

    def solution(self, net: CheckedNet, given: Mapping[Symbol, Value]) -> Solution:
        if (key := (net, frozenset(given.items()))) not in self._solutions:
            self._solutions[key] = Solution(self, net, given)
        return self._solutions[key]

    def inner_measure(self, measure: Symbol, given: Mapping[Symbol, Value], indices: Sequence[float]) -> Ball:
        def solve() -> Ball:
            return self.solution(measure.net, given).measure(measure, indices)

        self._depth += 1
        try:  # Python's limit on recursion holds for each thread by itself
            return solve() if self._depth % _NETS_A_THREAD else machine.in_threads(solve)[0]
        finally:
            self._depth -= 1

    def chain(self, net: CheckedNet, flat_net: FlatNet, arguments: Hashable) -> tuple[StateSpace, Ctmc]:
        """Likeliest to differ in its rates alone is the last chain with these arguments, or else the last of all."""
        kind = StateSpace
        if flat_net.program.delays:
            from srn.statespace.clocked import ClockedSpace as kind
        previous, ctmc = self._chains.get((net, arguments)) or self._chains.get(net) or (None, None)
        space = kind(flat_net, self.options.max_states and int(self.options.max_states), previous)
        if not (ctmc and ctmc.is_for(space.rates, space.initial)):
            method = self.options.method if net is self.top else None
            ctmc = Ctmc(
                space.rates, space.initial, method, self._fast(space) if method == bobbio_trivedi.NAME else None
            )
        self._chains[net] = space, ctmc
        self.met_clock |= space.has_clock
        if (
            net is not self.top
            and space.rates.size < _SMALL
            and (len(self._chains) < _KEPT or (net, arguments) in self._chains)
        ):
            self._chains[net, arguments] = space, ctmc
        return space, ctmc

    def _fast(self, space: StateSpace) -> RateMatrix:
        if not self.options.slow:
            return bobbio_trivedi.fast_arcs(space.rates)
        timed = {name: number for number, (name, t) in enumerate(self.top.transitions.items()) if not t.immediate}
        for name in self.options.slow:
            if name not in timed:
                raise UsageError(f"there is no timed transition `{name}` to treat as slow.{nearest(name, timed)}")
        return space.without([timed[name] for name in self.options.slow])
