"""Results as a notebook shows them, cut short when long."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from srn.results import blocks, tables
from srn.results.blocks import more, remark
from srn.results.markup import Content, Html, table, tag
from srn.results.values import Estimate, Point
from srn.runtime.text import describe, shortened

# How much a cell of a notebook shows. The numbers are chosen to fit a screen.
ROWS = 30
COLUMNS = 16
MESSAGES = 5
_CARDS = 6
_CHARACTERS = 120  # in one cell of a table

_STYLE = Html(
    ".srn th,.srn td{text-align:left!important;padding:.3em .6em}.srn .scroll{overflow-x:auto}.srn .remark{opacity:.75}"
    ".srn .drawing svg{max-width:100%;height:auto}.srn figure{margin:.6em 0}.srn code{background:none}"
    ".srn .bar{width:100px}.srn .bar div{height:.8em}.srn .up{background:#c4560f}.srn .down{background:#1f5fa8}"
    ".srn .warning{border-left:4px solid #c4560f;padding-left:.6em}"
)


def html(content: Content) -> str:
    """The content with its style sheet. The classes keep MathJax from reading a label with `$` in it as a formula."""
    return str(tag("div", tag("style", _STYLE), content, class_="srn tex2jax_ignore mathjax_ignore"))


def code(text: str) -> Html:
    """A name or a formula, cut short if it is long."""
    return tag("code", shortened(text, _CHARACTERS))


def of_result(
    estimates: Mapping[str, Estimate], warnings: Sequence[str], notes: Sequence[str], summary: str, simulated: bool
) -> Content:
    """The messages of a solve or a simulation, its measures, and a line on how they were found."""
    measures = blocks.measures(estimates, ROWS, simulated=simulated)
    return [blocks.messages(warnings, notes, MESSAGES), measures, remark(summary)]


def of_sweep(parameters: Sequence[str], measures: Sequence[str], points: Sequence[Point]) -> Content:
    """What went wrong at any of the points, and a row for each of the first."""
    return [blocks.messages(list(_messages_of(points)), most=MESSAGES), _points(parameters, measures, points)]


def of_optimum(
    objective: str, value: Estimate | None, best: Sequence[Point], failed: Sequence[Point], warnings: Sequence[str]
) -> Content:
    """The best value of the objective, which is None if no point is feasible, and the points that reach it."""
    messages = blocks.messages([*warnings, *_messages_of([*best, *failed])], most=MESSAGES)
    if value is None:
        return [messages, tag("p", tables.NONE_FEASIBLE)]
    heading = tag("p", "The best ", code(objective), f" is {tables.supported_digits(value)}, at:")
    return [messages, heading, _points(list(best[0].parameters), tables.measures_of(best), best)]


def of_sensitivities(found: blocks.Differentiated, warnings: Sequence[str], notes: Sequence[str]) -> Content:
    """The messages of a sensitivity analysis, and a card for each of its first measures."""
    return [blocks.messages(warnings, notes, MESSAGES), blocks.sensitivities(found, _CARDS, COLUMNS)]


def _points(parameters: Sequence[str], measures: Sequence[str], points: Sequence[Point]) -> Content:
    head, *rows = tables.point_rows(parameters, measures[:COLUMNS], islice(points, ROWS))
    return [
        table(head, ([shortened(cell, _CHARACTERS) for cell in row] for row in rows)),
        more(len(points), ROWS, "point"),
        more(len(measures), COLUMNS, "measure"),
    ]


def _messages_of(points: Sequence[Point]) -> Iterator[str]:
    """The failure, the warnings and the notes of each point, with where it lies."""
    for point in points:
        failures = [str(point.failure)] if point.failure else []
        for text in (*failures, *point.warnings, *point.notes):
            yield f"at {describe(point.parameters)}: {text}"
