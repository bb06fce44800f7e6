"""Grows the kept markings of a net until a query is answered to the tolerance, or there is no room for more."""

from __future__ import annotations

import math
from typing import Any

from srn.analysis.solve import diagnostics
from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.reduced.truncated import errors
from srn.analysis.solve.reduced.truncated.beyond import Beyond
from srn.analysis.solve.reduced.truncated.judge import Judge, Verdict
from srn.analysis.solve.reduced.truncated.losses import KeptChain, Loss, stops_of
from srn.analysis.solve.reduced.truncated.windows import Window, window_of
from srn.errors import TooManyMarkings
from srn.markov.distributions.law import Law
from srn.markov.rates import Mask
from srn.markov.vectors import NEAR_UNDERFLOW, NEGLIGIBLE
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.explore import state_limit
from srn.statespace.graph import VANISHING
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.truncation import traps
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.bound_terms import BoundTerms

# These are empirical.
_MOST_MARKINGS = 4_000_000  # that are kept, unless the user sets a limit
_HOPELESS = 150_000  # markings. A set of this size is given up if it still loses much, or if there is no evidence.
_MUCH = 1e-3  # cuts, above which the query itself is not worth solving yet
_COUNTS_TO_JUDGE, _LARGE_SHARE = 400_000, 0.2  # markings times places, and a share of the firings
_FIRST_BUDGET, _GROWTH = 200, 3  # markings after the first round, and their factor in each later one
_LARGEST_STRIDE = 1e-15  # the least share of the loss that one round aims at
_FIRST_NEGLIGIBLE = 1e-25  # a loss below this is not measured more closely until an answer asks for that
_MOST_ROUNDS = 60
_SHARE_OF_SOLVER, _SHARE_AIMED_AT = 0.5, 0.1  # of the tolerance; the second is for the truncation
_APART = 0.1  # the largest ratio of the losses of two kept sets whose answers are compared


class Truncated:
    """`overflow` is why the net could not be explored whole, or None if the user asked for truncation.

    All queries share one set, which grows for each in turn.
    """

    def __init__(
        self, net: BoundNet, terms: BoundTerms | None, symmetry: Symmetry, attempt: Attempt,
        overflow: Unbounded | TooManyMarkings | None,
    ) -> None:  # fmt: skip
        self._net, self._attempt, self._overflow = net, attempt, overflow
        limit = attempt.options.max_states
        self._most = int(state_limit(limit) if limit else min(state_limit(None), _MOST_MARKINGS))
        self._beyond = Beyond(net, terms, symmetry, isinstance(overflow, Unbounded), self._most)
        self._set = self._beyond.new_set()
        self._set.grow(_LARGEST_STRIDE, min(self._most, _FIRST_BUDGET))
        self.stand_ins: dict[tuple[int, ...], tuple[int, ...]] = {}
        self._link(Window(0.0))
        attempt.cache.lacks_adjoint = True

    @property
    def chain(self) -> SolvedChain:
        return self._chain.solver.chain

    @property
    def is_truncated(self) -> bool:
        """False if the set has turned out to hold the whole net."""
        return bool(self._chain.kept.cut.any())

    def overlooks(self, condition: Observable) -> bool:
        return self._chain.solver.overlooks(condition)

    def law(self, query: BoundQuery, quantity: Any, target: Target) -> Law:
        """The law on the markings that the query needs."""
        self.answer(query, target, set())
        return self._chain.solver.law(query, quantity, target)

    def answer(self, query: BoundQuery, target: Target, times: set[float]) -> Ball:
        """Each round measures the loss, answers the query if that is small, and grows the set by what is missing."""
        window = window_of(query)
        if self._net.net.ageing and self.is_truncated:
            from srn.analysis.solve.reduced.truncated.ageing import require_truncatable

            require_truncatable(self._net, window)
        elif self._net.net.ageing:
            return self._chain.solver.answer(query, target, times)
        if window.until == math.inf and self._traps(window).any():
            self._link(window)
        own = Target(_SHARE_OF_SOLVER * target.relative, _SHARE_OF_SOLVER * target.absolute)
        earlier: list[tuple[float, Ball]] = []  # the loss and the answer on each smaller set
        negligible, is_last = _FIRST_NEGLIGIBLE, False
        enough = math.inf  # the loss at which the last answer would have met the tolerance
        for done in range(_MOST_ROUNDS + 1):
            loss, _ = self._chain.loss(window, negligible, proves=False)
            size, share = self._set.size, _LARGEST_STRIDE
            is_last = (
                is_last or done == _MOST_ROUNDS or size >= self._most or (size > _HOPELESS and self._is_much(loss))
            )
            if loss.recur:
                self._judge.refuse_a_runaway(window)
            if self._is_much(loss) and (is_last or self._is_mostly_edge(window)):
                self._refuse_if_only_too_large()
            if loss.cuts > enough and loss.is_sharp and not is_last and size <= _HOPELESS:
                share = max(_SHARE_AIMED_AT**2 * enough / loss.cuts, _LARGEST_STRIDE)  # growth has fallen short
            elif is_last or not self._is_much(loss):
                found = self._chain.solver.answer(query, own, times)
                verdict = self._judge.verdict(query, window, found, loss)
                allowed = max(target.relative * (abs(found.value) + found.cancellation), target.absolute, NEGLIGIBLE)
                change = _change(found, loss, earlier) if verdict.hoped and errors.needs_comparison(query) else 0.0
                left = allowed - min(found.radius, _SHARE_OF_SOLVER * allowed)
                is_small = verdict.hoped <= left and verdict.hoped < math.inf
                is_met = is_small and verdict.hoped + change <= left
                if is_met or is_last or (size > _HOPELESS and (verdict.doubt or not found.value)):
                    if not is_small or size > self._most:  # which the firings of vanishing markings can bring about
                        self._refuse_if_only_too_large()
                    return self._finished(query, window, found, verdict._replace(error=verdict.error + change), is_met)
                if loss.is_sharp:
                    earlier.append((loss.cuts, found))
                if verdict.hoped < math.inf:
                    share = (
                        _APART * _SHARE_AIMED_AT
                        if is_small
                        else max(_SHARE_AIMED_AT * allowed / verdict.hoped, _LARGEST_STRIDE)
                    )
                    enough = loss.cuts * share / _SHARE_AIMED_AT
                    negligible = max(min(negligible, loss.cuts * share * _SHARE_AIMED_AT), NEGLIGIBLE)
                    if not loss.is_sharp:  # it may be enough to measure the loss more closely
                        continue
            is_last = not self._grow(window, share, negligible)
            if errors.follows_a_token(query) and loss.recur and not is_last:
                self._trim(window, share * loss.cuts)
        raise AssertionError("the last round always answers")

    def _is_much(self, loss: Loss) -> bool:
        """A rate of cuts is compared with that of the firings which are cut, so the unit of time does not matter."""
        cut = self._chain.kept.cut
        return loss.cuts > _MUCH * (float(cut[cut > 0].min()) if loss.recur else 1.0)

    def _is_mostly_edge(self, window: Window) -> bool:
        """Whether the set is of some size, and yet a large share of all firings is cut. Then no marking is rare."""
        kept = self._kept
        if self._set.size * (1 + len(kept.graph.layout.widths)) < _COUNTS_TO_JUDGE:
            return False
        weights = self._chain.rough_weights(window)
        return bool(weights @ kept.cut > _LARGE_SHARE * (weights @ (kept.cut + kept.graph.rates.exit)))

    def _grow(self, window: Window, share: float, negligible: float) -> bool:
        """Returns whether any marking could be added."""
        self._set.weigh(self._chain.kept, self._chain.weights(window, negligible))
        size = self._set.size
        self._set.grow(share, min(self._most, max(_GROWTH * size, _FIRST_BUDGET)))
        if self._set.size == size:
            return False
        self._link(window)
        return True

    def _trim(self, window: Window, loss: float) -> None:
        """Drop markings that growth guessed wrong, and that together add little to this loss or the one there is.

        It costs two solutions, which pays where a token is followed, since that takes many states for each marking.
        """
        kept, weights = self._kept, self._chain.weights(window, max(loss * _SHARE_AIMED_AT, NEGLIGIBLE))
        flows = weights * (kept.graph.rates.exit + kept.cut)
        is_idle = (flows < max(loss, float(weights @ kept.cut)) / len(flows)) & (kept.graph.kinds != VANISHING)
        if is_idle.any() and not is_idle[0] and weights[0]:
            self._set.weigh(self._set.linked(is_idle))
            self._link(window)

    def _link(self, window: Window) -> None:
        """Make the chain of the set. For a window without an end in time, what has no way back is left out."""
        self._kept = kept = self._set.linked()
        if window.until == math.inf and self._traps(window).any():
            while (left_out := self._traps(window)).any() and not left_out[0]:
                self._set.weigh(self._kept)
                self._kept = self._set.linked(left_out)
            self._kept = kept if left_out[0] else self._kept
        self._set.weigh(self._kept)
        has_speeds = self._net.program.delays or self._net.places.schedules
        twin = self._set.linked(with_speeds=True).graph if has_speeds else None
        kind = KeptChain
        if self._net.net.ageing:
            from srn.analysis.solve.reduced.truncated.ageing import AgeingChain

            kind = AgeingChain
        self._chain = kind(self._kept, twin, self._beyond.most_stages, self._attempt, self._net.net)
        self._judge = Judge(self._beyond, self._chain)
        self._chain.solver.stand_ins = self.stand_ins

    def _traps(self, window: Window) -> Mask:
        kept = self._kept
        ends = traps.large_classes(kept) if window.is_long_run else stops_of(kept.graph, window)
        return traps.trapped(kept, ends | traps.truly_closed(kept))

    def _refuse_if_only_too_large(self) -> None:
        """A finite net that truncation does not help is refused, as it would be without truncation."""
        if isinstance(self._overflow, TooManyMarkings) and not self._attempt.options.truncate:
            raise TooManyMarkings(
                f"{self._overflow}\nThe {self._set.size:,} likeliest markings are too few for the tolerance. "
                "With --truncate, srn gives what follows from them, and its error."
            )

    def _finished(self, query: BoundQuery, window: Window, found: Ball, verdict: Verdict, is_met: bool) -> Ball:
        net = self._net.net
        if self.is_truncated and any(rule.kind == "assert" and net.marking_read(rule.condition) for rule in net.rules):
            self._attempt.remark(diagnostics.UNCHECKED)
        if not verdict.error:
            return found
        error = min(verdict.error, errors.ceiling(query, found))
        result = found.widened(error if error == error else math.inf, frozenset({diagnostics.TRUNCATION}))
        if verdict.doubt:
            self._attempt.remark(diagnostics.no_evidence(verdict.doubt.reason))
        elif not is_met:
            self._attempt.remark(diagnostics.too_few_kept(self._set.size))
        elif verdict.evidence:
            self._attempt.remark(diagnostics.rests_on(verdict.evidence.rests_on))
        return self._judge.proved(query, window, found, result) if found.proved else result.unproved(found.reason)


def _change(found: Ball, loss: Loss, earlier: list[tuple[float, Ball]]) -> float:
    """How far the answer has moved since the last set that lost far more, beyond the error of the solver there."""
    before = [answer for cuts, answer in earlier if loss.cuts <= _APART * cuts]
    if not before:
        return 0.0 if loss.cuts < NEAR_UNDERFLOW else math.inf
    return 0.0 if found.value == before[-1].value else max(0.0, abs(found.value - before[-1].value) - before[-1].radius)
