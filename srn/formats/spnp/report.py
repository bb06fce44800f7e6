"""The names and the errors of what a run has printed."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from srn.analysis.solve import diagnostics
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.options import Options
from srn.analysis.solve.steps import estimate
from srn.formats.spnp.engine import Answer
from srn.formats.spnp.solving import Printed
from srn.formats.spnp.values import Number
from srn.results.values import Estimate
from srn.runtime.text import printable


def plain(label: str) -> str:
    return printable(re.sub(r"\A\s*\n|\n\s*\Z", "", label[:1000])) or "value"


def labels(printed: Sequence[Printed]) -> list[str]:
    """A repeated label gains its time, if its times differ, and a counter if it is repeated even then."""
    times: dict[str, set[float | None]] = {}
    for each in printed:
        times.setdefault(plain(each.label), set()).add(each.time)
    timed = []
    for each in printed:
        label = plain(each.label)
        differs = each.time is not None and len(times[label] - {None}) > 1
        timed.append(f"{label.rstrip()} (t={each.time:.15g})" if differs else label)
    counts, seen, unique = Counter(timed), Counter[str](), []
    for label in timed:
        name = label
        while counts[label] > 1 and name in counts:
            seen[label] += 1
            name = f"{label.rstrip()} (#{seen[label]})"
        counts.setdefault(name, 0)
        unique.append(name)
    return unique


def answer(printed: Printed, options: Options) -> Answer:
    if not isinstance(given := printed.value, Number):
        assert given
        return given
    assert given.value is not None
    if math.isnan(given.value):
        return Answer(Estimate(0.0, math.inf, "arithmetic"), " is not a number. Look for 0 / 0, or the like.")
    ball = given.ball or Ball(given.value)
    ball = Ball(given.value, math.inf, methods=ball.methods) if math.isnan(ball.radius) else ball
    missed = ball.error_over_tolerance(options.tolerance, options.abs_tolerance) > 1
    warning = f" {diagnostics.missed_tolerance('', ball, options).message}" if missed else ""
    return Answer(replace(estimate(ball), value=given.value + 0.0), warning)
