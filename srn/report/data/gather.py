"""Computes each part of a report within a limit of time. A part that fails is replaced by the reason."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import NamedTuple, TypeVar

from srn.analysis.selection import RequestedMeasure
from srn.analysis.sensitivity.sensitivity import sensitivities
from srn.analysis.solve.request import Request, asks_distributions, within_limits
from srn.analysis.solve.sketching import add_sketches
from srn.errors import Error
from srn.language import syntax as s
from srn.report.data import Omitted, queried
from srn.report.data.curves import Curves, curves
from srn.report.data.distributions import Distributions, distributions
from srn.results.derivatives import Sensitivities
from srn.results.records import Result
from srn.results.sketches import Sketches
from srn.runtime import progress

T = TypeVar("T")

LEAST_SECONDS = 5.0  # for each part. After a longer solve, each may take as long again.
_MOST_MEASURES = 12  # whose derivatives are shown


class ReportData(NamedTuple):
    """Each part, or as text the reason why it is left out."""

    distributions: Distributions | str
    curves: Curves | str
    sensitivities: Sensitivities | str
    sketches: Sketches  # with its own remarks on what is left out


def gather(request: Request, result: Result, seconds_to_solve: float, listener: progress.Listener | None) -> ReportData:
    """The data for a report on a request that has just given this result, and still holds its state space."""
    timer = _Timer(request, max(LEAST_SECONDS, seconds_to_solve), listener)
    is_reduced = queried.needs_reductions(request)
    sketches = Sketches([], [])
    if asks_distributions(request.net, request.solver.cache):
        advice = "`srn solve --plot` has no such limit."
        if failure := timer.attempt(lambda request: add_sketches(request, sketches), advice):
            sketches.remarks.append(f"{'The rest is left out' if sketches.drawn else 'Left out'}: {failure}")
    if is_reduced:
        tokens = timer.attempt(queried.distributions, "Ask for a measure such as `prob(p == 1)`.")
    else:
        tokens = timer.attempt(distributions, "`srn states` lists every marking with its probability.")
    over_time: Curves | str
    if not request.model.net.declared(s.Place):
        over_time = "the model has no places of its own."
    elif isinstance(tokens, str):
        over_time = "they start from the token distributions, which are left out."
    else:
        over_time = timer.attempt(
            lambda request: curves(request, result, tokens.shown, is_reduced),
            "Declare a family of measures with `at=t`.",
        )
    slopes = timer.attempt(_sensitivities, "`srn sensitivity` has no such limit.")
    return ReportData(tokens, over_time, slopes, sketches)


class _OutOfTime(Exception):
    pass


class _Timer:
    """Gives each part its seconds. All long work reports its progress, and that is where it is stopped."""

    def __init__(self, request: Request, seconds: float, listener: progress.Listener | None) -> None:
        self._request = request
        self._seconds = seconds
        self._listener = listener
        self._deadline = math.inf

    def attempt(self, compute: Callable[[Request], T], advice: str) -> T | str:
        """What `compute` gives, or why it gave nothing. `advice` is for the reader if the time runs out."""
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
    if not request.model.net.declared(s.Param):
        raise Omitted("the model has no parameters that can be varied.")
    without_proofs = replace(request.options, certify=False)  # derivatives are not proved
    return sensitivities(request.narrowed(_first_few(request), without_proofs), (), False)


def _first_few(request: Request) -> list[RequestedMeasure]:
    """As many measures as there is room for. Single ones come first, and a family is taken whole or not at all."""
    net = request.solution().base
    room = _MOST_MEASURES
    few = []
    for measure in sorted(request.measures, key=lambda each: not each.symbol.is_constant):
        if (size := len(net.indices(measure.symbol))) <= room:
            few.append(measure)
            room -= size
    if room == _MOST_MEASURES:
        raise Omitted(f"no measure stands alone or in a family of at most {room}. Use `srn sensitivity --measure`.")
    return few
