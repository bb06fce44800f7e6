"""A bound net whose queries are answered on its chain, by the solver that suits each."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from srn.analysis.solve import balls, diagnostics, listing
from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.binding import Asked, BoundNet, Given
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.diagnostics import Diagnostic
from srn.analysis.solve.markov_solver import MarkovSolver
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property
from srn.statespace.space import Reward, holds_in_vanishing

if TYPE_CHECKING:
    from srn.analysis.solve.certify import Certifier
    from srn.analysis.solve.distributions import DistributionSolver
    from srn.analysis.solve.regenerative import RegenerativeSolver


class Evaluation(BoundNet):
    """`cross` gives the double to use wherever a number with an error enters a rate, an index or a decision."""

    def __init__(self, attempt: Attempt, net: CheckedNet, given: Given, cross: Callable[[Crossing], float]) -> None:
        self.attempt = attempt
        self.chain: SolvedChain | None = None  # once it is built
        self.notes: dict[int, Diagnostic] = {}  # by the number of the question that each is about
        self._proves = attempt.proves(net)
        super().__init__(attempt.cache.program(net), given, _operations(cross, self._proves), attempt.solve_inner)

    def build_chain(self) -> SolvedChain:
        """Explore the markings and remove the vanishing ones, unless that has been done."""
        if self.chain is None:
            arguments = None
            if self.net is not self.attempt.top:
                arguments = frozenset((p, self.given[p]) for p in self.net.parameters if p in self.given)
            self.chain = self.attempt.cache.build_chain(self.flat_net, self.attempt.options, arguments)
        return self.chain

    def answer(self, asked: Asked) -> Ball:
        if shared := self._from_shared_chain(asked):
            self.attempt.took_short_cut = True
            return shared
        self.build_chain()
        self.flat_net.constants.update(zip(asked.call.slots, asked.captured, strict=True))
        target = self.attempt.target_of(self.net, asked.number)
        answer = self._solve(asked, target)
        self.attempt.record(self.net, asked.number, answer, target)
        if abs(answer.value) in (0, math.inf) and self.net is self.attempt.top:
            self._note_if_unobserved(asked)
        return answer

    def _from_shared_chain(self, asked: Asked) -> Ball | None:
        """An answer that may be exactly 0 or 1 could decide on an arc, so it serves only once the arcs are known."""
        attempt = self.attempt
        if not (attempt.may_share and attempt.is_frequent(self.net, asked.number)):
            return None
        bind = partial(Evaluation, attempt, self.net, cross=lambda crossing: crossing.unmoved)
        if (shared := attempt.starts.answer(self, asked, bind)) is None:
            return None
        answer, ceiling = shared
        return answer if attempt.may_neglect or answer.error < answer.value < ceiling - answer.error else None

    def _solve(self, asked: Asked, target: Target) -> Ball:
        (space, ctmc), query = self.build_chain(), asked.query
        if isinstance(query, q.Chance | q.Quantile | q.Deviation | q.Sojourn):
            self.attempt.cache.lacks_adjoint = True
            answer = self.distributions.answer(query, target, self.attempt.times[listing.series(self, asked)[0]])
        elif space.has_clock:
            answer = self._regenerative.answer(query, target)
        elif isinstance(query, q.VarianceRate):
            from srn.analysis.solve.variance import VarianceSolver

            answer = VarianceSolver(space, ctmc, query.reward, target.relative).solve()
        else:
            key, _ = listing.series(self, asked)
            answer = MarkovSolver(space, ctmc, target, self.attempt.times[key]).answer(query)
        if space.has_clock:
            return answer.unproved("there is no proof for a `delay` other than `erlang`")
        return self._certifier.certify(query, answer) if self._proves else answer

    @cached_property
    def distributions(self) -> DistributionSolver:
        from srn.analysis.solve.distributions import DistributionSolver

        space, ctmc = self.build_chain()

        def expect(query: q.Expectation[Reward, float], target: Target) -> Ball:
            if space.has_clock:
                return self._regenerative.answer(query, target)
            return MarkovSolver(space, ctmc, target).answer(query)

        return DistributionSolver(space, ctmc, expect, self.attempt.options)

    @cached_property
    def _certifier(self) -> Certifier:
        from srn.analysis.solve.certify import Certifier

        return Certifier(*self.build_chain(), *self.attempt.target(self.net))

    @cached_property
    def _regenerative(self) -> RegenerativeSolver:
        from srn.analysis.solve.regenerative import RegenerativeSolver

        return RegenerativeSolver(*self.build_chain())

    def _note_if_unobserved(self, asked: Asked) -> None:
        """A result of 0 or infinity is a surprise if its condition does hold, but only while no time passes."""
        space, condition = self.build_chain().space, q.condition_of(asked.query)
        if not space.vanishing or condition is None or asked.number in self.notes:
            return
        if not space.where(condition).any() and holds_in_vanishing(space.explored, condition):
            self.notes[asked.number] = diagnostics.unobserved(asked.call.function, asked.call.at)


def _operations(cross: Callable[[Crossing], float], proves: bool) -> dict[str, Any]:
    if not proves:
        return balls.operations(cross)
    from srn.analysis.solve import proved

    return proved.operations(cross)
