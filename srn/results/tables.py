"""Numbers and rows for people to read. No digit is shown that the error does not support."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from srn.results.values import Estimate, Point, cell
from srn.runtime.text import counted, whole_number

NONE_FEASIBLE = "No point is feasible. Widen the ranges, or relax a condition.\n"

_NEAR_ZERO = 1e-3  # a value lost in an error below this is shown as "~0"; a matter of taste


def supported_digits(estimate: Estimate, most: int = 15) -> str:
    """The value to the last decimal place whose unit is at least twice the error, and to `most` digits at most.

    The error and the rounding are then each at most half a unit, so the truth is within one unit of what is shown.
    """
    value, error = estimate.value, estimate.error
    if error == math.inf:
        return "unknown"
    if error == 0 or math.isinf(value):
        return f"{value:.{most}g}"
    place = math.ceil(math.log10(2 * error))
    digits = Decimal(value).adjusted() - place + 1 if value else 0
    if digits < 1:
        return _magnitude(value, error)
    return f"{value:#.{min(digits, most)}g}".replace(".e", "e").removesuffix(".")


def _magnitude(value: float, error: float) -> str:
    """What can be said of a value that has no supported digit."""
    if abs(value) > 2 * error:
        return f"{value:.0e}".replace("e+00", "")
    if error < _NEAR_ZERO:
        return "~0"
    return f"~{value:.1g}"


def simulated_digits(estimate: Estimate) -> str:
    """The value to the first digit of its error, as is usual for a confidence interval.

    `supported_digits` ends at the first power of ten that is at least twice the error. For a twentieth of the error,
    that is the last power of ten below the error itself.
    """
    return supported_digits(replace(estimate, error=estimate.error / 20))


def rounded_up(error: float) -> str:
    """An error to two digits. It is rounded up, so that it still holds."""
    if not 0 < error < math.inf:
        return f"{error:g}"
    rounded = Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(error))
    return f"{float(rounded):.1e}"


def method_of(estimate: Estimate) -> str:
    """The method's name, and whether its error is proved."""
    return f"{estimate.method}, certified" if estimate.certified else estimate.method


def markings(states: Mapping[str, int], reduction: Mapping[str, Any] | None = None) -> str:
    """The counts of tangible and vanishing markings, and what a reduction left of them, in words."""
    text = counted(states.get("tangible", 0), "tangible marking")
    if vanishing := states.get("vanishing", 0):
        text += f", {whole_number(vanishing)} vanishing"
    if reduction:
        text += f", solved as {reduction['states']:,} by {' and '.join(reduction['by'])}"
    return text


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lines of text in which the cells of each column start at the same place."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def point_rows(parameters: Sequence[str], measures: Sequence[str], points: Iterable[Point]) -> Iterator[list[str]]:
    """A row of these names, and then a row of their values for each point."""
    yield [*parameters, *measures]
    for point in points:
        missing = "failed" if point.failure else "-"
        values = [supported_digits(point[name]) if name in point.measures else missing for name in measures]
        yield [*(cell(point.parameters[name]) for name in parameters), *values]


def measures_of(points: Iterable[Point]) -> list[str]:
    """The names of the measures that any of the points has, in their order."""
    return list(dict.fromkeys(name for point in points for name in point.measures))


def measures(
    found: Mapping[str, Estimate],
    digits: Callable[[Estimate], str],
    method: Callable[[Estimate], str],
    noun: str = "measure",
) -> str:
    """A row for each measure, with its value, its error and its method."""
    rows = [[name, digits(each), rounded_up(each.error), method(each)] for name, each in found.items()]
    return aligned([[noun, "value", "error", "method"], *rows])
