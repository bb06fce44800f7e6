"""Decides which measures to report: declared ones, ones that the caller writes, or the default ones.

The default measures are the mean tokens of each place and the throughput of each transition. They are reported when a
model declares no measure, and can be asked for by name, as `tokens[p]` or `throughput[t]`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from srn.errors import UsageError, nearest
from srn.language import parser
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import HALTED, CheckedNet, Symbol
from srn.language.source import Source
from srn.statespace.codegen.places import label

MeasureSpec = str | s.Measure  # a name, an expression or a definition as text, or a measure that srn wrote itself

_SOURCE = "--measure"  # stands for the file in a message about a measure that the caller wrote
_DEFINITION = re.compile(r"\s*[^\s\[\](),=<>!]+\s*(\[.*\bin\b.*\])?\s*=(?!=)", re.DOTALL)  # `m =` or `m[i in …] =`
_MEMBER = re.compile(r"(?:[^\s\[\]()]+\s*\[[-+.,\s0-9e]+\])+(?:\.[\w.]+)?")  # `m[1, 2]` or `web[1, 2].m`


class RequestedMeasure(NamedTuple):
    """A measure to report, or a family of them."""

    symbol: Symbol
    of: str | None = None  # for a default measure, the place or transition that its indices belong to

    def label(self, indices: Sequence[float]) -> str:
        """The name of a member in the result, such as `m[1]`, or `tokens[p[1]]` for a default measure."""
        if self.of is None:
            return label(self.symbol.name, indices)
        return f"{self.symbol.name.partition('[')[0]}[{label(self.of, indices)}]"


class Selection(NamedTuple):
    net: CheckedNet  # with any measures that had to be added
    measures: list[RequestedMeasure]


class _Choice(NamedTuple):
    """A requested measure that has no symbol yet."""

    name: str
    definition: s.Measure | None  # None if the model declares it
    of: str | None = None


def select(statements: Sequence[s.Node], net: CheckedNet, specs: Sequence[MeasureSpec]) -> Selection:
    """The measures that `specs` ask for, each once and in their order. `net` is the `statements`, checked.

    If some are not declared, the statements are checked again together with them, which gives a new net.
    """
    declared = {symbol.name: symbol for symbol in net.declared(s.Measure)}
    if not specs and declared:
        return Selection(net, [RequestedMeasure(symbol) for symbol in declared.values()])
    of_parts = {name: each for name, each in net.symbols.items() if "." in name and isinstance(each.node, s.Measure)}
    constants = {name for name, symbol in net.symbols.items() if symbol.is_constant}
    defaults = {choice.name: choice for choice in _defaults(net)}
    chosen = [_interpret(spec, declared | of_parts, defaults, constants) for spec in specs] or list(defaults.values())
    if added := {choice.name: choice.definition for choice in chosen if choice.definition is not None}:
        net = check(statements, list(added.values()))
    symbols = net.symbols | {symbol.name: symbol for symbol in net.added}
    return Selection(net, list(dict.fromkeys(RequestedMeasure(symbols[each.name], each.of) for each in chosen)))


def _interpret(
    spec: MeasureSpec, declared: Mapping[str, Symbol], defaults: Mapping[str, _Choice], constants: Collection[str]
) -> _Choice:
    if isinstance(spec, s.Measure):
        return _Choice(spec.name, spec)
    text = Source(spec.strip(), _SOURCE).text
    if text in declared:
        return _Choice(text, None)
    if text in defaults:
        return defaults[text]
    if (text.isidentifier() and text not in constants) or not text:
        advice = nearest(text, declared) or f" It has {', '.join(declared) or 'none'}; add one as 'name = prob(…)'."
        raise UsageError(f"the model has no measure `{text}`.{advice}")
    measure = _parse_definition(text, declared) if _DEFINITION.match(text) else _parse_expression(text)
    return _Choice(measure.name, measure)


def _parse_definition(text: str, declared: Mapping[str, Symbol]) -> s.Measure:
    """The measure that `name = expression` defines."""
    statements: list[s.Measure] = parser.parse_part(Source(f"measure {text}", _SOURCE), "start")
    measure, *rest = statements
    if rest:
        raise rest[0].at.error("only one measure may stand here.")
    if measure.name in declared:
        raise UsageError(f"the model already has a measure `{measure.name}`. Give this one another name.")
    return measure


def _parse_expression(text: str) -> s.Measure:
    """A measure that is named by its own text. A member of a family is spelled as in the whole family's results."""
    body = parser.parse_part(Source(text, _SOURCE), "expression")
    name = re.sub(r"\s", "", text) if _MEMBER.fullmatch(text) else " ".join(text.split())
    return s.Measure(body.at, name, (), body)


def _defaults(net: CheckedNet) -> Iterator[_Choice]:
    for symbol in net.symbols.values():
        if isinstance(symbol.node, s.Place) and symbol.name != HALTED:
            yield _default("tokens", "mean", symbol.node, symbol.node.family)
    for transition in net.transitions.values():
        # A family whose members depend on the marking cannot be listed, so it is measured as a whole.
        family = transition.family if net.has_fixed_members(transition) else ()
        yield _default("throughput", "throughput", transition, family)


def is_coloured(node: s.Node) -> bool:
    """Whether this is a coloured place or transition of another tool's net, whose default measure is one sum."""
    return isinstance(node, s.Place | s.Transition) and any(isinstance(i.name, s.ColourIndex) for i in node.family)


def _default(kind: str, function: str, node: s.Declaration, family: tuple[s.Index, ...]) -> _Choice:
    """The measure `kind[node]`, which is `function(node)`, or `function(node[i])` for each `i` of the family."""
    subject: s.Expression = s.Name(node.at, node.name)
    if family and not (is_coloured(node) and isinstance(node, s.Transition)):
        subject = s.Subscript(node.at, subject, tuple(s.Name(node.at, index.name) for index in family))
    if is_coloured(node):
        subject = s.Fold(node.at, "sum", subject, family) if isinstance(node, s.Place) else subject
        family = ()
    measure = s.Measure(node.at, f"{kind}[{node.name}]", family, s.Call(node.at, function, (subject,), built_in=True))
    return _Choice(measure.name, measure, node.name)
