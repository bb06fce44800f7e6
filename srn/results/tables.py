"""Results as a table for people, and as CSV and JSON for programs."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from srn.results.records import Estimate, Optimum, Point, Result, Simulation, Sweep, cell, csv_rows
from srn.runtime.native.kernel import F64, I64


def supported_digits(estimate: Estimate, most: int = 15) -> str:
    """The value to the last decimal place whose unit is at least twice the error. With no such digit, a bound."""
    value, error = estimate.value, estimate.error
    if error == math.inf:
        return "unknown"
    if error == 0 or math.isinf(value):
        return f"{value:.{most}g}"
    place = math.ceil(math.log10(2 * error))
    digits = Decimal(value).adjusted() - place + 1 if value else 0
    if digits < 1:
        return (
            f"{value:.0e}".replace("e+00", "") if abs(value) > 2 * error else "~0" if error < 1e-3 else f"~{value:.1g}"
        )
    return f"{value:#.{min(digits, most)}g}".replace(".e", "e").removesuffix(".")


def rounded_up(error: float) -> str:
    return (
        f"{float(Context(2, ROUND_CEILING).create_decimal(repr(error))):.1e}" if 0 < error < math.inf else f"{error:g}"
    )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def result_table(result: Result) -> str:
    rows = [
        [name, supported_digits(e), rounded_up(e.error), e.method + ", certified" * e.certified]
        for name, e in result.items()
    ]
    tangible, vanishing = result.states["tangible"], result.states["vanishing"]
    counts = f"{tangible:,} tangible marking{'s' * (tangible != 1)}" + f", {vanishing:,} vanishing" * bool(vanishing)
    return aligned([["measure", "value", "error", "method"], *rows]) + f"\n{counts}\n" * (tangible + vanishing > 1)


def simulation_table(found: Simulation) -> str:
    """Each value stands to the first digit of its error."""
    rows = [
        [name, supported_digits(replace(e, error=e.error / 20)), rounded_up(e.error), e.method]
        for name, e in found.items()
    ]
    return aligned([["measure", "value", "error", "method"], *rows]) + f"\n{about_simulation(found)}\n"


def about_simulation(found: Simulation) -> str:
    reason = "the precision was reached" if found.stopped_by == "precision" else "the time limit was reached"
    return f"{100 * found.confidence:g}% confidence, seed {found.seed}, {found.events:,} events; {reason}"


def point_rows(parameters: Sequence[str], measures: Sequence[str], points: Iterable[Point]) -> Iterator[list[str]]:
    yield [*parameters, *measures]
    for point in points:
        missing = "failed" if point.failure else "-"
        values = [supported_digits(point[name]) if name in point.measures else missing for name in measures]
        yield [*(str(cell(point.parameters[name])) for name in parameters), *values]


def sweep_table(sweep: Sweep) -> str:
    return aligned(list(point_rows(sweep.parameters, sweep.measures, sweep)))


def optimum_table(optimum: Optimum) -> str:
    if optimum.value is None:
        return "No point is feasible. Widen the ranges, or relax a condition.\n"
    measures = list({name: None for point in optimum.best for name in point.measures})
    table = aligned(list(point_rows(list(optimum.best[0].parameters), measures, optimum.best)))
    return f"The best {optimum.objective} is {supported_digits(optimum.value)}, at:\n\n{table}"


def result_csv(result: Result) -> str:
    rows = ([name, e.value, e.error, e.method, e.certified] for name, e in result.items())
    return csv_rows([["measure", "value", "error", "method", "certified"], *rows])


def to_json(content: Any) -> str:
    return json.dumps(content, allow_nan=False, indent=2) + "\n"


def states_csv(places: Sequence[str], blocks: Iterable[I64], probabilities: F64) -> Iterator[str]:
    yield csv_rows([[*places, "probability"]])
    done = 0
    for block in blocks:
        rows = zip(block.tolist(), probabilities[done : done + len(block)].tolist(), strict=True)
        yield "".join(",".join(map(repr, [*marking, probability])) + "\n" for marking, probability in rows)
        done += len(block)


def states_json(places: Sequence[str], blocks: Iterable[I64], probabilities: F64, warnings: list[str]) -> Iterator[str]:
    yield f'{{"places": {json.dumps(places)},\n "markings": ['
    for number, block in enumerate(blocks):
        yield ", " * bool(number) + json.dumps(block.tolist())[1:-1]
    yield '],\n "probabilities": ['
    for at in range(0, len(probabilities), 1 << 16):
        yield ", " * bool(at) + json.dumps(probabilities[at : at + (1 << 16)].tolist())[1:-1]
    yield f'],\n "warnings": {json.dumps(warnings)}}}\n'
