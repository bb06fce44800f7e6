"""Solves the measures that a run asks for, and keeps the state spaces that its loops will need again."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from srn.analysis.checked import CheckedModel
from srn.analysis.solve.diagnostics import Code
from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.formats.spnp.lowering import Translation
from srn.formats.spnp.shape import Located, Shape
from srn.formats.spnp.values import Number
from srn.language.source import Position
from srn.results.records import Result
from srn.results.values import Estimate

_KEPT = 3
_TIGHTER = 30  # C's arithmetic will magnify the errors of the values that it gets


class NetToSolve(NamedTuple):
    """The net of one `solve`."""

    shape: Shape
    bound: Mapping[str, Number]
    parms: Mapping[str, Position]

    def is_like(self, other: NetToSolve) -> bool:
        mine, theirs = ({name: (x.value, x.ball, x.term) for name, x in n.bound.items()} for n in (self, other))
        return mine == theirs and (self.shape is other.shape or self.shape == other.shape)


class Answer(NamedTuple):
    estimate: Estimate
    warning: str  # the words that follow its name, if it misses the tolerance


class Engine:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.latest: Result | None = None
        self._tasks: dict[Hashable, tuple[Translation, Request]] = {}

    def answers(
        self, net: NetToSolve, queries: Sequence[Located], time: float = 0.0, for_c: bool = False
    ) -> list[Answer]:
        distinct = {query.term: query for query in queries}
        key = net.shape, tuple(distinct), for_c
        kept = self._tasks.pop(key, None)
        lowered, request = self._tasks[key] = kept or self._request(net, list(distinct.values()), for_c)
        if len(self._tasks) > _KEPT:
            del self._tasks[next(iter(self._tasks))]
        bound = {lowered.parms[name]: x.ball if x.ball and x.ball.error else x.value for name, x in net.bound.items()}
        unused = dict.fromkeys(lowered.parms.values(), 0.0)
        result, diagnostics = request.diagnose(
            unused | bound | lowered.settings | ({lowered.time: time} if lowered.time else {})
        )
        self.latest = result
        missed = (each for each in diagnostics if each.code is Code.MISSED_TOLERANCE)
        warnings = {name: f" {each.message}" for each in missed for name in each.measures}
        found = {
            term: Answer(result[name], warnings.get(name, ""))
            for term, name in zip(distinct, lowered.measures, strict=True)
        }
        return [found[query.term] for query in queries]

    def _request(self, net: NetToSolve, queries: Sequence[Located], for_c: bool) -> tuple[Translation, Request]:
        parms = {name: (at, None) for name, at in net.parms.items()}
        lowered, options = Translation(net.shape, [("result", query) for query in queries], parms, {}), self.options
        if for_c:
            tolerance = min(options.tolerance, max(options.tolerance / _TIGHTER, 1e-13))
            options = replace(
                options, tolerance=tolerance, abs_tolerance=options.abs_tolerance / _TIGHTER, certify=False
            )
        return lowered, Request(CheckedModel(lowered.statements, parsed=False), {}, (), options)
