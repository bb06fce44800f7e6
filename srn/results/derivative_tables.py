"""Sensitivities as a table and as CSV."""

from __future__ import annotations

import math

from srn.results.derivatives import Derivative, Sensitivities, Step
from srn.results.records import Estimate, Point, cell, csv_rows
from srn.results.tables import aligned, rounded_up, supported_digits


def _row(name: str, found: Derivative) -> list[str]:
    if found.derivative is None:
        return [name, "undefined", "", ""]
    shown = supported_digits(Estimate(found.derivative, max(found.error, 1e-8 * abs(found.derivative)), ""))
    clear = found.elasticity is not None and (found.error < abs(found.derivative) / 100 or not found.error)
    return [name, shown, rounded_up(found.error), f"{found.elasticity:.3g}" if clear else "-"]


def _change(point: Point | None, name: str, measure: str, now: float) -> str:
    if point is None:
        return ""
    where = f"{name} = {cell(point.parameters[name])}"
    if measure not in point.measures:
        return f"{where}: {'not solved' if point.failure else 'no such measure'}"
    change = point[measure].value - now
    return f"{where} gives {point[measure].value:.6g}" + f" ({change:+.3g})" * math.isfinite(change)


def _step_rows(name: str, step: Step, measure: str, now: float) -> list[str]:
    return [_change(point, name, measure, now) for point in (step.down, step.up)]


def as_table(found: Sensitivities) -> str:
    parts = []
    for measure, by in found.items():
        rows = [["parameter", "derivative", "error", "elasticity"], *(_row(*pair) for pair in by.items())]
        now = found.result[measure]
        steps = [
            _step_rows(name, step, measure, now.value)
            for name, step in found.structural.items()
            if step.up or step.down
        ]
        parts.append(f"{measure} = {supported_digits(now)}\n" + aligned(rows) * bool(by) + aligned(steps))
    if found.structural:
        reasons = aligned([[name, step.reason] for name, step in found.structural.items()])
        asked = any(step.up or step.down for step in found.structural.values())
        parts.append(f"No derivative{'' if asked else ' (--steps solves one step up and one down)'}:\n{reasons}")
    return "\n".join(parts)


def as_csv(found: Sensitivities) -> str:
    rows = [
        [measure, name, d.derivative, d.error, d.elasticity] for measure, by in found.items() for name, d in by.items()
    ]
    header = ["measure", "parameter", "derivative", "error", "elasticity"]
    return csv_rows([header, *([math.nan if value is None else value for value in row] for row in rows)])
