"""Builds the chain of a flat net, and keeps what a later solve can use again."""

from __future__ import annotations

import gc
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from srn.analysis.solve.options import Options
from srn.errors import UsageError, nearest
from srn.language.net import CheckedNet
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.rates import RateMatrix
from srn.statespace import rate_update
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.program import Program
from srn.statespace.explore import explore
from srn.statespace.graph import Graph
from srn.statespace.space import StateSpace

# An inner net is solved for the same arguments again and again in a sweep or a fixpoint, so a chain is kept for each
# set of arguments. These limits hold that to about a gigabyte at worst.
_MOST_KEPT, _SMALL = 1000, 5000  # chains, and the states of each

# A state space refers to the net that it came from, and that to its chain, so only the garbage collector frees it.
# From this many markings on, running it at once takes a small part of the time of exploring them.
_WORTH_COLLECTING = 100_000


class SolvedChain(NamedTuple):
    """The markings of a net, and the chain over the tangible ones with the vectors found for it so far."""

    space: StateSpace
    ctmc: Ctmc


class SolverCache:
    """It serves one thread. `programs` may be shared with other caches, in other threads too."""

    def __init__(self, programs: dict[CheckedNet, Program]) -> None:
        self._programs = programs
        self._latest: dict[CheckedNet, SolvedChain] = {}
        self._by_arguments: dict[tuple[CheckedNet, Hashable], SolvedChain] = {}
        self.lacks_adjoint = False  # whether a clock or a distribution was met, whose derivatives take differences

    def program(self, net: CheckedNet) -> Program:
        return self._programs.get(net) or self._programs.setdefault(net, Program(net))

    def build_chain(self, flat_net: FlatNet, options: Options, arguments: Hashable | None) -> SolvedChain:
        """Explore the net, unless an earlier chain of it differs in its rates alone.

        The likeliest to do so is the last one with the same `arguments`, and else the last of all. The outermost net
        has no arguments, and only it obeys `options.method`.
        """
        net = flat_net.program.net
        key = net, arguments
        earlier = self._by_arguments.get(key) or self._latest.get(net)
        graph = rate_update.rerate(earlier.space.explored, flat_net) if earlier else None
        is_large = earlier is not None and len(earlier.space.explored.kinds) >= _WORTH_COLLECTING
        if graph is None:  # the earlier one is of no use, and must not take up memory beside the new one
            earlier = None
            self._latest.pop(net, None)
        if is_large:
            gc.collect()
        max_states = int(options.max_states) if options.max_states else None
        space = _state_space(graph or explore(flat_net, max_states), max_states, earlier)
        if earlier and earlier.ctmc.is_for(space.rates, space.initial):
            ctmc = earlier.ctmc
        elif arguments is not None:
            ctmc = Ctmc(space.rates, space.initial, None)
        else:
            fast = _fast_arcs(space, options.slow) if options.method == bobbio_trivedi.NAME else None
            ctmc = Ctmc(space.rates, space.initial, options.method, fast)
        chain = self._latest[net] = SolvedChain(space, ctmc)
        self.lacks_adjoint |= space.has_clock
        has_room = len(self._by_arguments) < _MOST_KEPT or key in self._by_arguments
        if arguments is not None and space.rates.size < _SMALL and has_room:
            self._by_arguments[key] = chain
        return chain


def _state_space(graph: Graph, max_states: int | None, earlier: SolvedChain | None) -> StateSpace:
    previous = earlier.space if earlier else None
    if not graph.flat_net.program.delays:
        return StateSpace(graph, max_states, previous)
    from srn.statespace.clocked import ClockedSpace

    return ClockedSpace(graph, max_states, previous)


def _fast_arcs(space: StateSpace, slow: Sequence[str]) -> RateMatrix:
    """For the approximation of Bobbio and Trivedi: all arcs but those of the `slow` transitions, if any are named."""
    if not slow:
        return bobbio_trivedi.fast_arcs(space.rates)
    timed = {t.name: t.number for t in space.explored.flat_net.program.transitions if not t.immediate}
    for name in slow:
        if name not in timed:
            raise UsageError(f"there is no timed transition `{name}` to treat as slow.{nearest(name, timed)}")
    return space.without([timed[name] for name in slow])
