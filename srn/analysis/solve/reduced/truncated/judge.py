"""Judges an answer that was found on the kept markings: how far the truth may lie from it, and on what evidence."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.analysis.solve import diagnostics
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.reduced.truncated import errors
from srn.analysis.solve.reduced.truncated.beyond import UNWRITTEN, Beyond
from srn.analysis.solve.reduced.truncated.errors import Exposure
from srn.analysis.solve.reduced.truncated.losses import KeptChain, Loss
from srn.analysis.solve.reduced.truncated.windows import Window
from srn.language import queries as q
from srn.markov.vectors import NEGLIGIBLE, ROUNDING_LEVEL
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, parts_of
from srn.statespace.graph import VANISHING
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.truncation import traps

_FOR_ROUNDING = 1 + 1e-6  # in a proof: far more than the rounding of a sum of cut rates, and of a few products

_UNLIMITED = "the reward grows faster than a power of the counts, so unlikely markings could outweigh the rest"


class Verdict(NamedTuple):
    """`error` is what truncation adds. With a doubt it is infinite, and `hoped` is what it would be without."""

    error: float
    hoped: float
    doubt: Doubt | None = None
    evidence: Evidence | None = None


class Judge:
    def __init__(self, beyond: Beyond, chain: KeptChain) -> None:
        self._beyond, self._chain = beyond, chain

    def refuse_a_runaway(self, window: Window) -> None:
        found = self._beyond.evidence(window, self._chain.kept, self._chain.rough_weights(window), recur=True)
        if isinstance(found, Doubt) and found.runs_away:
            raise Fault(
                f"{diagnostics.UNSTABLE}: {found.reason}. Make it stable, or bound it "
                "with `when` or `inhibit`. Measures up to a time, with `at`, `by` or `until`, are solved as it is."
            )

    def verdict(self, query: BoundQuery, window: Window, found: Ball, loss: Loss) -> Verdict:
        """The error of truncation. Evidence is sought only if the chance of a cut does not bound it alone."""
        if not loss.cuts or (math.isinf(found.value) and not loss.recur and self._is_endless(query, window, loss)):
            return Verdict(0.0, 0.0)
        has_end, width, duration = window.until < math.inf, 1.0, 1.0
        reward = errors.reward_of(query)
        bound = self._beyond.bound_on(reward) if reward else None
        if bound:
            width = bound.within(self._beyond.usual_counts(self._chain.kept, window.until if has_end else None))
        is_bounded = reward is None or (bound is not None and bound.everywhere.size < math.inf)
        lasts = errors.needs_duration(query) and not has_end
        if errors.needs_duration(query) and has_end:
            duration = window.until
        if not (loss.recur or lasts) and (is_bounded or (bound and has_end and width < _width_of_any_use(found))):
            error = errors.error_of(query, found, Exposure(loss.cuts, width, duration))
            return Verdict(error, error)
        return self._by_evidence(query, window, found, loss, Exposure(loss.cuts, width, duration), lasts)

    def _is_endless(self, query: BoundQuery, window: Window, loss: Loss) -> bool:
        """Whether an infinite answer is the whole net's too. It comes from markings that no cut leads out of."""
        if isinstance(query, q.Quantile):
            return loss.cuts < ROUNDING_LEVEL
        waits = any(isinstance(part, q.TimeTo | q.TimeToAbsorption) for part in parts_of(query))
        return self._chain.never_ends(window) if waits else loss.cuts < math.inf

    def _by_evidence(
        self, query: BoundQuery, window: Window, found: Ball, loss: Loss, beyond: Exposure, lasts: bool
    ) -> Verdict:
        """The error where the net must be known to come back, or to keep its counts small."""
        kept, weights = self._chain.kept, self._chain.rough_weights(window)
        evidence = self._beyond.evidence(window, kept, weights, loss.recur or (window.is_long_run and lasts))
        time: float | Doubt = evidence if isinstance(evidence, Doubt) else 0.0
        if isinstance(evidence, Evidence) and (loss.recur or lasts):
            ends_up = window.is_long_run and not loss.recur  # then the likeliest marking is left for good
            homes = traps.truly_closed(kept) & (kept.graph.kinds != VANISHING) if ends_up else weights
            home = kept.graph.marking(int(homes.argmax())).astype(np.int64)
            time = self._beyond.time_home(evidence, window, kept, home)
        if reward := errors.reward_of(query):
            bound = self._beyond.bound_on(reward)
            beyond = beyond._replace(width=bound.within(self._beyond.usual_counts(kept, None)) if bound else math.inf)
            if beyond.width == math.inf:
                time, beyond = Doubt(_UNLIMITED) if bound else UNWRITTEN, beyond._replace(width=abs(found.value))
        home_in = 1 / float(kept.cut[kept.cut > 0].min()) if isinstance(time, Doubt) else time
        if loss.recur:
            beyond = beyond._replace(gap=2 * loss.cuts * home_in)
        if lasts or isinstance(query, q.VarianceRate):
            beyond = beyond._replace(duration=2 * home_in)
        earns_for_ever = loss.recur and math.isinf(found.value)  # as the whole net does too, if it keeps coming home
        error = 0.0 if earns_for_ever else errors.error_of(query, found, beyond)
        if isinstance(time, Doubt):
            return Verdict(math.inf, error, time)
        return Verdict(error, error, None, evidence if isinstance(evidence, Evidence) else None)

    def proved(self, query: BoundQuery, window: Window, found: Ball, estimated: Ball) -> Ball:
        """Up to a finite time, a proved bound on the cuts proves the error of a reward that has a bound."""
        reward = errors.reward_of(query)
        bound = self._beyond.bound_on(reward) if reward else None
        is_bounded = reward is None or (bound and not reward.impulse_reward and bound.everywhere.size < math.inf)
        if window.until == math.inf or not is_bounded:
            return estimated.unproved("truncation is proved only up to a finite time, for rates of reward with a bound")
        loss, bounded = self._chain.loss(window, self._chain.loss(window, NEGLIGIBLE, False)[0].cuts, proves=True)
        if not bounded.proved:
            return estimated.unproved(bounded.reason)
        width = bound.within({}) if bound else 1.0
        error = errors.error_of(query, found, Exposure(_FOR_ROUNDING * loss.cuts, width, window.until))
        radius = math.nextafter(found.radius + error, math.inf)
        return Ball(found.value, radius, 0.0, found.cancellation, estimated.methods, proved=True)


def _width_of_any_use(found: Ball) -> float:
    """Beyond this, a bound on the reward would ask for so many markings that a drift condition is worth seeking."""
    return 1e12 * (abs(found.value) + 1)
