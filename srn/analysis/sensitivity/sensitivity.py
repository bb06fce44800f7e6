"""The derivatives of a model's measures by its parameters."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from srn.analysis.selection import RequestedMeasure
from srn.analysis.sensitivity import differences, duals, structural
from srn.analysis.sensitivity.differentiation import Context, Differentiated, Seed
from srn.analysis.solve.balls import centre
from srn.analysis.solve.request import Request
from srn.errors import UsageError, nearest
from srn.language import syntax as s
from srn.markov.adjoint.steady import Unavailable
from srn.markov.vectors import ROUNDOFF
from srn.results.derivatives import Sensitivities
from srn.results.records import Result
from srn.results.values import Derivative, Estimate, Point, Step
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.places import label

ACCURACY = 1e-6  # of the largest elasticity of a measure, or of 1: a larger error is warned of


def sensitivities(request: Request, by: Sequence[str], steps: bool) -> Sensitivities:
    if request.options.method == "bobbio-trivedi":
        raise UsageError("derivatives are those of the exact chain. Drop --method bobbio-trivedi.")
    result, solver = request.solve({}), request.solver
    net, base = solver.top, request.solution().base
    settable = net.declared(s.Param) + [held for held in net.declared(s.Fixpoint) if held.name in request.settings]
    whole = {symbol: centre(base.value(symbol)) for symbol in settable}
    values = _chosen(
        {(symbol, path): entry for symbol in settable for path, entry in structural.entries(whole[symbol])}, by
    )
    context = Context(solver)
    context.dropped |= {seed: "is a truth value" for seed, value in values.items() if isinstance(value, bool)}
    context.dropped |= {seed: "is infinite" for seed, value in values.items() if math.isinf(value)}
    seeds = [seed for seed in values if seed not in context.dropped]
    with np.errstate(all="ignore"):
        if solver.cache.met_clock:
            gradients = _by_differences(request, context, result, {seed: whole[seed[0]] for seed in seeds})
        else:
            given = {net.symbols[name]: value for name, value in request.settings.items()}
            differentiated = Differentiated(context, net, given, seeds)
            gradients = {name: g for each in request.measures for name, g in _gradients(differentiated, each).items()}
    real = {seed: value for seed, value in values.items() if seed not in context.dropped}
    found = {name: _ranked(result[name], gradients[name], real) for name in result}
    listed = {
        _name(seed): Step(context.dropped[seed], *(_steps(request, seed, whole[seed[0]], value) if steps else ()))
        for seed, value in values.items()
        if seed not in real
    }
    warnings = [
        text for name in found if (text := _warning(name, result[name], found[name], real, request.options.tolerance))
    ]
    return Sensitivities(found, listed, result, (*result.warnings, *warnings))


def _name(seed: Seed) -> str:
    return label(seed[0].name, [k + 1 for k in seed[1]])


def _chosen(values: Mapping[Seed, Value], by: Sequence[str]) -> Mapping[Seed, Value]:
    asked = {"".join(name.split()) for name in by}
    known = {name for seed in values for name in (_name(seed), seed[0].name)}
    for name in sorted(asked - known):
        raise UsageError(f"the model has no parameter `{name}`.{nearest(name, known)}")
    return {seed: value for seed, value in values.items() if not asked or {_name(seed), seed[0].name} & asked}


def _gradients(net: Differentiated, wanted: RequestedMeasure) -> dict[str, Mapping[Hashable, complex] | None]:
    found: dict[str, Mapping[Hashable, complex] | None] = {}
    for indices in [()] if wanted.symbol.is_constant else net.indices(wanted.symbol):
        name = wanted.label(duals.plain(indices))
        try:
            found[name] = duals.gradient(net.measure(wanted.symbol, indices))
        except Unavailable:
            found[name] = None
    return found


def _by_differences(
    request: Request, context: Context, result: Result, wholes: Mapping[Seed, Value]
) -> dict[str, Mapping[Hashable, complex] | None]:
    found: dict[str, dict[Hashable, complex]] = {name: {} for name in result}
    for seed, whole in wholes.items():
        slopes = differences.slopes(result, structural.entry(whole, seed[1]), partial(_moved, request, seed, whole))
        if isinstance(slopes, str):
            context.drop([seed], slopes)
            continue
        for name, slope in slopes.items():
            found[name][seed] = slope
    return dict(found)


def _moved(request: Request, seed: Seed, whole: Value, value: Value) -> Point:
    return request.point({seed[0].name: structural.replaced(whole, seed[1], value)})


def _ranked(
    measure: Estimate, gradient: Mapping[Hashable, complex] | None, values: Mapping[Seed, float]
) -> dict[str, Derivative]:
    found = {}
    doubt = 64 * ROUNDOFF + (measure.error / abs(measure.value) if measure.value else 0.0)
    for seed, value in values.items():
        pair = complex(math.nan) if gradient is None or math.isinf(measure.value) else gradient.get(seed, 0j)
        error = 4 * abs(pair.real - pair.imag) + 4 * doubt * abs(pair.real)
        if gradient and seed in gradient and value:  # terms of the measure's own size may have cancelled
            error += 4 * doubt * abs(measure.value / value)
        if math.isfinite(error):
            found[_name(seed)] = Derivative(
                pair.real + 0.0, error, pair.real * value / measure.value + 0.0 if measure.value else None
            )
        else:
            found[_name(seed)] = Derivative(None, math.inf, None)
    return dict(sorted(found.items(), key=lambda item: (-abs(item[1].elasticity or 0), -abs(item[1].derivative or 0))))


def _warning(
    name: str, measure: Estimate, found: Mapping[str, Derivative], values: Mapping[Seed, float], tolerance: float
) -> str | None:
    if math.isinf(measure.value):
        return None
    sizes = {_name(seed): abs(value) for seed, value in values.items()}
    scale = max([abs(measure.value), *(abs(d.derivative or 0) * sizes[p] for p, d in found.items())])
    allowed = max(ACCURACY, 1000 * tolerance)
    poor = [
        p
        for p, d in found.items()
        if d.derivative is None
        or (scale and d.error * sizes[p] > allowed * scale and d.error > allowed * abs(d.derivative))
    ]
    advice = "See their errors, and try a smaller net or a shorter horizon."
    return f"the derivatives of `{name}` by {', '.join(poor)} are not accurate. {advice}" if poor else None


def _steps(request: Request, seed: Seed, whole: Value, value: Value) -> list[Point | None]:
    points: list[Point | None] = []
    for moved in ((False, None) if value else (None, True)) if isinstance(value, bool) else (value - 1, value + 1):
        point = None if moved is None else _moved(request, seed, whole, moved)
        shown = moved if isinstance(moved, bool) or moved is None or moved % 1 else int(moved)
        points.append(point and replace(point, parameters={_name(seed): shown}))
    return points
