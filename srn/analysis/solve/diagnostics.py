"""What a solve has to say beside its numbers, as data. Only `str` makes a sentence of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.options import Options
from srn.language.source import Position

TRUNCATION = "truncation"  # among the methods of a value that markings were left out of
UNSTABLE = "the net grows without bound, so it has no long run"  # a point keeps its failure as text

_MOST_NAMES = 5
_WORTH_ACCEPTING = 1e-3  # a relative error that still leaves three digits
_SMALL_ERROR = 1e-6  # an absolute one that may well not matter


class Code(Enum):
    MISSED_TOLERANCE = auto()  # a warning; the others are notes
    NOT_CERTIFIED = auto()
    ONLY_VANISHING = auto()
    RESTS_ON = auto()
    UNCHECKED = auto()
    LEFT_OUT = auto()
    TRUNCATION_FAILED = auto()  # stands as the advice of a warning


class Diagnostic(NamedTuple):
    """The message follows the names of the `measures`, or else the place `at`."""

    code: Code
    message: str
    measures: tuple[str, ...] = ()
    at: Position | None = None

    def __str__(self) -> str:
        if self.at:
            return f"{self.at.source.name}:{self.at.line}: {self.message}"
        if not self.measures:
            return self.message
        names = ", ".join(f"`{name}`" for name in self.measures[:_MOST_NAMES])
        if len(self.measures) > _MOST_NAMES:
            names += f" and {len(self.measures) - _MOST_NAMES} more"
        return f"{names} {self.message}"


def missed_tolerance(name: str, value: Ball, options: Options, remarks: Sequence[Diagnostic] = ()) -> Diagnostic:
    found = f"{value.value:.6g} ± {value.radius:.2g}"
    advice = [str(each) for each in remarks if each.code is Code.TRUNCATION_FAILED and TRUNCATION in value.methods][:1]
    if advice and options.truncate:
        advice.append("If the net has a bound already, drop --truncate.")
    if not advice or value.radius < _WORTH_ACCEPTING * abs(value.value):
        advice.append(_advice(value, options))
    message = f"is {found}, which misses the tolerance of {options.tolerance:g}. {' '.join(advice)}"
    return Diagnostic(Code.MISSED_TOLERANCE, message, (name,))


def _advice(value: Ball, options: Options) -> str:
    relative = value.radius / abs(value.value) if value.value else math.inf
    if value.radius == math.inf:
        return "It may divide by a number that could be 0, or add up gains and losses that balance for ever."
    if options.certify and value.proved and relative < _WORTH_ACCEPTING:
        return f"No less was proved. Accept it with --tolerance {_power_above(relative)}, or drop --certify."
    if options.method != "auto":
        return f"Drop --method, so that other methods than {options.method} are tried."
    if relative < _WORTH_ACCEPTING:
        return f"Accept it with --tolerance {_power_above(relative)}."
    if value.radius < _SMALL_ERROR:
        return f"If so little does not matter, use --abs-tolerance {_power_above(value.radius)}."
    return "Try a smaller net or a shorter horizon, or split the fast and slow parts into nets within nets."


def _power_above(number: float) -> str:
    return f"1e{math.ceil(math.log10(number))}"


def not_certified(values: Mapping[str, Ball]) -> list[Diagnostic]:
    """One for each reason why some of the measures have no proof."""
    by_reason: dict[str, list[str]] = {}
    for name, value in values.items():
        if not value.proved:
            by_reason.setdefault(value.reason or "no bound was found", []).append(name)
    return [
        Diagnostic(Code.NOT_CERTIFIED, f"{'are' if len(names) > 1 else 'is'} not certified: {reason}.", tuple(names))
        for reason, names in by_reason.items()
    ]


UNCHECKED = Diagnostic(Code.UNCHECKED, "each `assert` was checked only in the markings that were kept.")


def rests_on(evidence: str) -> Diagnostic:
    message = f"only the markings that matter were kept. That the others lead back to them rests on {evidence}."
    return Diagnostic(Code.RESTS_ON, message)


def left_out(counters: Sequence[str]) -> Diagnostic:
    verbs = "only count, so they were" if len(counters) > 1 else "only counts, so it was"
    return Diagnostic(Code.LEFT_OUT, f"{verbs} left out of the marking. That changes no measure.", tuple(counters))


def no_evidence(reason: str) -> Diagnostic:
    message = (
        f"That is its value on the markings that were kept, and nothing shows that the others lead back: {reason}. "
        "Ask for a chance up to a time, with `at` or `by`, or bound the net with `when`. "
        "Unless it rests on rare events, `srn simulate` estimates this same measure."
    )
    return Diagnostic(Code.TRUNCATION_FAILED, message)


def too_few_kept(markings: int) -> Diagnostic:
    message = f"Too much lies outside the {markings:,} markings that were kept."
    return Diagnostic(Code.TRUNCATION_FAILED, message)


def unobserved(function: str, at: Position) -> Diagnostic:
    message = (
        f"the condition of this `{function}` holds only in vanishing markings, which no measure observes. "
        "Count the firings that pass through, or mark a place on the way."
    )
    return Diagnostic(Code.ONLY_VANISHING, message, at=at)
