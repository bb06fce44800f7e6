"""A bound net whose queries are answered on its chain, or by its reductions."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from srn.analysis.solve import balls, diagnostics, listing
from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.binding import Asked, BoundNet, Given
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.diagnostics import Diagnostic
from srn.errors import LimitError, TooManyMarkings
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.unboundedness import Unbounded

if TYPE_CHECKING:
    from srn.analysis.solve.reduced.route import Overflow, Reduced
    from srn.markov.distributions.law import Law

_NO_GREATEST = "For that, ask for a share below 1, such as 0.999: no sample shows the greatest possible value."
_SOON = 2.0**-30  # the time at which exploration first tries a rate. At 0 itself, a hazard may be 0 or infinite.


class Evaluation(BoundNet):
    """`cross` gives the double to use wherever a number with an error enters a rate, an index or a decision."""

    def __init__(self, attempt: Attempt, net: CheckedNet, given: Given, cross: Callable[[Crossing], float]) -> None:
        self.attempt = attempt
        self.chain: SolvedChain | None = None  # the whole one, once it is built
        self.notes: dict[int, Diagnostic] = {}  # by the number of the question that each is about
        operations = _operations(cross, attempt.proves(net))
        super().__init__(attempt.cache.program(net), given, operations, attempt.solve_inner)
        if net.time_mention:
            self._explore_at_any_time()

    def _explore_at_any_time(self) -> None:
        """Let a rate that reads `time` make an arc if it is ever positive. `ageing` finds the true rates later."""
        assert self.program.time_slot is not None
        assert self.program.any_time_slot is not None
        self._constants |= {self.program.time_slot: _SOON, self.program.any_time_slot: 1.0}
        self.attempt.cache.lacks_adjoint = True

    def _completed(self, flat_net: FlatNet) -> FlatNet:
        if self.net.ageing:
            from srn.statespace.ageing.formulas import Formulas

            flat_net.is_ever_positive = Formulas(flat_net).is_ever_positive
        return flat_net

    def build_chain(self) -> SolvedChain:
        """The whole chain: explore the markings and remove the vanishing ones, unless that has been done."""
        if self.chain is None:
            with self._blamed():
                self.chain = self.attempt.cache.build_chain(self.flat_net, self.attempt.options, self._arguments)
        return self.chain

    @contextmanager
    def _blamed(self, asked: Asked | None = None) -> Iterator[None]:
        """Put a refusal for size down to this net and question, unless it comes from a net inside."""
        try:
            yield
        except TooManyMarkings as refusal:
            if refusal.subject in (None, (self, None)):
                refusal.subject = self, asked
            raise
        except (Fault, LimitError) as refusal:
            if asked and isinstance(asked.query, q.Quantile) and asked.query.share == 1 and "simulate" in str(refusal):
                refusal.args = (f"{refusal} {_NO_GREATEST}",)
            raise

    def build_lumped(self, symmetry: Symmetry) -> SolvedChain:
        """The chain with one marking for each orbit of a symmetry, which the caller has proved."""
        if symmetry == NO_SYMMETRY:
            return self.build_chain()
        return self.attempt.cache.build_chain(self.flat_net, self.attempt.options, self._arguments, symmetry)

    @cached_property
    def reduced(self) -> Reduced | None:
        """The reductions of the net. If it is too small to repay the search, or has none, its whole chain is built."""
        cache, options = self.attempt.cache, self.attempt.options
        if not options.may_reduce:
            self.build_chain()
            return None
        if options.truncate and self.places.positions:
            return self.find_reductions(may_truncate=True)
        try:
            look = partial(self.find_reductions, may_truncate=True)
            found = cache.build_or_reduce(self.flat_net, options, self._arguments, look)
        except (Unbounded, TooManyMarkings) as overflow:
            from srn.analysis.solve.reduced.route import without_markings

            return self.find_reductions(True, without_markings(overflow))
        if not isinstance(found, SolvedChain):
            return found
        self.chain = self.chain or found
        return None

    def find_reductions(self, may_truncate: bool = False, overflow: Overflow | None = None) -> Reduced | None:
        """Look afresh, whatever the size of the net. `overflow` is what came of exploring it whole, if that failed."""
        from srn.analysis.solve.reduced.route import find_reductions

        def build(symmetry: Symmetry) -> ChainSolver:
            if symmetry == NO_SYMMETRY:
                return self._whole
            return ChainSolver(self.build_lumped(symmetry), self.attempt, self.net)

        return find_reductions(self, build, self.attempt, may_truncate, overflow)

    @cached_property
    def _arguments(self) -> Hashable | None:
        if self.net is self.attempt.top:
            return None
        return frozenset((p, self.given[p]) for p in self.net.parameters if p in self.given)

    @cached_property
    def _whole(self) -> ChainSolver:
        return ChainSolver(self.build_chain(), self.attempt, self.net)

    def count_markings(self) -> dict[str, int]:
        """The markings of the whole net, of both kinds. Whatever fault or failed assertion they hold is raised."""
        with self._blamed():
            return self.reduced.counts if self.reduced else self.build_chain().space.counts

    def law_of(self, asked: Asked, quantity: Any, target: Target) -> Law:
        """The law of the quantity that the question asks about."""
        self.flat_net.constants.update(zip(asked.call.slots, asked.captured, strict=True))
        return (self.reduced or self._whole).law(asked.query, quantity, target)

    def answer(self, asked: Asked) -> Ball:
        if shared := self._from_shared_chain(asked):
            self.attempt.took_short_cut = True
            return shared
        solver = self.reduced or self._whole
        self.flat_net.constants.update(zip(asked.call.slots, asked.captured, strict=True))
        target = self.attempt.target_of(self.net, asked.number)
        with self._blamed(asked):
            answer = solver.answer(asked.query, target, self.attempt.times[listing.series(self, asked)[0]])
        self.attempt.record(self.net, asked.number, answer, target)
        if abs(answer.value) in (0, math.inf) and self.net is self.attempt.top:
            self._note_if_unobserved(asked)
        return answer

    def _from_shared_chain(self, asked: Asked) -> Ball | None:
        """An answer that may be exactly 0 or 1 could decide on an arc, so it serves only once the arcs are known."""
        attempt = self.attempt
        if self.net.schedules or not (attempt.may_share and attempt.is_frequent(self.net, asked.number)):
            return None
        bind = partial(Evaluation, attempt, self.net, cross=lambda crossing: crossing.unmoved)
        if (shared := attempt.starts.answer(self, asked, bind)) is None:
            return None
        answer, ceiling = shared
        return answer if attempt.may_neglect or answer.error < answer.value < ceiling - answer.error else None

    def _note_if_unobserved(self, asked: Asked) -> None:
        """A result of 0 or infinity is a surprise if its condition does hold, but only while no time passes."""
        condition = q.condition_of(asked.query)
        if condition is None or asked.number in self.notes:
            return
        if self.reduced.overlooks(asked.query, condition) if self.reduced else self._whole.overlooks(condition):
            self.notes[asked.number] = diagnostics.unobserved(asked.call.function, asked.call.at)


def _operations(cross: Callable[[Crossing], float], proves: bool) -> dict[str, Any]:
    if not proves:
        return balls.operations(cross)
    from srn.analysis.solve import proved

    return proved.operations(cross)
