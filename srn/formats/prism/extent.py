"""Finds the ranges of PRISM's variables, and the parameters on which those depend."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from srn.analysis.solve.request import Request
from srn.errors import LimitError
from srn.formats.guarded_net import GuardedNet
from srn.statespace.explore import explore
from srn.statespace.space import StateSpace
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.ranges import ANY_COUNT, Box, Range
from srn.statespace.unfold.terms import Apply, Ref, Term, labels, reads_marking

_MAX_MARKINGS = 2_000_000  # explored for the ranges of the places; empirical, and trades having ranges against time
_UNEXPLORED = Range(0.0, 2.0**24)  # a place without a range: sums of such stay integers, and products become reals
_KEEP_SIGNS = ("mul", "div", "add", "min", "max", "sqrt", "if")  # of operands from 0 up, only which are 0 matters


class Extent(Box):
    """What exploring shows: the `most` tokens in each place, if known, and whether a marking may be dead.

    `range_of` encloses a term over all the ranges together, at the present values of the parameters.
    """

    def __init__(self, most: Mapping[str, int], may_die: bool, parameters: Mapping[str, float]) -> None:
        super().__init__({place: Range(0.0, float(tokens)) for place, tokens in most.items()}, _UNEXPLORED)
        self.most, self.may_die, self._parameters = most, may_die, parameters

    def range_of(self, term: Term) -> Range:
        if isinstance(term, Ref) and term.kind == "param":
            return super().range_of(self._parameters[term.label])
        if isinstance(term, Ref) and term.kind == "transition":
            return ANY_COUNT
        return super().range_of(term)


def find_extent(request: Request, net: GuardedNet) -> Extent:
    try:
        limit = int(request.options.max_states or _MAX_MARKINGS)
        space = StateSpace(explore(request.solution().base.flat_net, limit), limit)
    except (LimitError, Unbounded):
        net.warnings.append("the net is unbounded or large, so its places have no ranges: use an explicit engine.")
        return Extent({}, True, net.parameters)
    reached = np.max([block.max(axis=0) for block in space.markings()], axis=0)
    most = {place: max(1, tokens) for place, tokens in zip(net.places, reached.tolist(), strict=True)}
    return Extent(most, bool(space.dead.any()), net.parameters)


def shaping_parameters(net: GuardedNet) -> set[str]:
    """The parameters with which the net might reach markings that it does not reach now."""
    found = set(labels("param", *net.counts, *(t.guard for t in net.transitions)))
    anywhere = Extent({}, True, net.parameters)
    for t in net.transitions:
        for factor in (t.timing.rate, t.timing.servers):
            found.update(() if factor is None else _stopping(factor, anywhere))
    return found


def _stopping(factor: Term, anywhere: Extent) -> Iterator[str]:
    """The parameters that may decide in which markings a factor of a rate is 0, as `n` does in `(n - p) * x`."""
    if anywhere.range_of(factor).low > 0:
        return
    if isinstance(factor, Apply) and reads_marking(factor):
        values = factor.operands[1:] if factor.name == "if" else factor.operands
        if factor.name == "if":
            yield from labels("param", factor.operands[0])
        if factor.name in ("mul", "div", "if") or (
            factor.name in _KEEP_SIGNS and all(anywhere.range_of(each).low >= 0 for each in values)
        ):
            for each in values:
                yield from _stopping(each, anywhere)
            return
    yield from labels("param", factor)
