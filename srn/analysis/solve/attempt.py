"""What the nets of a model share during one attempt to meet the tolerance."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import InnerSolver
from srn.analysis.solve.cache import SolverCache
from srn.analysis.solve.diagnostics import Diagnostic
from srn.analysis.solve.options import Options
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property

if TYPE_CHECKING:
    from srn.analysis.solve.starts import Starts

# A query is solved more tightly than the tolerance, by these empirical factors.
_FOR_ARITHMETIC = 1.25  # so that a little arithmetic on it needs no second attempt
_FOR_FEEDING = 100  # where it feeds a fixpoint or an outer net, which may magnify its error

# Where a query of an inner net is answered again and again, its smallest answers seldom matter. These are empirical.
_MANY_ANSWERS = 32  # after so many, an answer below
_SMALL_SHARE = 1e-5  # this share of the largest needs no smaller an error than one of that size would

_MOST_REMARKS = 2  # of one kind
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
        self.remarks: list[Diagnostic] = []
        self.iterated = False  # whether some value came from an iteration
        self.exhausted = False  # whether another attempt is of no use
        self.may_share = False  # whether inner nets that differ in their initial markings may share a chain
        self.may_neglect = False  # whether small answers of inner nets may have large relative errors
        self.took_short_cut = False  # whether either has happened
        self._answers: dict[Hashable, tuple[int, float]] = {}  # their number and the largest, for each inner question

    def target(self, net: CheckedNet) -> Target:
        if net is not self.top or net.fixpoints:
            return Target(self.options.tolerance / (self._tightening * _FOR_FEEDING), 0.0)
        factor = self._tightening * _FOR_ARITHMETIC
        return Target(self.options.tolerance / factor, self.options.abs_tolerance / factor)

    def tightened(self, factor: float) -> Attempt:
        """Another attempt, for values of which many will be multiplied."""
        other = Attempt(self.top, self.options, self.cache, self.solve_inner, self._tightening * factor)
        other.remarks = self.remarks
        return other

    def remark(self, said: Diagnostic) -> None:
        """Keep something that truncation has to say. Of many inner nets or trial values, the first few are enough."""
        if said not in self.remarks and sum(each.code is said.code for each in self.remarks) < _MOST_REMARKS:
            self.remarks.append(said)

    def target_of(self, net: CheckedNet, question: int) -> Target:
        """The target of one query. Its true error is carried outwards, so a target that is too loose will show."""
        target = self.target(net)
        if not (self.may_neglect and self.is_frequent(net, question)):
            return target
        return target._replace(absolute=target.relative * _SMALL_SHARE * self._answers[net, question][1])

    def is_frequent(self, net: CheckedNet, question: int) -> bool:
        """Whether this is a query of an inner net with no fixpoint, and has been answered many times."""
        return self._answers.get((net, question), (0, 0.0))[0] >= _MANY_ANSWERS and not net.fixpoints

    @cached_property
    def starts(self) -> Starts:
        from srn.analysis.solve.starts import Starts

        return Starts(self.options.max_states)

    def proves(self, net: CheckedNet) -> bool:
        """Whether to certify the queries of this net. No proof outlasts a fixpoint, so none is sought beneath one."""
        return self.options.certify and not (net.fixpoints or self.top.fixpoints)

    def record(self, net: CheckedNet, question: int, answer: Ball, target: Target) -> None:
        if net is not self.top and math.isfinite(answer.value):
            count, largest = self._answers.get((net, question), (0, 0.0))
            self._answers[net, question] = count + 1, max(largest, abs(answer.value))
            self.took_short_cut |= target.absolute > 0 and answer.error_over_tolerance(target.relative, 0.0) > 1
        self.iterated |= not answer.methods.isdisjoint(_ITERATIONS)
        self.exhausted |= answer.error_over_tolerance(*target) > _HOPELESS
