"""Writes one HTML page about a solved model. The page has no script, and fetches nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import takewhile
from pathlib import Path, PurePath
from typing import TypeVar

from srn.analysis.checked import CheckedModel
from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.errors import Error, UsageError
from srn.language import printer
from srn.language import syntax as s
from srn.report import figures, graphviz, listing, net_drawing
from srn.report.data.gather import ReportData
from srn.results import blocks, tables
from srn.results.blocks import remark
from srn.results.derivatives import Sensitivities
from srn.results.markup import Content, Html, join, prose, tag
from srn.results.records import Result, Simulation
from srn.runtime import files
from srn.runtime.text import counted, shortened, show
from srn.runtime.version import __version__

T = TypeVar("T")

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)
_SECONDS_TO_DRAW = 10.0
_MOST_PARAMETERS = 12  # in the table of sensitivities of each measure
_LONG_TABLE = 25  # a table with more rows scrolls
_INTRODUCTION_LINES = 12
_INTRODUCTION_LENGTH = 1000  # characters
_FORMULA_LENGTH = 80
_KEY = (
    "Circles are places, with their initial tokens; a double circle is a family. An open bar is a timed transition, a "
    "thin one is immediate, and a filled one has a `delay`. Below each stands its rate, weight or delay. An arc that "
    "ends in a small circle inhibits."
)
_ROUNDING = (
    "Outside Results, numbers are rounded to a few digits, and each error is that of the number before rounding."
)
_ELASTICITY = "The elasticity is the change in a measure, in percent, when the parameter rises by 1%."


def require_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"a report is an HTML file, so {path} will not do. End its name with .html.")
    files.require_writable(path)


def page(request: Request, result: Result, data: ReportData) -> str:
    """The text of the page, with its style sheet inside."""
    model = request.model
    title = _title(model)
    has_fixpoint = any(symbol.name not in request.settings for symbol in model.net.declared(s.Fixpoint))
    sections: dict[str, Content] = {
        "Results": _results(request, result),
        **({"Distributions": figures.sketches(data.sketches)} if any(data.sketches) else {}),
        "Net": _net(request),
        "Parameters": _parameters(request, result),
        "Tokens": _or_why(data.distributions, figures.distributions),
        "Over time": _or_why(data.curves, lambda found: figures.over_time(found, has_fixpoint)),
        "Sensitivities": _or_why(data.sensitivities, lambda found: _sensitivities(found, result)),
        "Source": listing.listings(model),
    }
    ids = {name: name.lower().replace(" ", "-") for name in sections}
    style = Html(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    facts = tag("p", " · ".join(_facts(model, result)), class_="facts")
    body = [
        tag("header", tag("h1", title), _introduction(model), facts),
        tag("nav", (tag("a", name, href=f"#{ids[name]}") for name in sections)),
        tag("main", (["\n", tag("section", tag("h2", name), part, id=ids[name])] for name, part in sections.items())),
        tag("footer", f"Made by srn {__version__}. {_ROUNDING}"),
    ]
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _or_why(part: T | str, to_html: Callable[[T], Html]) -> Html:
    """A part of the report's data, or the reason why it is left out."""
    return remark(f"Left out: {part}") if isinstance(part, str) else to_html(part)


def _title(model: CheckedModel) -> str:
    source = listing.source_of(model)
    if source is None or source.name in ("<text>", "<stdin>"):
        return "Stochastic reward net"
    return PurePath(source.name).name


def _introduction(model: CheckedModel) -> Html:
    """The comment with which the file begins."""
    source = listing.source_of(model)
    lines = source.lines[:_INTRODUCTION_LINES] if source and model.parsed else ()
    comment = " ".join(line.strip("#").strip() for line in takewhile(lambda line: line.startswith("#"), lines))
    return tag("p", prose(shortened(comment, _INTRODUCTION_LENGTH)))


def _facts(model: CheckedModel, result: Result) -> Iterator[str]:
    """The size of the net, and of its state space."""
    places = [symbol.node for symbol in model.net.places if isinstance(symbol.node, s.Place)]
    yield from _counts(places, "place")
    yield from _counts(model.net.transitions.values(), "transition")
    if isinstance(result, Simulation):
        yield f"simulated, with {counted(result.events, 'event')}"
    else:
        yield tables.markings(result.states, result.reduction) if places else "a set of formulas"


def _counts(nodes: Collection[s.Place | s.Transition], noun: str) -> Iterator[str]:
    """How many of the nodes stand alone, and how many are families."""
    families = sum(1 for node in nodes if node.family)
    if len(nodes) > families:
        yield counted(len(nodes) - families, noun)
    if families:
        yield f"{families:,} {'families' if families > 1 else 'family'} of {noun}s"


def _results(request: Request, result: Result) -> Html:
    parts: list[Content] = [blocks.messages(result.warnings, result.notes)]
    if result:
        meanings = _comments(request.model, s.Measure)
        table = blocks.measures(result, meanings=meanings, simulated=isinstance(result, Simulation))
        accuracy = _confidence(result) if isinstance(result, Simulation) else _accuracy(request.options)
        parts += [_scrolling(table, len(result)), remark(accuracy)]
        if written := [spec for spec in request.specs if isinstance(spec, str) and spec.strip() not in result]:
            definitions = "\n".join(spec.strip() for spec in written if "=" in spec)
            parts += [tag("h3", "Measures defined for this report"), tag("pre", definitions)] if definitions else []
    else:
        parts.append(remark("The model has no measures."))
    parts.append(figures.families(result))
    if result.output:
        parts += [tag("h3", "What the file prints"), tag("pre", result.output)]
    return join(parts)


def _scrolling(table: Content, rows: int) -> Html:
    return tag("div", table, class_="long" if rows > _LONG_TABLE else None)


def _confidence(result: Simulation) -> str:
    return (
        f"Each error is the half-width of a confidence interval: {result._summary()}. For another precision, seed or "
        "time limit, use `srn simulate`."
    )


def _accuracy(options: Options) -> str:
    absolute = f", or an absolute one of {options.abs_tolerance:g}" if options.abs_tolerance else ""
    return (
        "The true value lies within value ± error: a careful estimate, or a proof where it says certified. "
        f"The aim was a relative error of {options.tolerance:g}{absolute}."
    )


def _net(request: Request) -> Html:
    try:
        dot = net_drawing.draw(request.model.statements, request.settings)
    except Error as failure:
        return remark(f"No drawing: {failure}")
    picture = graphviz.picture(dot, _SECONDS_TO_DRAW)
    return join(picture, remark(_KEY) if dot.edges and "<svg" in picture else None)


def _parameters(request: Request, result: Result) -> Html:
    """A table of the parameters and held fixpoints, with where the value of each came from."""
    meanings = _comments(request.model, s.Declaration)
    defaults = {node.name: node.default for node in request.model.statements if isinstance(node, s.Param)}
    rows: list[list[Content]] = []
    for name, value in {**request.settings, **result.parameters}.items():
        origin = "set for this report" if name in request.settings else _formula(defaults.get(name))
        rows.append([tag("code", name), tag("span", show(value), class_="list"), origin, meanings.get(name)])
    if not rows:
        return remark("The model has no parameters.")
    return _scrolling(blocks.described(["Parameter", "Value", "From", "Comment"], rows, (1,)), len(rows))


def _formula(default: s.Expression | None) -> Html | None:
    """The default of a parameter, unless it would only repeat the value."""
    if default is None or isinstance(default, s.Literal | s.ListOf):
        return None
    return tag("code", shortened(printer.expression(default), _FORMULA_LENGTH))


def _sensitivities(found: Sensitivities, result: Result) -> Html:
    others = len(result) - len(found)
    return join(
        blocks.messages([text for text in found.warnings if text not in result.warnings]),
        remark(_ELASTICITY) if any(found.values()) else None,
        blocks.sensitivities(found, len(found), _MOST_PARAMETERS),
        remark(f"`srn sensitivity` has {counted(others, 'more measure')}.") if others > 0 else None,
    )


def _comments(model: CheckedModel, kind: type[s.Declaration]) -> dict[str, str]:
    """What follows `#` on the line of each declaration that has one to itself. Only `.srn` text has such comments."""
    if not model.parsed:
        return {}
    nodes = [node for node in model.statements if isinstance(node, s.Declaration)]
    sharing = Counter((node.at.source, node.at.line) for node in nodes)
    alone = (node for node in nodes if isinstance(node, kind) and sharing[node.at.source, node.at.line] == 1)
    found = {node.name: node.at.source.lines[node.at.line - 1].partition("#")[2].strip() for node in alone}
    return {name: comment for name, comment in found.items() if comment}
