"""What the nets of a model share during one attempt to meet the tolerance."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import InnerSolver
from srn.analysis.solve.cache import SolverCache
from srn.analysis.solve.options import Options
from srn.language.net import CheckedNet

# A query is solved more tightly than the tolerance, by these empirical factors.
_FOR_ARITHMETIC = 1.25  # so that a little arithmetic on it needs no second attempt
_FOR_FEEDING = 100  # where it feeds a fixpoint or an outer net, which may magnify its error

_HOPELESS = 100  # a query that misses its target by this factor will not meet a tighter one
_ITERATIONS = ("gauss-seidel", "aggregation")  # the methods that stop as soon as the target is met


class Target(NamedTuple):
    """The errors to ask of one query. It is met if either is."""

    relative: float
    absolute: float


class Attempt:
    """Each query must be `tightening` times more accurate than usual. `top` is the outermost net."""

    def __init__(
        self, top: CheckedNet, options: Options, cache: SolverCache, solve_inner: InnerSolver, tightening: float
    ) -> None:
        self.top, self.options, self.cache, self.solve_inner = top, options, cache, solve_inner
        self._tightening = tightening
        self.times: dict[Hashable, set[float]] = defaultdict(set)  # that will be asked, for each `listing.series`
        self.iterated = False  # whether some value came from an iteration
        self.exhausted = False  # whether another attempt is of no use

    def target(self, net: CheckedNet) -> Target:
        if net is not self.top or net.fixpoints:
            return Target(self.options.tolerance / (self._tightening * _FOR_FEEDING), 0.0)
        factor = self._tightening * _FOR_ARITHMETIC
        return Target(self.options.tolerance / factor, self.options.abs_tolerance / factor)

    def proves(self, net: CheckedNet) -> bool:
        """Whether to certify the queries of this net. No proof outlasts a fixpoint, so none is sought beneath one."""
        return self.options.certify and not (net.fixpoints or self.top.fixpoints)

    def record(self, answer: Ball, target: Target) -> None:
        self.iterated |= not answer.methods.isdisjoint(_ITERATIONS)
        self.exhausted |= answer.error_over_tolerance(*target) > _HOPELESS
