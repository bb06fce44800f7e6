"""What goes to standard output: results as tables for people, and as CSV and JSON for programs."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from srn.results.tables import aligned, rounded_up, supported_digits
from srn.results.values import Derivative, Estimate, LongCount, Point, Step, cell, csv_rows

if TYPE_CHECKING:
    from srn.results.derivatives import Sensitivities
    from srn.results.records import Optimum, Result, Simulation, Sweep
    from srn.runtime.native.kernel import F64, I64

_MEASURE_HEAD = ["measure", "value", "error", "method"]
_DERIVATIVE_RESOLUTION = 1e-8  # relative; finer digits of a derivative would only widen the table
_ELASTICITY_MARGIN = 100  # an elasticity is shown if its derivative is this many times its error, so two digits hold
_NUMBERS_AT_ONCE = 1 << 16  # bounds the memory that the text of a long vector takes


def to_json(content: Any) -> str:
    """Strict JSON, which has no NaN and no infinity.

    `json` cannot write a `LongCount`. So that goes in as text, behind a random mark, and then loses its quotes.
    """
    mark = os.urandom(16).hex()

    def marked(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: marked(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(marked, value))
        return f"{mark}{value!r}" if isinstance(value, LongCount) else value

    return re.sub(f'"{mark}([0-9]+)"', r"\1", json.dumps(marked(content), allow_nan=False, indent=2)) + "\n"


def result_table(result: Result) -> str:
    return f"{result}\n"


def simulation_table(found: Simulation) -> str:
    return f"{found}\n"


def result_csv(result: Result) -> str:
    rows = ([name, e.value, e.error, e.method, e.certified] for name, e in result.items())
    return csv_rows([[*_MEASURE_HEAD, "certified"], *rows])


def sweep_table(sweep: Sweep) -> str:
    return f"{sweep}\n"


def sweep_csv(sweep: Sweep) -> str:
    return csv_rows([sweep.columns, *map(sweep._row, sweep)])


def latest_point_csv(so_far: Sweep) -> str:
    """The row of the point that was solved last, below the header if it is the first."""
    row = so_far._row(so_far[-1])
    return csv_rows([so_far.columns, row] if len(so_far) == 1 else [row])


def optimum_table(optimum: Optimum) -> str:
    return f"{optimum}\n"


def sensitivity_table(found: Sensitivities) -> str:
    """For each measure its derivatives and any steps that were solved, and then the parameters with no derivative."""
    steps = {name: step for name, step in found.structural.items() if step.up or step.down}
    parts = [_measure_part(name, found.result[name], derivatives, steps) for name, derivatives in found.items()]
    if found.structural:
        hint = "" if steps else " (--steps solves one step up and one down)"
        reasons = aligned([[name, step.reason] for name, step in found.structural.items()])
        parts.append(f"No derivative{hint}:\n{reasons}")
    return "\n".join(parts)


def _measure_part(
    measure: str, estimate: Estimate, derivatives: Mapping[str, Derivative], steps: Mapping[str, Step]
) -> str:
    text = f"{measure} = {supported_digits(estimate)}\n"
    if derivatives:
        rows = [_derivative_row(parameter, found) for parameter, found in derivatives.items()]
        text += aligned([["parameter", "derivative", "error", "elasticity"], *rows])
    changes = [
        [_change(point, parameter, measure, estimate.value) for point in (step.down, step.up)]
        for parameter, step in steps.items()
    ]
    return text + aligned(changes)


def _derivative_row(parameter: str, found: Derivative) -> list[str]:
    if found.derivative is None:
        return [parameter, "undefined", "", ""]
    size = abs(found.derivative)
    shown = supported_digits(Estimate(found.derivative, max(found.error, _DERIVATIVE_RESOLUTION * size), ""))
    clear = found.elasticity is not None and (found.error < size / _ELASTICITY_MARGIN or not found.error)
    return [parameter, shown, rounded_up(found.error), f"{found.elasticity:.3g}" if clear else "-"]


def _change(point: Point | None, parameter: str, measure: str, before: float) -> str:
    """What a step of the parameter to this point does to the measure, whose value was `before`."""
    if point is None:
        return ""
    where = f"{parameter} = {cell(point.parameters[parameter])}"
    if measure not in point.measures:
        return f"{where}: {'not solved' if point.failure else 'no such measure'}"
    after = point[measure].value
    text = f"{where} gives {after:.6g}"
    if math.isfinite(after - before):
        text += f" ({after - before:+.3g})"
    return text


def sensitivity_csv(found: Sensitivities) -> str:
    rows: list[list[Any]] = [["measure", "parameter", "derivative", "error", "elasticity"]]
    for measure, derivatives in found.items():
        for parameter, each in derivatives.items():
            numbers = (each.derivative, each.error, each.elasticity)
            rows.append([measure, parameter, *(math.nan if number is None else number for number in numbers)])
    return csv_rows(rows)


def states_csv(places: Sequence[str], blocks: Iterable[I64], probabilities: F64) -> Iterator[str]:
    """The markings, which come in blocks of rows, with their probabilities. The text comes in pieces too."""
    yield csv_rows([[*places, "probability"]])
    done = 0
    for block in blocks:
        rows = zip(block.tolist(), probabilities[done : done + len(block)].tolist(), strict=True)
        yield "".join(",".join(map(repr, [*marking, probability])) + "\n" for marking, probability in rows)
        done += len(block)


def states_json(places: Sequence[str], blocks: Iterable[I64], probabilities: F64, warnings: list[str]) -> Iterator[str]:
    """As `states_csv`, but one JSON object."""
    starts = range(0, len(probabilities), _NUMBERS_AT_ONCE)
    yield f'{{"places": {json.dumps(places)},\n "markings": ['
    yield from _json_items(blocks)
    yield '],\n "probabilities": ['
    yield from _json_items(probabilities[start : start + _NUMBERS_AT_ONCE] for start in starts)
    yield f'],\n "warnings": {json.dumps(warnings)}}}\n'


def _json_items(arrays: Iterable[I64 | F64]) -> Iterator[str]:
    """The items of all the arrays as the inside of one JSON list."""
    for number, array in enumerate(arrays):
        if number:
            yield ", "
        yield json.dumps(array.tolist())[1:-1]
