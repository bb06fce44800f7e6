"""Answers any query on one chain, by the solver that suits it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.markov_solver import MarkovSolver
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.space import Reward, holds_in_vanishing

if TYPE_CHECKING:
    from srn.analysis.solve.ageing import AgeingSolver
    from srn.analysis.solve.certify import Certifier
    from srn.analysis.solve.distributions import DistributionSolver
    from srn.analysis.solve.regenerative import RegenerativeSolver
    from srn.analysis.solve.scheduled import ScheduledSolver
    from srn.markov.distributions.law import Law
    from srn.markov.rates import Mask


class ChainSolver:
    """`net` is the net of the model for whose sake the chain is solved. It decides whether answers are proved."""

    is_truncated = False

    def __init__(self, chain: SolvedChain, attempt: Attempt, net: CheckedNet) -> None:
        self.chain, self._attempt, self._net = chain, attempt, net
        self.stand_ins: dict[tuple[int, ...], tuple[int, ...]] = {}  # as in `Laws`

    def answer(self, query: BoundQuery, target: Target, times: set[float]) -> Ball:
        """`times` are those at which the same vector will be asked for, so that one pass can find them all."""
        space, ctmc = self.chain
        if self._reads_time(query):
            return self.ageing.answer(query, target).unproved("there is no proof for rates that read `time`")
        if self._has_periods:
            self.scheduled.refuse_unsolvable(query)
        if isinstance(query, q.Chance | q.Quantile | q.Deviation | q.Sojourn):
            self._attempt.cache.lacks_adjoint = True
            answer = self.distributions.answer(query, target, times)
        elif isinstance(query, q.Windowed) and space.has_clock and not self._has_periods:
            answer = self._regenerative.windowed(query, target)
        elif isinstance(query, q.Windowed) or (self._has_periods and not isinstance(query, q.VarianceRate)):
            answer = self.scheduled.answer(query, target)
        elif space.has_clock:
            answer = self._regenerative.answer(query, target, times)
        elif isinstance(query, q.VarianceRate):
            from srn.analysis.solve.variance import VarianceSolver

            answer = VarianceSolver(space, ctmc, query.reward, target.relative).solve()
        else:
            answer = MarkovSolver(space, ctmc, target, times).answer(query)
        if space.has_clock:
            return answer.unproved("there is no proof for a `delay` other than `erlang`")
        if self._has_periods:
            return answer.unproved("there is no proof for a net with a `schedule`")
        return self._certifier.certify(query, answer) if self._attempt.proves(self._net) else answer

    def expect(self, query: q.Expectation[Reward, float], target: Target) -> Ball:
        """A query that may observe tables in place of the model's code. It is not proved."""
        space, ctmc = self.chain
        if self._has_periods:
            return self.scheduled.answer(query, target)
        if space.has_clock:
            return self._regenerative.answer(query, target)
        return MarkovSolver(space, ctmc, target).answer(query)

    def law(self, query: BoundQuery, quantity: Any, target: Target) -> Law:
        """The law of the quantity that the query asks about."""
        if self._reads_time(query):
            return self.ageing.law(quantity)
        if self._has_periods:
            self.scheduled.refuse_unsolvable(query)
        return self.distributions.laws.of(quantity, target)

    def _reads_time(self, query: BoundQuery) -> bool:
        program = self.chain.space.explored.flat_net.program
        observed = (part.rate_reward for part in parts_of(query) if isinstance(part, Observable))
        return bool(program.net.ageing or (program.time_rewards and program.time_rewards.intersection(observed)))

    @cached_property
    def ageing(self) -> AgeingSolver:
        from srn.analysis.solve.ageing import AgeingSolver

        return AgeingSolver(self.chain.space, self._attempt.options)

    def overlooks(self, condition: Observable) -> bool:
        """Whether the condition does hold, but only while no time passes."""
        space = self.chain.space
        if not space.vanishing or space.where(condition).any():
            return False
        return holds_in_vanishing(space.explored, condition)

    @cached_property
    def distributions(self) -> DistributionSolver:
        from srn.analysis.solve.distributions import DistributionSolver

        solver = DistributionSolver(*self.chain, self.expect, self._attempt.options)
        solver.laws.stand_ins = self.stand_ins
        if self.chain.space.has_clock:
            solver.laws.clocked_time_to = self.clocked_time_to
        if self._has_periods:
            solver.laws.scheduled_time_to = self.scheduled.law
        return solver

    def clocked_time_to(self, stops: Mask) -> Law:
        """The law of the time until a net with a clock is in one of these states."""
        return self._regenerative.transient.time_to(stops, self.expect)

    @property
    def _has_periods(self) -> bool:
        return bool(self.chain.space.explored.flat_net.places.schedules)

    @cached_property
    def scheduled(self) -> ScheduledSolver:
        from srn.analysis.solve.scheduled import ScheduledSolver

        self._attempt.cache.lacks_adjoint = True
        return ScheduledSolver(*self.chain)

    @cached_property
    def _certifier(self) -> Certifier:
        from srn.analysis.solve.certify import Certifier

        return Certifier(*self.chain, *self._attempt.target(self._net))

    @cached_property
    def _regenerative(self) -> RegenerativeSolver:
        from srn.analysis.solve.regenerative import RegenerativeSolver

        return RegenerativeSolver(*self.chain)
