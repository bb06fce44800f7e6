"""Builds the chain of a flat net, and keeps what a later solve can use again."""

from __future__ import annotations

import gc
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

from srn.analysis.solve.options import Options
from srn.errors import UsageError, nearest
from srn.language.net import CheckedNet
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.rates import RateMatrix
from srn.statespace import rate_update
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.program import Program
from srn.statespace.explore import Exploration
from srn.statespace.graph import Graph
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.space import StateSpace

# An inner net is solved for the same arguments again and again in a sweep or a fixpoint, so a chain is kept for each
# set of arguments. These limits hold that to about a gigabyte at worst.
_MOST_KEPT, _SMALL = 1000, 5000  # chains, and the states of each

# A state space refers to the net that it came from, and that to its chain, so only the garbage collector frees it.
# From this many markings on, running it at once takes a small part of the time of exploring them.
_WORTH_COLLECTING = 100_000

# Reductions are sought once a search has found this many markings. Below the first number a solve takes no longer than
# the look would. The second is for a net that is solved again and again, and had none the last time.
WORTH_LOOKING, _WORTH_LOOKING_AGAIN = 60, 20_000
_FEW_PLACES, _MARKINGS_A_PLACE = 100, 3  # a look costs more with more places, so beyond these it waits longer
MOST_SYMMETRIES = 4  # chains kept for one net; a family of measures may single out each member in turn

Reduced = TypeVar("Reduced")


class SolvedChain(NamedTuple):
    """The markings of a net, and the chain over the tangible ones with the vectors found for it so far."""

    space: StateSpace
    ctmc: Ctmc


class SolverCache:
    """It serves one thread. `programs` may be shared with other caches, in other threads too."""

    def __init__(self, programs: dict[CheckedNet, Program]) -> None:
        self._programs = programs
        self._latest: dict[CheckedNet, dict[Symmetry, SolvedChain]] = {}
        self._was_reduced: dict[CheckedNet, bool] = {}  # what came of the last look for reductions
        self._by_arguments: dict[tuple[CheckedNet, Hashable, Symmetry], SolvedChain] = {}
        self.lacks_adjoint = False  # whether a clock or a distribution was met, whose derivatives take differences

    def program(self, net: CheckedNet) -> Program:
        return self._programs.get(net) or self._programs.setdefault(net, Program(net))

    def build_chain(
        self, flat_net: FlatNet, options: Options, arguments: Hashable | None, symmetry: Symmetry = NO_SYMMETRY
    ) -> SolvedChain:
        """Explore the net, one marking for each orbit, unless an earlier chain of it differs in its rates alone.

        The outermost net has no `arguments`, and only it obeys `options.method`.
        """
        graph, earlier = self._rerated(flat_net, arguments, symmetry)
        graph = graph or Exploration(flat_net, _max_states(options), symmetry=symmetry).run()
        return self._chain(graph, earlier, options, arguments)

    def build_or_reduce(
        self, flat_net: FlatNet, options: Options, arguments: Hashable | None, look: Callable[[], Reduced | None]
    ) -> SolvedChain | Reduced:
        """The whole chain, unless it proves large enough to `look` for reductions, and that finds some.

        Where an earlier look at the net found none, new rates on its chain need no second one.
        """
        net = flat_net.program.net
        was_reduced = self._was_reduced.get(net)
        graph, earlier = (None, None) if was_reduced else self._rerated(flat_net, arguments, NO_SYMMETRY)
        if graph is None:
            search = Exploration(flat_net, _max_states(options))
            for_its_size = _MARKINGS_A_PLACE * (len(flat_net.places.initial) - _FEW_PLACES)
            patience = _WORTH_LOOKING_AGAIN if was_reduced is False else min(for_its_size, _WORTH_LOOKING_AGAIN)
            graph = search.run_until(0 if _clocks_may_race(flat_net.program) else max(WORTH_LOOKING, patience))
            if graph is None:
                reduced = look()
                self._was_reduced[net] = reduced is not None
                if reduced is not None:
                    return reduced
                graph = search.run()
        return self._chain(graph, earlier, options, arguments)

    def _rerated(
        self, flat_net: FlatNet, arguments: Hashable | None, symmetry: Symmetry
    ) -> tuple[Graph, SolvedChain] | tuple[None, None]:
        """The graph of an earlier chain with new rates, and that chain, if nothing else differs.

        The likeliest to serve is the last one with the same `arguments`, and else the last of all.
        """
        net = flat_net.program.net
        latest = self._latest.setdefault(net, {})
        earlier = self._by_arguments.get((net, arguments, symmetry)) or latest.get(symmetry)
        graph = rate_update.rerate(earlier.space.explored, flat_net) if earlier else None
        is_large = earlier is not None and len(earlier.space.explored.kinds) >= _WORTH_COLLECTING
        if graph is None:  # the earlier one is of no use, and must not take up memory beside the new one
            earlier = None
            latest.pop(symmetry, None)
            if len(latest) >= MOST_SYMMETRIES:
                del latest[next(iter(latest))]
        if is_large:
            gc.collect()
        return (graph, earlier) if graph and earlier else (None, None)

    def _chain(
        self, graph: Graph, earlier: SolvedChain | None, options: Options, arguments: Hashable | None
    ) -> SolvedChain:
        net, symmetry = graph.flat_net.program.net, graph.layout.symmetry
        key = net, arguments, symmetry
        space = state_space(graph, _max_states(options), earlier)
        if earlier and earlier.ctmc.is_for(space.rates, space.initial):
            ctmc = earlier.ctmc
        elif arguments is not None:
            ctmc = Ctmc(space.rates, space.initial, None)
        else:
            fast = _fast_arcs(space, options.slow) if options.method == bobbio_trivedi.NAME else None
            ctmc = Ctmc(space.rates, space.initial, options.method, fast)
        chain = self._latest[net][symmetry] = SolvedChain(space, ctmc)
        self.lacks_adjoint |= space.has_clock or bool(net.schedules)
        has_room = len(self._by_arguments) < _MOST_KEPT or key in self._by_arguments
        if arguments is not None and space.rates.size < _SMALL and has_room:
            self._by_arguments[key] = chain
        return chain


def _clocks_may_race(program: Program) -> bool:
    """Whether it has several general clocks. However small it is, it may then be solvable only in its pieces."""
    general = [number for number, delay in program.delays.items() if delay.distribution != "erlang"]
    return len(general) > 1 or any(program.transitions[number].indices for number in general)


def _max_states(options: Options) -> int | None:
    return int(options.max_states) if options.max_states else None


def state_space(graph: Graph, max_states: int | None, earlier: SolvedChain | None) -> StateSpace:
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
