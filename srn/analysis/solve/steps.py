"""A solve, step by step: from a checked net and its settings to a result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from srn.analysis.selection import RequestedMeasure
from srn.analysis.solve import diagnostics
from srn.analysis.solve.balls import Ball, ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.diagnostics import Diagnostic
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.listing import list_times
from srn.analysis.solve.options import Options
from srn.analysis.solve.solver import Settings, Solver, given_by
from srn.errors import ModelError
from srn.markov import bobbio_trivedi
from srn.markov.steady.longrun import join_methods
from srn.results.records import Result
from srn.results.values import Estimate, Family, natural

# Arithmetic may magnify the errors of the queries, which are then solved again more tightly. These are empirical.
_ATTEMPTS = 3
_OVERSHOOT = 4  # the next attempt tightens this much more than seems needed,
_MOST_TIGHTENING = 1e4  # but no more than this at once,
_TIGHTEST = 1e-14  # and not beyond what doubles can give


class Solved(NamedTuple):
    result: Result
    diagnostics: Sequence[Diagnostic]  # its warnings and notes, as data


def solve(solver: Solver, settings: Settings, measures: Sequence[RequestedMeasure]) -> Solved:
    """Solve the measures, more tightly if need be. The result warns of each that still misses the tolerance."""
    options, tightening = solver.options, 1.0
    for _ in range(_ATTEMPTS):
        solver.restart(tightening)
        found = _hopeful_attempt(solver, settings, measures) if tightening == 1 else None
        net, values = found or _attempt(solver, settings, measures)
        factors = (_error_over_tolerance(value, options) for value in values.values())
        worst = max((factor for factor in factors if factor < math.inf), default=0.0)
        is_futile = solver.attempt.exhausted or options.tolerance / tightening < _TIGHTEST
        if worst <= 1 or is_futile or options.method == bobbio_trivedi.NAME:
            break
        tightening *= min(_OVERSHOOT * worst, _MOST_TIGHTENING)
    return _report(net, measures, values, options)


def _hopeful_attempt(
    solver: Solver, settings: Settings, measures: Sequence[RequestedMeasure]
) -> tuple[Evaluation, dict[str, Ball]] | None:
    """An attempt that may take short cuts with inner nets. If it takes one and then fails, it is undone."""
    attempt = solver.attempt
    attempt.may_share = not solver.options.certify
    try:
        net, values = _attempt(solver, settings, measures)
        is_met = all(_error_over_tolerance(each, solver.options) <= 1 for each in values.values())
        if is_met or not attempt.took_short_cut:
            return net, values
    except ModelError:
        if not attempt.took_short_cut:
            raise
    finally:
        attempt.may_share = attempt.may_neglect = False
    solver.restart()
    return None


def _attempt(
    solver: Solver, settings: Settings, measures: Sequence[RequestedMeasure]
) -> tuple[Evaluation, dict[str, Ball]]:
    # 1. Bind the parameters, and solve for any fixpoints.
    solution = solver.solution(solver.top, given_by(solver.top, settings))
    net = solution.base
    # 2. Build the chain, or find the reductions by which each query will get a smaller one.
    if not net.reduced:
        solver.attempt.may_neglect = solver.attempt.may_share  # not before, since the least of rates makes an arc
    # 3. List the members of the measures, and the times of their queries.
    members = [(each, indices) for each in measures for indices in net.indices(each.symbol)]
    for series, time in list_times(net, ((each.symbol, indices) for each, indices in members)):
        solver.attempt.times[series].add(time)
    # 4. Do the arithmetic of each measure, which has its queries answered as it meets them.
    return net, {each.label(indices): solution.measure(each.symbol, indices) for each, indices in members}


def _error_over_tolerance(value: Ball, options: Options) -> float:
    return value.error_over_tolerance(options.tolerance, options.abs_tolerance)


def _report(
    net: Evaluation, measures: Sequence[RequestedMeasure], values: Mapping[str, Ball], options: Options
) -> Solved:
    warnings = [
        diagnostics.missed_tolerance(name, value, options, net.attempt.remarks)
        for name, value in values.items()
        if _error_over_tolerance(value, options) > 1 and bobbio_trivedi.NAME not in value.methods
    ]
    notes = list({str(note): note for note in net.notes.values()}.values())
    notes += [each for each in net.attempt.remarks if each.code is not diagnostics.Code.TRUNCATION_FAILED]
    if options.certify:
        notes += diagnostics.not_certified(values)
    fixpoints = {symbol.name: ball(net.value(symbol)) for symbol in net.net.fixpoints}
    result = Result(
        {name: estimate(value, options.certify) for name, value in values.items()},
        parameters(net),
        net.count_markings(),
        tuple(map(str, warnings)),
        families(net, measures),
        tuple(map(str, notes)),
        reduction=net.reduced.reduction if net.reduced else None,
        _fixpoints=tuple((name, estimate(value)) for name, value in fixpoints.items() if "fixpoint" in value.methods),
    )
    return Solved(result, [*warnings, *notes])


def estimate(value: Ball, certify: bool = False) -> Estimate:
    method = join_methods(*value.methods)
    if method == "exact" and value.radius:
        method = "arithmetic"
    return Estimate(value.value + 0.0, value.radius, method, certify and value.proved)  # the sum turns -0 into 0


def parameters(net: BoundNet) -> dict[str, Any]:
    return {symbol.name: natural(net.centre(symbol)) for symbol in net.net.parameters}


def families(net: BoundNet, measures: Sequence[RequestedMeasure]) -> tuple[Family, ...]:
    """The measures that are families, with the indices of each member, for plots."""
    return tuple(
        Family(each.symbol.name, each.symbol.index_labels, {each.label(at): at for at in net.indices(each.symbol)})
        for each in measures
        if not each.symbol.is_constant
    )
