"""Results as a table for people, and as CSV and JSON for programs."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from srn.analysis.results import Estimate, Result
from srn.native.kernel import F64, I64


def supported_digits(estimate: Estimate) -> str:
    """The value to the last decimal place whose unit is at least twice the error. With no such digit, a bound."""
    value, error = estimate.value, estimate.error
    if error == math.inf:
        return "unknown"
    if error == 0 or math.isinf(value):
        return f"{value:.15g}"
    place = math.ceil(math.log10(2 * error))
    digits = Decimal(value).adjusted() - place + 1 if value else 0
    if digits < 1:
        return (
            f"{value:.0e}".replace("e+00", "") if abs(value) > 2 * error else "~0" if error < 1e-3 else f"~{value:.1g}"
        )
    return f"{value:#.{min(digits, 15)}g}".replace(".e", "e").removesuffix(".")


def rounded_up(error: float) -> str:
    return (
        f"{float(Context(2, ROUND_CEILING).create_decimal(repr(error))):.1e}" if 0 < error < math.inf else f"{error:g}"
    )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def result_table(result: Result) -> str:
    rows = [[name, supported_digits(e), rounded_up(e.error), e.method] for name, e in result.items()]
    tangible, vanishing = result.states["tangible"], result.states["vanishing"]
    counts = f"{tangible:,} tangible marking{'s' * (tangible != 1)}" + f", {vanishing:,} vanishing" * bool(vanishing)
    return f"{aligned([['measure', 'value', 'error', 'method'], *rows])}\n{counts}\n"


def csv_rows(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO()
    guarded = (
        [f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@") else cell for cell in row] for row in rows
    )
    csv.writer(text, lineterminator="\n").writerows(guarded)
    return text.getvalue()


def result_csv(result: Result) -> str:
    return csv_rows(
        [["measure", "value", "error", "method"], *([n, e.value, e.error, e.method] for n, e in result.items())]
    )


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
