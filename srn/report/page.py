"""One HTML page about a solved model. It has no script, and fetches nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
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
from srn.report.data.gather import Overview
from srn.results import blocks, tables
from srn.results.blocks import remark
from srn.results.derivatives import Sensitivities
from srn.results.markup import Content, Html, join, prose, tag
from srn.results.records import Result
from srn.runtime import files
from srn.runtime.text import counted, shortened, show
from srn.runtime.version import __version__

T = TypeVar("T")

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)
_SECONDS_TO_DRAW, _MOST_PARAMETERS, _LONG_TABLE = 10.0, 12, 25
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


def page(request: Request, result: Result, overview: Overview) -> str:
    text, source = request.model, listing.source_of(request.model)
    title = (
        PurePath(source.name).name if source and source.name not in ("<text>", "<stdin>") else "Stochastic reward net"
    )
    has_fixpoint = any(symbol.name not in request.settings for symbol in text.net.declared(s.Fixpoint))
    sections: dict[str, Content] = {
        "Results": _results(request, result),
        "Net": _net(request),
        "Parameters": _parameters(request, result),
        "Tokens": _or_why(overview.distributions, figures.distributions),
        "Over time": _or_why(overview.curves, lambda found: figures.over_time(found, has_fixpoint)),
        "Sensitivities": _or_why(overview.sensitivities, lambda found: _sensitivities(found, result)),
        "Source": listing.listings(text),
    }
    ids = {name: name.lower().replace(" ", "-") for name in sections}
    style = Html(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    body = [
        tag(
            "header",
            tag("h1", title),
            _introduction(text),
            tag("p", " · ".join(_facts(request, result)), class_="facts"),
        ),
        tag("nav", (tag("a", name, href=f"#{ids[name]}") for name in sections)),
        tag("main", (["\n", tag("section", tag("h2", name), part, id=ids[name])] for name, part in sections.items())),
        tag("footer", f"Made by srn {__version__}. {_ROUNDING}"),
    ]
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _or_why(found: T | str, show: Callable[[T], Html]) -> Html:
    return remark(f"Left out: {found}") if isinstance(found, str) else show(found)


def _introduction(text: CheckedModel) -> Html:
    """The comment with which the file begins."""
    source = listing.source_of(text)
    lines = takewhile(lambda line: line.startswith("#"), source.lines[:12]) if source and text.parsed else ()
    return tag("p", prose(shortened(" ".join(line.strip("#").strip() for line in lines), 1000)))


def _facts(request: Request, result: Result) -> Iterator[str]:
    net = request.model.net
    for noun, nodes in (("place", [p.node for p in net.declared(s.Place)]), ("transition", net.transitions.values())):
        folded = sum(bool(getattr(node, "family", ())) for node in nodes)
        kinds = [counted(len(nodes) - folded, noun)] * (len(nodes) > folded)
        yield from kinds + [f"{folded:,} {'families' if folded > 1 else 'family'} of {noun}s"] * bool(folded)
    yield tables.markings(result.states) if net.declared(s.Place) else "a set of formulas"


def _results(request: Request, result: Result) -> Html:
    meanings = _comments(request.model.statements, s.Measure) if request.model.parsed else {}
    table = blocks.measures(result, meanings=meanings)
    return join(
        blocks.messages(result.warnings, result.notes),
        tag("div", table, class_="long" if len(result) > _LONG_TABLE else None) if result else None,
        remark(_accuracy(request.options) if result else "The model has no measures."),
        figures.families(result),
        [tag("h3", "What the file prints"), tag("pre", result.output)] if result.output else None,
    )


def _accuracy(options: Options) -> str:
    absolute = f", or an absolute one of {options.abs_tolerance:g}" * bool(options.abs_tolerance)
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
    text = request.model
    meanings = _comments(text.statements, s.Declaration) if text.parsed else {}
    defaults = {node.name: node.default for node in text.statements if isinstance(node, s.Param)}
    rows: list[list[Content]] = []
    for name, value in {**request.settings, **result.parameters}.items():
        default = defaults.get(name)
        formula = None if default is None or isinstance(default, s.Literal | s.ListOf) else printer.expression(default)
        origin = "set for this report" if name in request.settings else formula and tag("code", shortened(formula, 80))
        shown = show(value)
        rows.append([tag("code", name), tag("span", shown, class_="list"), origin, meanings.get(name)])
    if not rows:
        return remark("The model has no parameters.")
    table = blocks.described(["Parameter", "Value", "From", "Comment"], rows, (1,))
    return tag("div", table, class_="long" if len(rows) > _LONG_TABLE else None)


def _sensitivities(found: Sensitivities, result: Result) -> Html:
    others = len(result) - len(found)
    return join(
        blocks.messages([text for text in found.warnings if text not in result.warnings]),
        remark(_ELASTICITY) if any(found.values()) else None,
        blocks.sensitivities(found, len(found), _MOST_PARAMETERS),
        remark(f"`srn sensitivity` has {counted(others, 'more measure')}.") if others > 0 else None,
    )


def _comments(statements: Iterable[s.Node], kind: type[s.Declaration]) -> dict[str, str]:
    """What follows `#` on the line of each declaration that has one to itself."""
    nodes = [node for node in statements if isinstance(node, s.Declaration)]
    sharing = Counter(node.at[:2] for node in nodes)
    alone = (node for node in nodes if isinstance(node, kind) and sharing[node.at[:2]] == 1)
    found = {node.name: node.at.source.lines[node.at.line - 1].partition("#")[2].strip() for node in alone}
    return {name: comment for name, comment in found.items() if comment}
