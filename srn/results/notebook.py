"""Results as a notebook shows them, cut short when long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from srn.results import blocks, tables
from srn.results.blocks import more, remark
from srn.results.derivatives import Sensitivities
from srn.results.markup import Content, Html, table, tag
from srn.results.records import Optimum, Point, Result, Simulation, Sweep
from srn.runtime.text import describe, shortened

ROWS, COLUMNS, MESSAGES = 30, 16, 5
_STYLE = Html(
    ".srn th,.srn td{text-align:left!important;padding:.3em .6em}.srn .scroll{overflow-x:auto}.srn .remark{opacity:.75}"
    ".srn .drawing svg{max-width:100%;height:auto}.srn figure{margin:.6em 0}.srn code{background:none}"
    ".srn .bar{width:100px}.srn .bar div{height:.8em}.srn .up{background:#c4560f}.srn .down{background:#1f5fa8}"
    ".srn .warning{border-left:4px solid #c4560f;padding-left:.6em}"
)


def html(content: Content) -> str:
    """The classes keep MathJax from reading a label with `$` in it as a formula."""
    return str(tag("div", tag("style", _STYLE), content, class_="srn tex2jax_ignore mathjax_ignore"))


def content(shown: Any) -> Content:
    views: dict[type, Callable[[Any], Content]] = {
        Result: _result, Sweep: _sweep, Optimum: _optimum, Sensitivities: _sensitivities,
    }  # fmt: skip
    return next(view for kind, view in views.items() if isinstance(shown, kind))(shown)


def code(text: str) -> Html:
    return tag("code", shortened(text, 120))


def _result(result: Result) -> Content:
    about = tables.about_simulation(result) if isinstance(result, Simulation) else blocks.markings(result.states)
    return [blocks.messages(result.warnings, result.notes, MESSAGES), blocks.measures(result, ROWS), remark(about)]


def _points(parameters: Sequence[str], measures: Sequence[str], points: Sequence[Point]) -> Content:
    head, *rows = tables.point_rows(parameters, measures[:COLUMNS], islice(points, ROWS))
    return [
        table(head, ([shortened(cell, 120) for cell in row] for row in rows)),
        more(len(points), ROWS, "point"),
        more(len(measures), COLUMNS, "measure"),
    ]


def _troubles(points: Sequence[Point]) -> list[str]:
    return [
        f"at {describe(point.parameters)}: {text}"
        for point in points
        for text in (*[str(point.failure)] * bool(point.failure), *point.warnings, *point.notes)
    ]


def _sweep(sweep: Sweep) -> Content:
    troubles = blocks.messages(_troubles(sweep.points), most=MESSAGES)
    return [troubles, _points(sweep.parameters, sweep.measures, sweep.points)]


def _optimum(optimum: Optimum) -> Content:
    troubles = blocks.messages([*optimum.warnings, *_troubles([*optimum.best, *optimum.failed])], most=MESSAGES)
    if optimum.value is None:
        return [troubles, tag("p", tables.optimum_table(optimum))]
    measures = list({name: None for point in optimum.best for name in point.measures})
    best = tag("p", "The best ", code(optimum.objective), f" is {tables.supported_digits(optimum.value)}, at:")
    return [troubles, best, _points(list(optimum.best[0].parameters), measures, optimum.best)]


def _sensitivities(found: Sensitivities) -> Content:
    return [blocks.messages(found.warnings, found.result.notes, MESSAGES), blocks.sensitivities(found, 6, COLUMNS)]
