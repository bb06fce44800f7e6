"""The chain on the kept markings of a net whose rates read `time`. It serves only up to a finite time."""

from __future__ import annotations

import math

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.reduced.truncated.losses import ROUGHLY, KeptChain, Loss, stops_of
from srn.analysis.solve.reduced.truncated.windows import Window
from srn.errors import no_method
from srn.markov.distributions.law import Accuracy
from srn.markov.varying.measures import Watch
from srn.markov.vectors import NEGLIGIBLE
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault

_TOO_LARGE = "this net has too many markings to solve whole, and a rate reads `time`, so it is truncated only"
_ADVICE = "Bound it with `when` or `inhibit`, or use `srn simulate` with measures at or up to a time."


def require_truncatable(net: BoundNet, window: Window) -> None:
    if net.program.delays or net.places.schedules:
        raise no_method(Fault, f"{_TOO_LARGE} without a `delay` or a `schedule`.", _ADVICE)
    if window.until == math.inf:
        raise Fault(f"{_TOO_LARGE} for measures with `at`, `by` or `until`. {_ADVICE}")


class AgeingChain(KeptChain):
    """A cut firing has no arc, so it is among those that change nothing. All of these count where any is cut."""

    def _watch(self, window: Window) -> Watch:
        if window.since or (window.stop is None and not window.to_death):
            return Watch()
        return Watch(stops_of(self.kept.graph, window)[self.solver.chain.space.tangible])

    def loss(self, window: Window, negligible: float, proves: bool) -> tuple[Loss, Ball]:
        ageing, firings = self.solver.ageing, self.solver.chain.space.firings
        cuts = ageing.varying.firing_rates((firings.source == firings.target) & (self.kept.cut[firings.source] > 0))
        found = ageing.measures.total(cuts, window.until, Accuracy(ROUGHLY, negligible), self._watch(window))
        is_sharp = found.value >= found.error or negligible <= NEGLIGIBLE
        return Loss(found.value + found.error, False, is_sharp), Ball(found.value, found.error)

    def weights(self, window: Window, negligible: float) -> F64:
        weights = np.zeros(len(self.kept.cut))
        times = self.solver.ageing.measures.times_spent(window.until, negligible, self._watch(window))
        weights[self.solver.chain.space.tangible] = times
        return weights
