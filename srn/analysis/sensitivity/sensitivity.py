"""The derivatives of a model's measures by its parameters, with their errors, ranked by elasticity."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from srn.analysis.sensitivity import differences, duals, structural
from srn.analysis.sensitivity.differentiation import Context, Differentiated
from srn.analysis.sensitivity.duals import ZERO, BothRuns, Gradient
from srn.analysis.sensitivity.seeds import STRUCTURAL, Seed, entries, replaced
from srn.analysis.solve.balls import centre
from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.errors import UsageError, nearest
from srn.language import syntax as s
from srn.markov import bobbio_trivedi
from srn.markov.adjoint.steady import Unavailable
from srn.markov.vectors import ROUNDING_LEVEL, ROUNDOFF
from srn.results.derivatives import Sensitivities
from srn.results.records import Result
from srn.results.values import Derivative, Estimate, Point, Step
from srn.statespace.codegen.operations import Value

Gradients = Mapping[str, Gradient | None]  # by the label of a measure. It is None where no method could find it.

# These are empirical.
_MARGIN = 4  # on each part of the error of a derivative
_ROUNDING = 64 * ROUNDOFF  # relative, of the operations on duals, which are the same in both runs
_ACCURACY = 1e-6  # of the largest elasticity of a measure, or of 1: a larger error is warned of,
_TOLERANCES = 1000  # unless it is within this many times the tolerance of the measures


_FOR_DIFFERENCES = 1000  # tightening, since a difference over a small step magnifies errors about as much


class _Setting(NamedTuple):
    """The value of a seed, and of the `whole` parameter that it is part of."""

    value: Value
    whole: Value


def sensitivities(request: Request, by: Sequence[str], steps: bool) -> Sensitivities:
    """The derivatives by the parameters that are named in `by`, or by all.

    Those that have none are listed with the reason and, if `steps` is set, with the measures one step down and up.
    """
    if request.options.method == bobbio_trivedi.NAME:
        raise UsageError("derivatives are those of the exact chain. Drop --method bobbio-trivedi.")
    result, tolerance = request.solve({}), request.options.tolerance
    if result.reduction and "truncation" in result.reduction["by"]:  # it stops as soon as the tolerance is met
        request = request.narrowed(request.measures, _tighter(request.options))
        result = replace(request.solve({}), warnings=result.warnings)
    chosen = _chosen(_settings(request), by)
    context = Context(request.solver)
    context.drop((seed for seed in chosen if isinstance(chosen[seed].value, bool)), "is a truth value")
    context.drop((seed for seed in chosen if math.isinf(chosen[seed].value)), "is infinite")
    if result.reduction and request.solver.cache.lacks_adjoint:  # nearby solves of a family's size would only fail
        base = request.solution().base
        untested = [seed for seed in chosen if seed not in context.dropped]
        context.drop((seed for seed in untested if structural.changes_the_graph(base, base.given, seed)), STRUCTURAL)
    candidates = {seed: setting for seed, setting in chosen.items() if seed not in context.dropped}
    with np.errstate(all="ignore"):
        if request.solver.cache.lacks_adjoint:
            gradients = _by_differences(request, context, result, candidates, differences.slopes)
        else:
            gradients = _by_duals(request, context, list(candidates))
            if missing := [name for name, gradient in gradients.items() if gradient is None]:
                slopes: Callable[..., Mapping[str, BothRuns]] = partial(differences.adaptive_slopes, names=missing)
                if differences.suit(result.reduction, result.states):  # no duals have looked for bends, as these do
                    slopes = differences.slopes
                left = {seed: setting for seed, setting in candidates.items() if seed not in context.dropped}
                nearby = _by_differences(request, context, result, left, slopes)
                gradients = {**gradients, **{name: nearby[name] for name in missing}}

    values = {seed: setting.value for seed, setting in chosen.items() if seed not in context.dropped}
    found = {name: _ranked(result[name], gradients[name], values) for name in result}
    listed = {}
    for seed, setting in chosen.items():
        if seed in context.dropped:
            neighbours = _neighbours(request, seed, setting) if steps else ()
            listed[seed.name] = Step(context.dropped[seed], *neighbours)
    warnings = list(result.warnings)
    for name, derivatives in found.items():
        if poor := _inaccurate(result[name], derivatives, values, tolerance):
            advice = "See their errors, and try a smaller net or a shorter horizon."
            warnings.append(f"the derivatives of `{name}` by {', '.join(poor)} are not accurate. {advice}")
    return Sensitivities(found, listed, result, tuple(warnings))


def _settings(request: Request) -> dict[Seed, _Setting]:
    """Every number in a parameter, or in a fixpoint that is held at a given value."""
    net = request.solver.top
    base = request.solution().base
    held = [fixpoint for fixpoint in net.declared(s.Fixpoint) if fixpoint.name in request.settings]
    found: dict[Seed, _Setting] = {}
    for symbol in net.declared(s.Param) + held:
        whole = centre(base.value(symbol))
        found |= {Seed(symbol, path): _Setting(value, whole) for path, value in entries(whole)}
    return found


def _chosen(settings: dict[Seed, _Setting], by: Sequence[str]) -> dict[Seed, _Setting]:
    """The seeds that are named, each by itself or by its whole parameter. No names stand for all."""
    asked = {"".join(name.split()) for name in by}
    if not asked:
        return settings
    known = {name for seed in settings for name in (seed.name, seed.symbol.name)}
    if unknown := asked - known:
        name = min(unknown)
        raise UsageError(f"the model has no parameter `{name}`.{nearest(name, known)}")
    return {seed: setting for seed, setting in settings.items() if {seed.name, seed.symbol.name} & asked}


def _by_duals(request: Request, context: Context, seeds: Sequence[Seed]) -> Gradients:
    top = request.solver.top
    net = Differentiated(context, top, {top.symbols[name]: value for name, value in request.settings.items()}, seeds)
    found: dict[str, Gradient | None] = {}
    for measure in request.measures:
        for indices in net.indices(measure.symbol):
            name = measure.label(duals.plain(indices))
            try:
                found[name] = duals.gradient(net.measure(measure.symbol, indices))
            except Unavailable:
                found[name] = None
    return found


def _tighter(options: Options) -> Options:
    return replace(options, tolerance=min(options.tolerance, max(options.tolerance / _FOR_DIFFERENCES, ROUNDING_LEVEL)))


def _by_differences(
    request: Request,
    context: Context,
    result: Result,
    seeds: Mapping[Seed, _Setting],
    method: Callable[..., Mapping[str, BothRuns]],
) -> Gradients:
    found: dict[str, Gradient] = {name: {} for name in result}
    for seed, setting in seeds.items():
        try:
            slopes = method(result, setting.value, partial(_solve_at, request, seed, setting))
        except differences.NoDerivative as reason:
            context.drop([seed], str(reason))
            continue
        for name, slope in slopes.items():
            found[name][seed] = slope
    return found


def _solve_at(request: Request, seed: Seed, setting: _Setting, value: Value) -> Point:
    """The measures with one seed at another value."""
    return request.point({seed.symbol.name: replaced(setting.whole, seed.path, value)})


def _ranked(measure: Estimate, gradient: Gradient | None, values: Mapping[Seed, float]) -> dict[str, Derivative]:
    """The derivatives of one measure, with the largest elasticity first."""

    def rank(item: tuple[str, Derivative]) -> tuple[float, float]:
        _, found = item
        return -abs(found.elasticity or 0), -abs(found.derivative or 0)

    derivatives = [(seed.name, _derivative(measure, gradient, seed, value)) for seed, value in values.items()]
    return dict(sorted(derivatives, key=rank))


def _derivative(measure: Estimate, gradient: Gradient | None, seed: Seed, value: float) -> Derivative:
    """The derivative by a seed that has this value.

    Its error is the difference between the two runs, plus the relative error of the measure, which they may share.
    Terms of the measure's own size may have cancelled in it, so that error also counts on an elasticity of 1.
    """
    undefined = Derivative(None, math.inf, None)
    if gradient is None or math.isinf(measure.value):
        return undefined
    slope, other = duals.runs(gradient.get(seed, ZERO))
    relative_error = _ROUNDING
    if measure.value:
        relative_error += measure.error / abs(measure.value)
    error = _MARGIN * abs(slope - other) + _MARGIN * relative_error * abs(slope)
    if seed in gradient and value:
        error += _MARGIN * relative_error * abs(measure.value / value)
    if not math.isfinite(error):
        return undefined
    elasticity = slope * value / measure.value + 0.0 if measure.value else None
    return Derivative(slope + 0.0, error, elasticity)  # the sums turn -0 into 0


def _inaccurate(
    measure: Estimate, derivatives: Mapping[str, Derivative], values: Mapping[Seed, float], tolerance: float
) -> list[str]:
    """The seeds whose derivative is undefined, or has an error that is large beside both it and the largest one."""
    if math.isinf(measure.value):
        return []
    sizes = {seed.name: abs(value) for seed, value in values.items()}
    scale = max([abs(measure.value), *(abs(d.derivative or 0) * sizes[name] for name, d in derivatives.items())])
    allowed = max(_ACCURACY, _TOLERANCES * tolerance)

    def is_poor(found: Derivative, size: float) -> bool:
        if found.derivative is None:
            return True
        return scale > 0 and found.error * size > allowed * scale and found.error > allowed * abs(found.derivative)

    return [name for name, found in derivatives.items() if is_poor(found, sizes[name])]


def _neighbours(request: Request, seed: Seed, setting: _Setting) -> tuple[Point | None, Point | None]:
    """The measures with the seed 1 lower and 1 higher. A truth value has only one of the two."""

    def solved(value: Value) -> Point:
        shown = value if isinstance(value, bool) or value % 1 else int(value)
        return replace(_solve_at(request, seed, setting, value), parameters={seed.name: shown})

    if setting.value is True:
        return solved(False), None
    if setting.value is False:
        return None, solved(True)
    return solved(setting.value - 1), solved(setting.value + 1)
