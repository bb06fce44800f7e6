"""From a net and its settings to a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from srn.analysis.solve.balls import Ball, centre
from srn.analysis.solve.evaluation import Evaluation, Postponed
from srn.analysis.solve.options import Options
from srn.analysis.solve.selection import RequestedMeasure
from srn.analysis.solve.session import Solver
from srn.analysis.solve.solution import Solution
from srn.errors import together
from srn.language import syntax as s
from srn.language.net import CheckedNet
from srn.markov import bobbio_trivedi
from srn.markov.steady.longrun import join_methods
from srn.results.records import Estimate, Family, Result, natural
from srn.statespace.codegen.operations import Value


def require_settings(net: CheckedNet, settings: Mapping[str, Value]) -> None:
    unset = [
        p.node for p in net.declared(s.Param) if getattr(p.node, "default", None) is None and p.name not in settings
    ]
    if unset:
        raise together(
            [node.at.error(f"`{node.name}` has no default. Give it with --set {node.name}=…") for node in unset]
        )


def top_solution(solver: Solver, settings: Mapping[str, Value]) -> Solution:
    require_settings(solver.top, settings)
    return solver.solution(solver.top, {solver.top.symbols[name]: value for name, value in settings.items()})


def members(evaluation: Evaluation, wanted: RequestedMeasure) -> Iterable[tuple[float, ...]]:
    return [()] if wanted.symbol.is_constant else evaluation.members(wanted.symbol)


def solve(solver: Solver, settings: Mapping[str, Value], wanted: Sequence[RequestedMeasure]) -> Result:
    """The result has a warning for each measure that misses the tolerance."""
    options, tightening = solver.options, 1.0
    for _ in range(3):  # arithmetic may magnify the errors of the queries, which must then do better
        solver.restart(tightening)
        solution = top_solution(solver, settings)
        space, _ = solution.trial.base.chain
        values = _measures(solution, wanted)
        shortfalls = {
            name: value.error_over_tolerance(options.tolerance, options.abs_tolerance) for name, value in values.items()
        }
        worst = max((factor for factor in shortfalls.values() if factor < math.inf), default=0.0)
        if (
            worst <= 1
            or solver.exhausted
            or options.tolerance / tightening < 1e-14
            or options.method == bobbio_trivedi.NAME
        ):
            break
        tightening *= min(4 * worst, 1e4)
    missed = [
        name for name, factor in shortfalls.items() if factor > 1 and bobbio_trivedi.NAME not in values[name].methods
    ]
    return Result(
        {
            name: Estimate(v.value + 0.0, v.radius, _method(v), options.certify and v.proved)
            for name, v in values.items()
        },
        parameters(solution.trial.base),
        space.counts,
        tuple(_warning(name, values[name], options) for name in missed),
        families(solution.trial.base, wanted),
        (*dict.fromkeys(solution.trial.base.notes.values()), *(_notes(values) if options.certify else ())),
    )


def _measures(solution: Solution, wanted: Sequence[RequestedMeasure]) -> dict[str, Ball]:
    base = solution.trial.base
    listed = [(each, indices) for each in wanted for indices in members(base, each)]
    base.gathering_times = True  # so that all the times can be solved in one pass
    for each, indices in listed:
        with suppress(Postponed):
            base.value(each.symbol, indices)
    base.gathering_times = False
    return {each.label(indices): solution.measure(each.symbol, indices) for each, indices in listed}


def parameters(evaluation: Evaluation) -> dict[str, Any]:
    return {p.name: natural(centre(evaluation.value(p))) for p in evaluation.net.declared(s.Param)}


def families(evaluation: Evaluation, wanted: Sequence[RequestedMeasure]) -> tuple[Family, ...]:
    return tuple(_family(evaluation, each) for each in wanted if not each.symbol.is_constant)


def _family(evaluation: Evaluation, wanted: RequestedMeasure) -> Family:
    node = wanted.symbol.node
    assert isinstance(node, s.Measure)
    labels = {wanted.label(indices): indices for indices in members(evaluation, wanted)}
    return Family(node.name, tuple(index.name for index in node.family), labels)


def _method(value: Ball) -> str:
    method = join_methods(*value.methods)
    return "arithmetic" if method == "exact" and value.radius else method


def _notes(values: Mapping[str, Ball]) -> tuple[str, ...]:
    names: dict[str, list[str]] = {}
    for name, value in values.items():
        if not value.proved:
            names.setdefault(value.reason or "no bound was found", []).append(f"`{name}`")
    return tuple(
        f"{', '.join(each[:5])}{f' and {len(each) - 5} more' * (len(each) > 5)} "
        f"{'are' if each[1:] else 'is'} not certified: {reason}."
        for reason, each in names.items()
    )


def _warning(name: str, value: Ball, options: Options) -> str:
    relative = value.radius / abs(value.value) if value.value else math.inf
    if value.radius == math.inf:
        advice = "It may divide by a number that could be 0, or add up gains and losses that balance for ever."
    elif options.certify and value.proved and relative < 1e-3:
        advice = (
            f"No less was proved. Accept it with --tolerance 1e{math.ceil(math.log10(relative))}, or drop --certify."
        )
    elif options.method != "auto":
        advice = f"Drop --method, so that other methods than {options.method} are tried."
    elif relative < 1e-3:
        advice = f"Accept it with --tolerance 1e{math.ceil(math.log10(relative))}."
    elif value.radius < 1e-6:
        advice = f"If so little does not matter, use --abs-tolerance 1e{math.ceil(math.log10(value.radius))}."
    else:
        advice = "Try a smaller net or a shorter horizon, or split the fast and slow parts into nets within nets."
    found = f"{value.value:.6g} ± {value.radius:.2g}"
    return f"`{name}` is {found}, which misses the tolerance of {options.tolerance:g}. {advice}"
