"""Computes each part of a report within a limit of time. A part that fails is replaced by the reason."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import NamedTuple, TypeVar

from srn.analysis.sensitivity.sensitivity import sensitivities
from srn.analysis.solve.request import Request, within_limits
from srn.errors import Error
from srn.language import syntax as s
from srn.report.data import Omitted
from srn.report.data.curves import Curves, curves
from srn.report.data.distributions import Distributions, distributions
from srn.results.derivatives import Sensitivities
from srn.results.records import Result
from srn.runtime import progress

T = TypeVar("T")

LEAST_SECONDS = 5.0  # for each part. After a longer solve, each may take as long again.
MOST_MEASURES = 12  # whose derivatives are shown


class Overview(NamedTuple):
    distributions: Distributions | str
    curves: Curves | str
    sensitivities: Sensitivities | str


def gather(request: Request, result: Result, seconds_to_solve: float, listener: progress.Listener | None) -> Overview:
    parts = _Parts(request, max(LEAST_SECONDS, seconds_to_solve), listener)
    tokens = parts.attempt(distributions, "`srn states` lists every marking with its probability.")
    over_time: Curves | str = "they start from the token distributions, which are left out."
    if not request.model.net.declared(s.Place):
        over_time = "the model has no places of its own."
    elif not isinstance(tokens, str):
        over_time = parts.attempt(
            lambda request: curves(request, result, tokens.shown), "Declare a family of measures with `at=t`."
        )
    return Overview(tokens, over_time, parts.attempt(_sensitivities, "`srn sensitivity` has no such limit."))


class _OutOfTime(Exception):
    pass


class _Parts:
    """All long work reports its progress, and that is where it is stopped."""

    def __init__(self, request: Request, seconds: float, listener: progress.Listener | None) -> None:
        self._request, self._seconds, self._listener, self._deadline = request, seconds, listener, math.inf

    def attempt(self, compute: Callable[[Request], T], advice: str) -> T | str:
        self._deadline = monotonic() + self._seconds
        try:
            with within_limits(), progress.reporting_to(self._listen):
                return compute(self._request)
        except Omitted as reason:
            return str(reason)
        except (_OutOfTime, Error) as failure:
            self._request = self._request.asking(self._request.specs)  # what a method left half done must not be used
            return str(failure) or f"this took more than {self._seconds:.0f} seconds, the limit for one part. {advice}"

    def _listen(self, message: str) -> None:
        if self._listener:
            self._listener(message)
        if message == progress.COMPILING:  # which happens once, and does not count
            self._deadline = math.inf
        elif self._deadline == math.inf:
            self._deadline = monotonic() + self._seconds
        elif monotonic() > self._deadline:
            raise _OutOfTime


def _sensitivities(request: Request) -> Sensitivities:
    """Of the first few measures, a family whole or not at all."""
    if not request.model.net.declared(s.Param):
        raise Omitted("the model has no parameters that can be varied.")
    base, few, room = request.solution().base, copy.copy(request), MOST_MEASURES
    few.measures = []
    for wanted in sorted(request.measures, key=lambda each: not each.symbol.is_constant):
        if (size := len(base.indices(wanted.symbol))) <= room:
            few.measures.append(wanted)
            room -= size
    if room == MOST_MEASURES:
        raise Omitted(f"no measure stands alone or in a family of at most {room}. Use `srn sensitivity --measure`.")
    few.solver = request.solver  # with its state space
    if request.options.certify:  # derivatives are not proved, so proofs would only cost time
        few.options = replace(request.options, certify=False)
        few.solver.use(few.options)
    return sensitivities(few, (), False)
