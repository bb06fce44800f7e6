"""Which measures to report: declared ones, ones that the caller writes, or by default the tokens and throughputs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from srn.errors import UsageError, nearest
from srn.language import parser
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import CheckedNet, Symbol
from srn.language.source import Source
from srn.statespace.codegen.places import label

MeasureSpec = str | s.Measure

SOURCE = "--measure"
_NAMED = re.compile(r"\s*[^\s\[\](),=<>!]+\s*(\[.*\bin\b.*\])?\s*=(?!=)", re.DOTALL)
_MEMBER = re.compile(r"([^\s\[\]()]+)\s*\[[-+.,\s0-9e]+\]")


class RequestedMeasure(NamedTuple):
    symbol: Symbol
    of: str | None = None  # for a default measure, the place or transition that its indices belong to

    def label(self, indices: Sequence[float]) -> str:
        if self.of is None:
            return label(self.symbol.name, indices)
        return f"{self.symbol.name.partition('[')[0]}[{label(self.of, indices)}]"


def select(
    statements: Sequence[s.Node], net: CheckedNet, specs: Sequence[MeasureSpec]
) -> tuple[CheckedNet, list[RequestedMeasure]]:
    """The net with any measures that had to be added, and those to report."""
    declared = {symbol.name: symbol for symbol in net.declared(s.Measure)}
    if not specs and declared:
        return net, [RequestedMeasure(symbol) for symbol in declared.values()]
    defaults = {measure.name: (measure, of) for measure, of in _defaults(net)}
    chosen = [_interpret(spec, declared, defaults) for spec in specs] or list(defaults.values())
    added = list({measure.name: measure for measure, _ in chosen if isinstance(measure, s.Measure)}.values())
    if added:
        net = check(statements, added)
    symbols = net.symbols | {symbol.name: symbol for symbol in net.added}
    return net, list(
        dict.fromkeys(RequestedMeasure(symbols[m if isinstance(m, str) else m.name], of) for m, of in chosen)
    )


def _interpret(
    spec: MeasureSpec, declared: Mapping[str, Symbol], defaults: Mapping[str, tuple[s.Measure, str]]
) -> tuple[s.Measure | str, str | None]:
    if isinstance(spec, s.Measure):
        return spec, None
    text = Source(spec.strip(), SOURCE).text
    if text in declared:
        return text, None
    if text in defaults:
        return defaults[text]
    if text.isidentifier() or not text:
        advice = nearest(text, declared) or f" It has {', '.join(declared) or 'none'}; add one as 'name = prob(…)'."
        raise UsageError(f"the model has no measure `{text}`.{advice}")
    if not _NAMED.match(text):
        body = parser.parse_part(Source(text, SOURCE), "expression")
        name = re.sub(r"\s", "", text) if _MEMBER.fullmatch(text) else " ".join(text.split())
        return s.Measure(body.at, name, (), body), None
    measure, *rest = parser.parse_part(Source(f"measure {text}", SOURCE), "start")
    if rest:
        raise rest[0].at.error("only one measure may stand here.")
    if measure.name in declared:
        raise UsageError(f"the model already has a measure `{measure.name}`. Give this one another name.")
    return measure, None


def _defaults(net: CheckedNet) -> Iterator[tuple[s.Measure, str]]:
    def measure(kind: str, query: str, node: s.Declaration, family: tuple[s.Index, ...]) -> tuple[s.Measure, str]:
        subject: s.Expression = s.Name(node.at, node.name)
        if family:
            subject = s.Subscript(node.at, subject, tuple(s.Name(node.at, index.name) for index in family))
        body = s.Call(node.at, query, (subject,), built_in=True)
        return s.Measure(node.at, f"{kind}[{node.name}]", family, body), node.name

    for symbol in net.symbols.values():
        if isinstance(symbol.node, s.Place):
            yield measure("tokens", "mean", symbol.node, symbol.node.family)
    for transition in net.transitions.values():
        yield measure(
            "throughput", "throughput", transition, transition.family if net.has_fixed_members(transition) else ()
        )
